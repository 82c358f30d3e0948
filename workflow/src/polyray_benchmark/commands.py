"""Whole commands, from starting Python to its end, as a user waits for them."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.font_manager

from polyray._config import WorkflowConfig
from polyray_benchmark.tables import Row, Tables, read_rows

_REPEATS = 3


def measure(config: WorkflowConfig) -> Tables:
    """On the examples of `polyray simulate`, with caches of their own that start empty."""
    with TemporaryDirectory(prefix="polyray-") as name:
        folder = Path(name)
        rows = [_timed(folder, "--help", "--help")]
        for example, options in (("example", ""), ("cone", " --beam cone")):
            simulate = f"simulate --out {example} --overwrite{options}"
            reconstruct = f"reconstruct {example}/scan.yaml --out result --overwrite"
            rows.append(_timed(folder, f"simulate{options}", simulate))
            rows.append(_timed(folder, f"reconstruct {example}", reconstruct))
    return {"commands": rows}


def _timed(folder: Path, label: str, arguments: str) -> Row:
    caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(folder / "caches" / label))
    # Matplotlib's list of fonts is made once per machine, not once per installation.
    caches["MPLCONFIGDIR"] = matplotlib.get_cachedir()
    runs = []
    for _ in range(1 + _REPEATS):
        start = time.perf_counter()
        _run([sys.executable, "-m", "polyray", *arguments.split()], folder, os.environ | caches)
        seconds, solver = time.perf_counter() - start, float("nan")
        if label.startswith("reconstruct"):
            solver = read_rows(folder / "result/metrics.csv")[-1]["seconds"]
        runs.append((seconds, solver))
    seconds, solver = min(runs[1:])
    return {"command": label, "seconds": seconds, "solver_seconds": solver, "first_seconds": runs[0][0]}


def _run(command: list[str], folder: Path, environment: dict[str, str]) -> None:
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"`{' '.join(command[2:])}` failed: {done.stderr}")
