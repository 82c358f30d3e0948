"""Solving a described scan slab by slab: in one process, or in one job each with files in between."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import ScanConfig
from polyray._reconstruction.memory import Plan, plan_memory
from polyray.io._internal import DESCRIPTION, Scan, atomic, calibrated, describe, load_scan, run, scan_layout
from polyray.operators._internal import Part, rows_that_see, with_margins
from polyray.solvers import Solution
from polyray.solvers._internal import Measurements, joined, norm

Say = Callable[[str], object] | None


def around_the_orbit(scan: Scan) -> Scan:
    """With the one row that the checks of a result read, so that the others' memory is free for the slabs."""
    nearest = [int(np.abs(each.geometry.row_positions_cm).argmin()) for each in scan.model.channels]  # type: ignore[attr-defined]
    rows = [slice(row, row + 1) for row in nearest]
    channels = [channel.take_rows(kept) for channel, kept in zip(scan.model.channels, rows, strict=True)]
    part = Part(scan.model.with_channels(channels), rows, slice(None))
    data = tuple(map(np.array, part.rays(scan.data)))
    air_counts = tuple(None if each is None else np.array(each) for each in part.rays(scan.air_counts))
    return replace(scan, model=part.model, data=data, air_counts=air_counts)


def solve_slabs(
    config: ScanConfig, plan: Plan, calibration_files: Mapping[str, bytes], truth: Floats | None, say: Say
) -> Solution:
    """One after the other. Those that are done wait in temporary files."""
    with TemporaryDirectory(prefix="polyray-") as name:
        folder = Path(name)
        _write_files(folder, calibration_files)
        paths = [folder / f"{index}.npz" for index in range(len(plan.slabs))]
        for index in plan.order:
            first = None if index == plan.first else paths[plan.first]
            write_slab(config, index, paths[index], calibration=folder, first=first, say=say, plan=plan)
        return read_slabs(plan, paths, truth)


def write_calibration(config: ScanConfig, folder: Path | str) -> None:
    """What `write_slab` needs of a scan that asks for a calibration."""
    _write_files(Path(folder), calibrated(load_scan(config), config)[1].files)


def write_slab(
    config: ScanConfig,
    index: int,
    path: Path | str,
    *,
    calibration: Path | str | None = None,
    first: Path | str | None = None,
    say: Say = None,
    plan: Plan | None = None,
) -> None:
    """`calibration` is the folder of `write_calibration`, and `first` the file of the slab `Plan.first`."""
    plan, source = plan or plan_memory(config), _source(config, Path(calibration) if calibration else None)
    solution, data_norm = _solved(
        config, source, plan, index, _about(first)["tuning"] if first else None, say
    )
    about = {name: getattr(solution, name) for name in ("status", "reason", "choices", "tuning")}
    about |= {"data_norm": data_norm, "slices": [plan.slabs[index].start, plan.slabs[index].stop]}
    arrays: dict[str, Any] = {"basis": solution.basis, "about": json.dumps(about), **solution.metrics}
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


def read_slabs(plan: Plan, paths: Sequence[Path | str], truth: Floats | None) -> Solution:
    """The files of `write_slab`, in the plan's order, joined."""

    def read(index: int) -> tuple[int, Solution, float]:
        about, slab = _about(paths[index]), plan.slabs[index]
        if about["slices"] != [slab.start, slab.stop]:
            raise InputError(f"'{paths[index]}' was made for other slabs; delete it, and run again")
        with np.load(paths[index]) as file:
            metrics = {name: file[name] for name in file if name not in ("basis", "about")}
            ending = about["status"], about["reason"], tuple(about["choices"]), about["tuning"]
            return index, Solution(file["basis"], metrics, *ending), about["data_norm"]

    return _with_re_f(joined(plan.slabs, map(read, plan.order)), truth)


def _solved(
    config: ScanConfig, source: ScanConfig, plan: Plan, index: int, tuning: dict[str, Any] | None, say: Say
) -> tuple[Solution, float]:
    slab = plan.slabs[index]
    if say:
        say(f"Slab {index + 1} of {len(plan.slabs)}: slices {slab[0]} to {slab[-1]}.")
    whole, geometries = scan_layout(source)
    grid = whole.take_slices(slab.start, slab.stop)
    rows = {name: rows_that_see(grid, beam) for name, beam in geometries.items()}  # type: ignore[arg-type]
    scan = calibrated(load_scan(source, rows), source, rows)[0]
    # A user's solver would get no margins from `solve`, and the seams would show.
    part = with_margins(scan.model.with_channels(scan.model.channels, grid))
    measured = Measurements(tuple(part.rays(scan.data)), tuple(part.rays(scan.air_counts)))
    solution = run(part.model, measured, config.method, config.iterations, tuning=tuning, progress=bool(say))
    solution = replace(solution, basis=part.inside(solution.basis))
    return solution, math.hypot(*(norm(np.nan_to_num(view)) for data in scan.data for view in data))


def _source(config: ScanConfig, calibration: Path | None) -> ScanConfig:
    """A description that fits nothing, so that every slab has the same corrections."""
    if config.calibrate.is_asked:
        assert calibration is not None
        return describe(calibration / DESCRIPTION)
    return config.model_copy(update={"truth": None})


def _write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        with atomic(folder / name) as partial:
            partial.write_bytes(content)


def _about(path: Path | str) -> dict[str, Any]:
    with np.load(path) as file:
        return json.loads(str(file["about"]))


def _with_re_f(solution: Solution, truth: Floats | None) -> Solution:
    """Only the last images exist as a whole."""
    if truth is not None and truth.any():
        errors = (norm(solution.basis[:, at] - truth[:, at]) for at in range(truth.shape[1]))
        solution.metrics["re_f"][-1] = math.hypot(*errors) / norm(truth)
    return solution
