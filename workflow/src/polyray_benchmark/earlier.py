"""`polyray reconstruct` on two volumes, beside another version of polyray: its time, and its images."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from polyray._common import InputError
from polyray._config import WorkflowConfig
from polyray.io._internal import Images, read_images
from polyray_benchmark.cone import largest_side, scanner
from polyray_benchmark.tables import Row, Tables
from polyray_benchmark.volume_scan import BONE, WATER, edge_steps, in_disc, write_scan

# Enough for every kernel of a large volume to be compiled.
_WARM_UP_PIXELS = 64


def measure(config: WorkflowConfig) -> Tables:
    if not (large := largest_side(config)) or not (source := config.benchmark.earlier_source):
        return {"earlier": []}
    if not (source / "polyray/__init__.py").is_file():
        raise InputError(f"benchmark.earlier_source: '{source}' holds no package `polyray`")
    with TemporaryDirectory(prefix="polyray-") as name:
        sides = min(_WARM_UP_PIXELS, large), max(large // 2, 16), large
        return {"earlier": [compared(Path(name), pixels, source) for pixels in sides][1:]}


def compared(folder: Path, pixels: int, source: Path) -> Row:
    about = write_scan(folder, *scanner(pixels))
    (earlier_seconds, theirs), (seconds, ours) = _timed(folder, source), _timed(folder, None)
    pairs = [[in_disc(images, *disc) for images in (ours, theirs)] for *disc, _ in (WATER, BONE)]
    noises = [np.sqrt(sum(each.var(axis=(1, 2)).sum() for each in own)) for own in zip(*pairs, strict=True)]
    return about | {
        "seconds": seconds,
        "earlier_seconds": earlier_seconds,
        "region_change": max(float(np.abs((new - old).mean(axis=(1, 2))).max()) for new, old in pairs),
        "noise": float(noises[0]),
        "earlier_noise": float(noises[1]),
        "edge_ratio": float(np.min(edge_steps(ours) / edge_steps(theirs))),
    }


def _timed(folder: Path, source: Path | None) -> tuple[float, Images]:
    command = [sys.executable, "-m", "polyray", "reconstruct", "scan.yaml", "--out=result", "--overwrite"]
    environment, start = (
        os.environ | ({"PYTHONPATH": str(source.resolve())} if source else {}),
        time.perf_counter(),
    )
    subprocess.run(command, cwd=folder, env=environment, check=True)
    return time.perf_counter() - start, read_images(folder / "result/images.h5")
