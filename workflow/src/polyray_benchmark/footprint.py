"""Memory as the operating system sees it, measured in a process that has done nothing else."""

import os
import pickle
import re
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from polyray._config import parse_method
from polyray.operators._internal import thread_count
from polyray_benchmark.problems import Problem
from polyray_benchmark.tables import Row, Rows

# Enough for Anderson mixing to fill its memory, unless the solver stops first.
_ITERATIONS = 12
# Allocators and caches settle during these.
_SETTLING_RUNS = 20


def in_fresh_process(function: Callable[..., Any], *arguments: object, loaded_later: object = None) -> Any:
    """Call a function of this module. Its last argument is a function that loads `loaded_later`."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in {"call": (function.__name__, arguments), "later": loaded_later}.items():
            Path(folder, name).write_bytes(pickle.dumps(content, pickle.HIGHEST_PROTOCOL))
        environment = os.environ | {"NUMBA_NUM_THREADS": str(thread_count())}
        subprocess.run([sys.executable, "-m", __name__, folder], env=environment, check=True)
        return _loaded(Path(folder, "result"))


def one_reconstruction(solver: str, small: Problem, load: Callable[[], Problem]) -> Row:
    """The baseline covers the interpreter, libraries and compiled kernels; the peak also covers the data."""
    method = parse_method(solver)
    small.solve(method, _ITERATIONS)
    baseline = _resident_mb("VmRSS")
    seconds = load().solve(method, _ITERATIONS).metrics["seconds"]
    return {
        "iteration_seconds": np.diff(seconds).min(),
        "baseline_mb": baseline,
        "peak_mb": _resident_mb("VmHWM"),
    }


def with_memory(warm_up: Callable[[], object], work: Callable[[], Row], _: object) -> Row:
    """What `work` measures, with the memory after `warm_up` and at the peak."""
    warm_up()
    return {"baseline_mb": _resident_mb("VmRSS")} | work() | {"peak_mb": _resident_mb("VmHWM")}


def many_reconstructions(count: int, load: Callable[[], Problem]) -> Rows:
    """The memory in use after each. Every run gets arrays of its own, as different scans would."""
    methods, rows = [parse_method(name) for name in ("raywise", "proposed")], []
    for done in range(1 - _SETTLING_RUNS, count + 1):
        load().solve(methods[done % len(methods)], _ITERATIONS)
        if done >= 0:
            rows.append({"reconstructions": done, "resident_mb": _resident_mb("VmRSS")})
    return rows


def one_command(arguments: list[str], _: object) -> float:
    """The peak memory of the `polyray` command, in MB."""
    sys.argv[1:] = arguments
    try:
        runpy.run_module("polyray", run_name="__main__")
    except SystemExit as ending:
        if ending.code:
            raise
    return _resident_mb("VmHWM")


def one_slab(config: Any, index: int, path: Path, shared: dict[str, Path], _: object) -> float:
    """The peak memory of a slab's job, in MB."""
    from polyray._reconstruction import write_slab

    write_slab(config, index, path, say=print, **shared)
    return _resident_mb("VmHWM")


def _resident_mb(key: str) -> float:
    # On Linux, getrusage's peak starts at that of the parent process.
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(rf"{key}:\s*(\d+) kB", status.read_text())):
        return int(found[1]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _loaded(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


if __name__ == "__main__":
    _folder = Path(sys.argv[1])
    _name, _arguments = _loaded(_folder / "call")
    _result = globals()[_name](*_arguments, lambda: _loaded(_folder / "later"))
    (_folder / "result").write_bytes(pickle.dumps(_result))
