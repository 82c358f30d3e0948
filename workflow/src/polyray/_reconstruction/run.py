"""Reconstructing a described scan."""

from collections.abc import Callable, Iterable, Sequence
from itertools import starmap
from pathlib import Path

import numpy as np

from polyray._config import ScanConfig
from polyray._reconstruction.memory import plan_memory
from polyray._reconstruction.result import Result, build_result, output_warnings, result_folder
from polyray._reconstruction.slabs import around_the_orbit, read_slabs, solve_slabs
from polyray.checks._internal import channel_fits, data_warnings, result_advice, result_warnings
from polyray.geometry._internal import Geometry, covered_slices
from polyray.io._internal import assumptions, calibrated, load_scan, run, scan_layout
from polyray.solvers import Solution


def reconstruct_scan(
    config: ScanConfig, say: Callable[[str], object] | None = None, slab_files: Sequence[str] = ()
) -> Result:
    """With `say`, show progress and tell it what is found and decided along the way.

    `slab_files` are those that `write_slab` left, if other jobs have solved the slabs.
    """
    tell = say or (lambda _: None)
    warnings: list[str] = []

    def warn(sentences: Iterable[str]) -> None:
        for sentence in sentences:
            warnings.append(sentence)
            tell(f"Warning: {sentence}")

    plan, assumed = plan_memory(config), assumptions(config)
    grid, geometries = scan_layout(config)
    for line in (*starmap(_size, geometries.items()), *plan.notes, *assumed):
        tell(line)
    covered = covered_slices(grid, geometries.values())
    doubts = output_warnings(config, grid, covered)
    scan = load_scan(config, plan.rows)
    for line in scan.notes:
        tell(line)
    warn([*scan.warnings, *doubts])
    scan, calibration = calibrated(scan, config, plan.rows)
    for line in calibration.notes:
        tell(line)
    warn([*calibration.warnings, *data_warnings(scan, config)])

    if plan.slabs:
        scan = around_the_orbit(scan)
        solution = (
            read_slabs(plan, slab_files, scan.truth)
            if slab_files
            else solve_slabs(config, plan, calibration.files, scan.truth, say)
        )
    else:
        method, limit = config.method, config.iterations
        solution = run(scan.model, scan.measurements, method, limit, truth=scan.truth, progress=bool(say))
    for line in (*solution.choices, _ending(config.method.solver, solution), solution.reason):
        tell(line)
    fits, advice = channel_fits(scan, solution.basis), result_advice(scan, config, solution)
    warn(result_warnings(scan, config, solution, fits))
    if solution.status == "diverged":
        other = "" if config.method.solver == "raywise" else " Try the method raywise."
        warn([f"The run diverged, so its images are not a valid reconstruction.{other}"])
    for line in advice:
        tell(line)
    return build_result(
        config,
        scan,
        solution,
        warnings,
        calibration,
        covered=covered,
        fits=fits,
        assumptions=[*assumed, *plan.notes[1:]],
        advice=advice,
    )


def reconstruct_into(
    folder: Path, config: ScanConfig, *, overwrite: bool, say: Callable[[str], object]
) -> Result:
    """Reconstruct and save, having first made sure that saving is allowed."""
    with result_folder(folder, config, overwrite=overwrite):
        result = reconstruct_scan(config, say)
        result.save(folder, overwrite=overwrite)
    say(f"Results are in {folder}")
    return result


def _size(name: str, geometry: Geometry) -> str:
    views, *pixels = geometry.shape
    return f"Channel '{name}': {views} views, {' × '.join(map(str, pixels))} detectors."


def _ending(solver: str, solution: Solution) -> str:
    last = {name: column[-1] for name, column in solution.metrics.items()}
    errors = ", ".join(
        f"{label} {last[name]:.3g}"
        for label, name in (("RE_g", "re_g"), ("RE_f", "re_f"))
        if np.isfinite(last[name])
    )
    count = int(last["iteration"])
    return f"{solver}: {count} iteration{'s' * (count != 1)} in {last['seconds']:.1f} s; {errors}."
