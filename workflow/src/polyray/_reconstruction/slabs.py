"""Solving a volume slab by slab."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import RunConfig
from polyray._reconstruction.memory import Plan
from polyray._reconstruction.resume import Shelf
from polyray.io._internal import ScanFiles, atomic, run
from polyray.operators._internal import rows_that_see, with_margins
from polyray.scan import Scan
from polyray.solvers import Solution
from polyray.solvers._internal import joined, norm

Say = Callable[[str], object] | None
InRows = Callable[[Mapping[str, slice]], Scan]  # the calibrated scan in these rows of each channel


def around_the_orbit(scan: Scan) -> Scan:
    """With the one row that the checks of a result read, so that the others' memory is free for the slabs."""
    cones: dict[str, Any] = scan.geometries
    nearest = {name: int(np.abs(cone.row_positions_cm).argmin()) for name, cone in cones.items()}
    return scan.in_rows({name: slice(row, row + 1) for name, row in nearest.items()})


def solve_slabs(
    in_rows: InRows,
    whole: Scan | ScanFiles,
    config: RunConfig,
    plan: Plan,
    truth: Floats | None,
    say: Say,
    shelf: Shelf | None = None,
) -> Solution:
    """One after the other. Those that are done wait on the `shelf`, or else in temporary files."""
    with nullcontext(shelf.folder) if shelf else TemporaryDirectory(prefix="polyray-") as folder:
        paths = [Path(folder, f"{index}.npz") for index in range(len(plan.slabs))]
        for index in plan.order:
            first = None if index == plan.first else paths[plan.first]
            solve_slab(in_rows, whole, config, plan, index, paths[index], first, say, shelf)
        return read_slabs(plan, paths, truth)


def solve_slab(
    in_rows: InRows,
    whole: Scan | ScanFiles,
    config: RunConfig,
    plan: Plan,
    index: int,
    path: Path | str,
    first: Path | str | None,
    say: Say,
    shelf: Shelf | None = None,
) -> None:
    """Into the file `path`. `first` is that of the slab `Plan.first`, whose tuning the others take."""
    slab = plan.slabs[index]
    if say:
        say(f"Slab {index + 1} of {len(plan.slabs)}: slices {slab[0]} to {slab[-1]}.")
    cones: dict[str, Any] = whole.geometries
    grid = whole.grid.take_slices(slab.start, slab.stop)
    scan = in_rows({name: rows_that_see(grid, cone) for name, cone in cones.items()})
    # A solver of (model, data) would get no margins from `solve`, and the seams would show.
    part = with_margins(scan.model.with_channels(scan.model.channels, grid))
    scan = scan.changed(model=part.model, data=part.rays(scan.data), air_counts=part.rays(scan.air_counts))
    tuning = _about(first)["tuning"] if first else None
    stamp = shelf and shelf.stamp(scan, slab, tuning)
    if stamp and _stamp_of(path) == stamp:
        if say:
            say("It is taken from the interrupted run.")
        return
    solution = run(scan, config.method, config.iterations, tuning=tuning, progress=bool(say))
    data_norm = math.hypot(*(norm(np.nan_to_num(view)) for data in scan.data for view in data))
    about = {name: getattr(solution, name) for name in ("status", "reason", "choices", "tuning", "warnings")}
    about |= {"data_norm": data_norm, "slices": [slab.start, slab.stop], "stamp": stamp}
    arrays: dict[str, Any] = {
        "basis": part.inside(solution.basis),
        "about": json.dumps(about),
        **solution.metrics,
    }
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


def read_slabs(plan: Plan, paths: Sequence[Path | str], truth: Floats | None) -> Solution:
    """The files of `solve_slab`, in the plan's order, joined."""

    def read(index: int) -> tuple[int, Solution, float]:
        about, slab = _about(paths[index]), plan.slabs[index]
        if about["slices"] != [slab.start, slab.stop]:
            raise InputError(f"'{paths[index]}' was made for other slabs; delete it, and run again")
        with np.load(paths[index]) as file:
            metrics = {name: file[name] for name in file if name not in ("basis", "about")}
            ending = about["status"], about["reason"], tuple(about["choices"]), about["tuning"]
            return (
                index,
                Solution(file["basis"], metrics, *ending, tuple(about.get("warnings", ()))),
                about["data_norm"],
            )

    return _with_re_f(joined(plan.slabs, map(read, plan.order)), truth)


def _about(path: Path | str) -> dict[str, Any]:
    with np.load(path) as file:
        return json.loads(str(file["about"]))


def _stamp_of(path: Path | str) -> str | None:
    try:
        with ZipFile(path) as file:
            return None if file.testzip() else _about(path)["stamp"]
    except Exception:  # A file that is absent or damaged in any way is made again.
        return None


def _with_re_f(solution: Solution, truth: Floats | None) -> Solution:
    """Only the last images exist as a whole."""
    if truth is not None and truth.any():
        errors = (norm(solution.basis[:, at] - truth[:, at]) for at in range(truth.shape[1]))
        solution.metrics["re_f"][-1] = math.hypot(*errors) / norm(truth)
    return solution
