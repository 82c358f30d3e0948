"""`polyray reconstruct` on two volumes, beside another version of polyray: its time, and its images."""

import os
import subprocess
import sys
import time
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from polyray._common import InputError
from polyray._config import WorkflowConfig
from polyray.io._internal import Images, read_images
from polyray_benchmark.cone import largest_side, scanner
from polyray_benchmark.tables import Row, Tables, read_rows
from polyray_benchmark.volume_scan import BONE, WATER, edge_steps, in_disc, write_scan

# Enough for every kernel of a large volume to be compiled.
_WARM_UP_PIXELS = 64
# A short run is easily disturbed, so each version takes it a few times in turn, and its fastest counts.
_REPEATED_PIXELS, _ROUNDS = 128, 3


def measure(config: WorkflowConfig) -> Tables:
    if not (large := largest_side(config)) or not (source := config.benchmark.earlier_source):
        return {"earlier": []}
    if not (source / "polyray/__init__.py").is_file():
        raise InputError(f"benchmark.earlier_source: '{source}' holds no package `polyray`")
    with TemporaryDirectory(prefix="polyray-") as name:
        sides = min(_WARM_UP_PIXELS, large), max(large // 2, 16), large
        return {"earlier": [compared(Path(name), pixels, source) for pixels in sides][1:]}


def compared(folder: Path, pixels: int, source: Path) -> Row:
    about, rounds = write_scan(folder, *scanner(pixels)), _ROUNDS if pixels == _REPEATED_PIXELS else 1
    runs = [[_timed(folder, each) for each in (source, None)] for _ in range(rounds)]
    fastest = (min(own, key=itemgetter(0)) for own in zip(*runs, strict=True))
    ((earlier_seconds, earlier_solving), theirs), ((seconds, solving), ours) = fastest
    pairs = [[in_disc(images, *disc) for images in (ours, theirs)] for *disc, _ in (WATER, BONE)]
    noises = [np.sqrt(sum(each.var(axis=(1, 2)).sum() for each in own)) for own in zip(*pairs, strict=True)]
    means = np.array([[each.mean(axis=(1, 2)) for each in pair] for pair in pairs])
    truth = [WATER[2], BONE[2]]
    return about | {
        "seconds": seconds,
        "earlier_seconds": earlier_seconds,
        "solver_seconds": solving,
        "earlier_solver_seconds": earlier_solving,
        "region_change": float(np.abs(means[:, 0] - means[:, 1]).max()),
        "region_error": float(np.abs(means[:, 0] - truth).max()),
        "earlier_region_error": float(np.abs(means[:, 1] - truth).max()),
        "noise": float(noises[0]),
        "earlier_noise": float(noises[1]),
        "edge_ratio": float(np.min(edge_steps(ours) / edge_steps(theirs))),
    }


def _timed(folder: Path, source: Path | None) -> tuple[tuple[float, float], Images]:
    """The seconds of the command and of its solver, and its images."""
    command = [sys.executable, "-m", "polyray", "reconstruct", "scan.yaml", "--out=result", "--overwrite"]
    environment = os.environ | ({"PYTHONPATH": str(source.resolve())} if source else {})
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True)
    seconds = time.perf_counter() - start, read_rows(folder / "result/metrics.csv")[-1]["seconds"]
    return seconds, read_images(folder / "result/images.h5")
