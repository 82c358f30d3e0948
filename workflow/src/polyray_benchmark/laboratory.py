"""Scans of a laboratory's size under a laptop's memory: a whole run, and the largest slab of a larger one."""

import json
import pickle
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from polyray._config import WorkflowConfig
from polyray._reconstruction import CALIBRATION, Corrections, coarse_whole, plan_memory
from polyray.io import load_scan
from polyray.io._internal import ScanFiles, describe
from polyray.operators._internal import rays_that_see
from polyray.solvers import solve
from polyray_benchmark.cone import scanner
from polyray_benchmark.footprint import in_fresh_process, one_command, one_slab
from polyray_benchmark.tables import Row, Tables
from polyray_benchmark.volume_scan import reconstructed, write_scan

# Pixels, and the limit in GB.
_WHOLE, _LARGER = (512, 4.0), (1024, 12.0)
# The memory is at its peak by the second.
_SLAB_ITERATIONS = 3


def measure(config: WorkflowConfig) -> Tables:
    if not config.benchmark.laboratory:
        return {"laboratory": []}
    with TemporaryDirectory(prefix="polyray-") as name:
        rows = _whole_run(Path(name), *_WHOLE)
    with TemporaryDirectory(prefix="polyray-") as name:
        rows.append(_largest_slab(Path(name), *_LARGER))
    return {"laboratory": [{"estimate_mb": np.nan, "worst_region": np.nan} | row for row in rows]}


def _whole_run(folder: Path, pixels: int, limit_gb: float) -> list[Row]:
    about = write_scan(folder, *scanner(pixels)) | {"limit_gb": limit_gb}
    scan, limit = folder / "scan.yaml", f"--memory-gb={limit_gb}"
    for _ in range(2):  # The first may compile.
        start = time.perf_counter()
        peak_mb = in_fresh_process(
            one_command, ["preview", str(scan), f"--out={folder}/look.png", "--overwrite", limit]
        )
    look = {"seconds": time.perf_counter() - start, "peak_mb": peak_mb}
    run = reconstructed(scan, folder / "result", limit, "--export=ome-zarr")
    run = {key: run[key] for key in (*look, "worst_region")}
    return [{"step": "preview"} | about | look, {"step": "reconstruct"} | about | run]


def _largest_slab(folder: Path, pixels: int, limit_gb: float) -> Row:
    """The files hold only its rows. What it gets from the rest of the scan comes from smaller scans."""
    grid, beam = scanner(pixels)
    write_scan(folder, grid, beam, slice(0))
    config = describe(folder / "scan.yaml", memory_gb=limit_gb, iterations=_SLAB_ITERATIONS)
    plan = plan_memory(ScanFiles(config), config)
    index = int(np.argmax(plan.slab_bytes))
    own = grid.take_slices(plan.slabs[index].start, plan.slabs[index].stop)
    about = write_scan(folder, grid, beam, rays_that_see(own, beam).rows)

    (small := folder / "small").mkdir()
    write_scan(small, *scanner(plan.coarse.pixels if plan.coarse else 16))
    coarse = coarse_whole(load_scan(small / "scan.yaml"), plan.coarse) if plan.coarse else None
    (small / CALIBRATION).write_bytes(pickle.dumps((Corrections(), coarse)))
    write_scan(small, *scanner(min(pixels, 64)))
    scan = load_scan(small / "scan.yaml")
    tuning = solve(scan.model, scan.data, "raywise-tv", air_counts=scan.air_counts).tuning
    np.savez(small / "first.npz", about=json.dumps({"tuning": tuning}))

    start, shared = time.perf_counter(), {"calibration": small, "first": small / "first.npz"}
    peak_mb = in_fresh_process(one_slab, config, index, folder / "slab.npz", shared)
    took = {"seconds": time.perf_counter() - start, "peak_mb": peak_mb}
    estimate_mb = max(plan.peak_bytes, *plan.slab_bytes) / 1e6
    return {"step": "slab"} | about | {"limit_gb": limit_gb, "estimate_mb": estimate_mb} | took
