"""A scan from start to end."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import starmap
from pathlib import Path

import numpy as np

from polyray._common import InputError
from polyray._config import RunConfig, ScanConfig
from polyray._reconstruction.derived import derived_images
from polyray._reconstruction.intervals import height_cm
from polyray._reconstruction.memory import plan_memory
from polyray._reconstruction.result import Result, build_result, region_warnings
from polyray._reconstruction.resume import Shelf, shelf_in
from polyray._reconstruction.saving import result_folder
from polyray._reconstruction.slabs import Say, Slabs, around_the_orbit, read_slabs
from polyray._reconstruction.source import opened
from polyray._reconstruction.zoom import coarse_whole, judged_images, solve_zoom
from polyray.calibration._internal import Judgement, Sample, on_grid, whole_of
from polyray.checks._internal import check_images, check_inside, measured_slices
from polyray.geometry._internal import Geometry
from polyray.io._internal import ScanFiles, find_regions, run
from polyray.operators._internal import one_blas_thread
from polyray.scan import Finding, Scan
from polyray.solvers import Solution


@one_blas_thread()
def reconstruct_from(
    source: Scan | ScanFiles,
    config: RunConfig,
    say: Say = None,
    slab_files: Sequence[str] = (),
    shelf: Shelf | None = None,
) -> Result:
    """With `say`, show progress and tell it what is found and decided along the way.

    `slab_files` are those that `write_slab` left, if other jobs have solved the slabs.
    """
    findings: list[Finding] = []

    def tell(lines: Iterable[object]) -> None:
        for line in lines if say else ():
            say(str(line))  # type: ignore[misc]

    def found(more: Sequence[Finding]) -> None:
        if errors := [each.message for each in more if each.level == "error"]:
            raise InputError(errors[0])
        findings.extend(more)
        tell(more)

    plan = plan_memory(source, config)
    tell([*starmap(_size, source.geometries.items()), *plan.notes[:1]])
    found([Finding("rows-checked", "assumption", note) for note in plan.notes[1:]])
    # Before the data are read, whatever the result would be refused for.
    derived_images(config, source.materials, source.grid, np.empty((len(source.materials), 0)))
    regions = find_regions(config.regions, source.grid)

    scan, overview, corrections = opened(source, config, plan)
    whole = plan.coarse if plan.is_zoom else None if plan.slabs else whole_of(overview)
    found(check_inside(scan, whole))
    covered = measured_slices(overview)
    found(region_warnings(regions, scan.grid, covered, findings))

    in_rows = scan.in_rows if isinstance(source, Scan) else partial(corrections.read, source)
    sample = None
    if config.uncertainty:
        rows_of = in_rows if plan.slabs else scan.in_rows
        heights_cm, beams = [height_cm(each, scan.grid) for each in regions], source.geometries
        sample = Sample(
            on_grid(overview, whole), heights_cm, beams, lambda rows: on_grid(rows_of(rows), whole)
        )
    around = whole or (None if slab_files else plan.coarse)
    coarse = coarse_whole(overview, around) if around else None
    del overview
    truth = scan.statement.truth
    if coarse and not plan.slabs:
        solution = solve_zoom(scan, coarse, config, progress=bool(say))
    elif not plan.slabs:
        solution = run(scan, config.method, config.iterations, truth=truth, progress=bool(say))
    else:
        scan = around_the_orbit(scan)
        if slab_files:
            solution = read_slabs(plan, slab_files, truth, Path(slab_files[0]).parent)
        else:
            solution = Slabs(source, in_rows, config, plan, coarse, say, shelf).solve_all(truth)
    tell([*solution.choices, _ending(config.method.solver, solution), solution.reason])

    judged = judged_images(coarse, whole, scan.grid, solution.basis) if coarse and whole else solution.basis
    judgement = Judgement(sample, judged) if sample and solution.status != "diverged" else None
    checked, solver = (on_grid(scan, whole), judged) if whole else None, config.method.solver
    found(
        check_images(scan, solution, checked, judgement, findings, solver=solver, is_chosen=config.has_method)
    )
    result = build_result(scan, config, solution, findings, judgement, covered, regions)
    tell([result._record.budget] if result._record.budget else [])
    return result


def reconstruct_scan(config: ScanConfig, say: Say = None, slab_files: Sequence[str] = ()) -> Result:
    return reconstruct_from(ScanFiles(config), config, say, slab_files)


def reconstruct_into(
    folder: Path, config: ScanConfig, *, overwrite: bool, say: Callable[[str], object]
) -> Result:
    """Reconstruct and save, having first made sure that saving is allowed."""
    with result_folder(folder, config, overwrite=overwrite), shelf_in(folder, config) as shelf:
        result = reconstruct_from(ScanFiles(config), config, say, shelf=shelf)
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
