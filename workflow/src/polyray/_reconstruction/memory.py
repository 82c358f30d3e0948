"""The memory that a scan will take, from its files' headers alone, and its slabs if that is too much."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import RunConfig
from polyray.calibration._internal import SURVEYED_VIEWS, axis_profile, is_zoom, require_in_view, whole_grid
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Crop, Geometry, is_tall
from polyray.io._internal import ScanFiles
from polyray.operators._internal import margins, rays_that_see, views_per_piece, with_halo
from polyray.scan import Scan
from polyray.solvers._internal import BASE_BYTES, cut, solving_bytes, thinnest

_GB = 1e9
_SINGLE = 4
# Arrays like the data.
_HELD_WHILE_READING, _HELD_WHILE_CALIBRATING = 2.0, 4.0
# Slices of all materials for the pieces that are exported, and copies of those that a judged plane crosses.
_SLICES_IN_A_RESULT, _HELD_WHILE_JUDGING = 96, 3.0
# Of a binned scan: enough for the joint fit, more to find the axis, and the fewest whatever the limit.
_DETECTORS, _DETECTORS_FOR_GEOMETRY, _FEWEST_DETECTORS = 176, 512, 64
_HELD_IN_SURROUNDINGS = 1.0  # arrays like the basis images, beyond the solver's
_COARSENING, _FEWEST_COARSE_PIXELS = 4, 32
_LEFT_BY_CHECKS = 0.2e9  # bytes, at most
_SHARE_OF_MACHINE = 0.8
_FEWEST_SURVEYED_ROWS = 16
_SURVEYED_VIEWS = 8
_SHADOW = 0.1  # in log-transmission


@dataclass(frozen=True)
class Plan:
    """How a scan is worked through. Without `slabs`, it is solved at once."""

    peak_bytes: float = 0.0  # of the process that reads the scan and makes the result
    notes: tuple[str, ...] = ()
    slabs: tuple[range, ...] = ()  # the slices of each
    slab_bytes: tuple[float, ...] = ()
    rows: Mapping[str, slice] | None = None  # those to read for the checks, if not all of them fit
    first: int = 0  # the slab that chooses the prior's strength for all
    binning: tuple[int, int] = (1, 1)  # of detectors and rows, so that all of them fit
    coarse: ImageGrid | None = None  # of the whole, if it surrounds a zoom or stands in for thick margins
    is_zoom: bool = False  # If not and there are no slabs, the data may yet show that it is one.
    work: tuple[float, ...] = ()  # of each slab or of the whole, in voxels times views

    @property
    def order(self) -> list[int]:
        return sorted(range(len(self.slabs)), key=lambda index: index != self.first)


@dataclass(frozen=True)
class _Cost:
    bytes: float
    work: float
    slices: int  # that are solved


def plan_memory(scan: Scan | ScanFiles, config: RunConfig, default_gb: float | None = None) -> Plan:
    """The limit is the scan's, or else `default_gb`, or else most of the machine's."""
    limit = _GB * (config.memory_gb or default_gb or _machine_bytes() / _GB)
    grid, materials = scan.grid, len(scan.materials)
    beams: list[Any] = list(scan.geometries.values())
    rays = sum(math.prod(beam.shape) for beam in beams)
    require_in_view(grid, beams)
    around = whole_grid(grid, beams) if is_zoom(grid) else None
    if grid.slices is None:
        peak = solving_bytes(config.method, rays=rays, voxels=grid.pixels**2, materials=materials, piece=None)
        over = f" That is over the limit of {limit / _GB:.3g} GB, but a slice cannot be cut." * (peak > limit)
        note = f"The slice needs about {peak / _GB:.2g} GB of memory.{over}"
        return Plan(peak, (note,), coarse=around, is_zoom=bool(around))
    cost = cache(partial(_cost, config.method, materials, grid, tuple(beams)))
    data, slices, per_slice = _SINGLE * rays, grid.slices, _SINGLE * materials * grid.pixels**2
    held = _HELD_WHILE_CALIBRATING if config.calibrate.is_asked else _HELD_WHILE_READING
    reading = BASE_BYTES + held * data
    truth = 2 * per_slice * slices * bool(getattr(config, "truth", None))
    at_once = _cost(config.method, materials, grid, beams, around, range(slices), reads_all_rays=True)
    surrounding = data + _binned_bytes(materials, around, beams) if around else 0
    if (whole := max(reading, surrounding, truth + at_once.bytes)) <= limit:
        note = f"The volume needs about {whole / _GB:.2g} GB of memory."
        return Plan(whole, (note,), coarse=around, is_zoom=bool(around), work=(at_once.work,))
    # All jobs must know of a zoom before any of them reads the data.
    if around or is_zoom(grid, _surveyed(scan)):
        around = _affordable(materials, whole_grid(grid, beams), beams, (limit + BASE_BYTES) / 2)

    is_read_whole = reading <= limit or isinstance(scan, Scan)
    # Between slabs there stays what the checks leave, with a bit for each ray that says if it is missing.
    kept = rays / 8 * is_read_whole + min(_LEFT_BY_CHECKS, data / 16)
    crossed = 0.75 * max(cost(None, slab).slices for slab in thinnest(slices)[:: max(slices // 8, 1)])
    judged = _HELD_WHILE_JUDGING * crossed * (config.uncertainty and not around)
    finishing = BASE_BYTES + kept + per_slice * min(max(_SLICES_IN_A_RESULT, judged), 3 * slices)

    def slabs_in(coarse: ImageGrid | None) -> list[range]:
        return cut(slices, lambda slab: cost(coarse, slab).bytes, limit - kept) if finishing <= limit else []

    coarse, slabs = around, slabs_in(around)
    is_wasteful = sum(cost(None, slab).slices for slab in slabs) > 2 * sum(map(len, slabs))
    if not around and (not slabs or (is_wasteful and config.method.solver == "raywise-tv")):
        coarse = _coarse_grid(materials, grid, beams, (limit + BASE_BYTES) / 2)
        slabs = slabs_in(coarse) or slabs
    if not slabs:
        least = max(finishing, kept + max(cost(coarse, slab).bytes for slab in thinnest(slices)))
        raise InputError(
            f"memory_gb: a limit of {limit / _GB:.3g} GB is too low. This volume needs {whole / _GB:.2g} GB "
            f"at once, and {math.ceil(least / _GB * 100) / 100:g} GB in the thinnest slabs. Raise the limit, "
            "bin or crop the data, or ask for fewer pixels or slices."
        )
    if all(cost(coarse, slab) == cost(None, slab) or cost(coarse, slab).bytes > limit for slab in slabs):
        coarse = around
    costs = [cost(coarse, slab) for slab in slabs]
    note = (
        f"The volume would need about {whole / _GB:.2g} GB of memory at once, over the limit of "
        f"{limit / _GB:.3g} GB, so it is solved in {len(slabs)} overlapping slab{'s' * (len(slabs) > 1)} "
        f"of up to {(kept + max(each.bytes for each in costs)) / _GB:.3g} GB."
    )
    plan = Plan(
        max(finishing, reading * is_read_whole, (limit + BASE_BYTES) / 2 if coarse else 0),
        (note,),
        tuple(slabs),
        tuple(each.bytes for each in costs),
        first=_first(scan, slabs),
        coarse=coarse,
        is_zoom=bool(around),
        work=tuple(each.work for each in costs),
    )
    return plan if is_read_whole else _binned(plan, scan.geometries, config, data, limit)


def _binned(plan: Plan, beams: Mapping[str, Any], config: RunConfig, data: float, limit: float) -> Plan:
    """For data that do not fit. If the detectors cannot be binned enough, the rows make up for it."""
    detectors = min(beam.detectors for beam in beams.values())
    wanted = _DETECTORS_FOR_GEOMETRY if config.calibrate.geometry else _DETECTORS
    wanted = max(wanted, plan.coarse.pixels * 4 // 3 if plan.coarse else 0)
    excess = _HELD_WHILE_CALIBRATING * data / (limit - BASE_BYTES)
    across = max(min(max(detectors // wanted, math.ceil(excess**0.5)), detectors // _FEWEST_DETECTORS), 1)
    most = max(min(beam.rows for beam in beams.values()) // _FEWEST_SURVEYED_ROWS, 1)
    up = min(max(across, math.ceil(excess / across)), most)
    copy = f"a copy in which {up} rows by {across} detectors are binned"
    users = "the checks and `calibrate`" if config.calibrate.is_asked else "the checks"
    note = f"The data do not fit into memory, so {users} work on {copy}."
    if not any(map(is_tall, beams.values())):
        note += f" Single readings are checked and counted in the middle {_FEWEST_SURVEYED_ROWS} rows."
    return replace(
        plan,
        peak_bytes=max(plan.peak_bytes, BASE_BYTES + _HELD_WHILE_CALIBRATING * data / (across * up)),
        notes=(*plan.notes, note),
        rows={name: _middle_rows(beam) for name, beam in beams.items()},
        binning=(across, up),
    )


def _coarse_grid(materials: int, whole: ImageGrid, beams: Sequence[ConeBeam], limit: float) -> ImageGrid:
    """A quarter as fine, or coarser still if solving it would pass the limit."""
    pixels = max(whole.pixels // _COARSENING, min(_FEWEST_COARSE_PIXELS, whole.pixels))
    coarse = replace(whole, pixels=pixels, slices=math.ceil(whole.shape[0] * pixels / whole.pixels))
    return _affordable(materials, coarse, beams, limit)


def _binned_bytes(materials: int, coarse: ImageGrid, beams: Sequence[ConeBeam]) -> float:
    """Of solving a coarse grid, for which each channel keeps about three rays to a voxel."""
    voxels = coarse.pixels**2 * (coarse.shape[0] + sum(margins(coarse, beams)))
    return solving_bytes(None, rays=3 * len(beams) * voxels, voxels=voxels, materials=materials, piece=voxels)


def _affordable(materials: int, coarse: ImageGrid, beams: Sequence[ConeBeam], limit: float) -> ImageGrid:
    while coarse.pixels > _FEWEST_COARSE_PIXELS and _binned_bytes(materials, coarse, beams) > limit:
        coarse = replace(coarse, pixels=coarse.pixels * 7 // 8, slices=math.ceil(coarse.shape[0] * 7 / 8))
    return coarse


def _surveyed(scan: Scan | ScanFiles) -> Iterable[tuple[Geometry, Floats]]:
    """Enough of each channel to show the object's outline."""
    if isinstance(scan, Scan):
        return zip(scan.geometries.values(), scan.data, strict=True)
    beams: list[Any] = list(scan.geometries.values())
    across = max(min(beam.detectors for beam in beams) // _DETECTORS, 1)
    up = max(min(beam.rows for beam in beams) // _FEWEST_DETECTORS, 1)
    return ((rays, logs) for _, rays, logs in scan.binned(across, up).sample(SURVEYED_VIEWS // 3))


def is_surrounded(slab: ImageGrid, beams: Sequence[ConeBeam], coarse: ImageGrid | None) -> bool:
    """Whether the slab is solved inside the coarse whole: if it is a zoom, or if that saves slices."""
    if coarse is None:
        return False
    solved = with_halo(slab, coarse)
    return solved.pixels > slab.pixels or solved.shape[0] < slab.shape[0] + sum(margins(slab, beams))


def _first(scan: Scan | ScanFiles, slabs: list[range]) -> int:
    """The middle slab, unless another holds far more of the object: air shows too little noise."""
    beam: Any = next(iter(scan.geometries.values()))
    if isinstance(scan, Scan):
        crop = Crop(slice(None, None, math.ceil(beam.views_per_slice / _SURVEYED_VIEWS)))
        beam, logs = beam.take(crop), crop.of(scan.data[0])
    else:
        _, beam, logs = next(scan.sample(_SURVEYED_VIEWS))
    darkest, air = np.nanquantile(logs, [0.001, 0.95]) if np.isfinite(logs).any() else (0, 0)
    # The shadow's area counts and not its depth, or a metal holder would outweigh the object.
    in_shadow = (logs < air - min(_SHADOW, (air - darkest) / 4)).mean(axis=2)
    heights_cm, shares = axis_profile(beam, in_shadow)
    by_slice = np.interp(scan.grid.heights_cm, heights_cm, np.nan_to_num(shares), left=0, right=0)
    filled = [by_slice[slab].mean() for slab in slabs]
    middle = next(index for index, slab in enumerate(slabs) if slabs[-1].stop // 2 in slab)
    return middle if filled[middle] >= max(filled) / 2 else int(np.argmax(filled))


def _cost(
    method: object,
    materials: int,
    whole: ImageGrid,
    beams: Sequence[ConeBeam],
    coarse: ImageGrid | None,
    slab: range,
    reads_all_rays: bool = False,
) -> _Cost:
    grid = whole.take_slices(slab.start, slab.stop)
    seen = [beam.take(rays_that_see(grid, beam)) for beam in beams]
    rays, slices = sum(math.prod(beam.shape) for beam in seen), len(slab) + sum(margins(grid, beams))
    others = 1.25 * (sum(math.prod(beam.shape) for beam in beams) - rays) * reads_all_rays
    if coarse and is_surrounded(grid, beams, coarse):
        grid = with_halo(grid, coarse)
        slices = grid.shape[0]
        others += materials * (_HELD_IN_SURROUNDINGS * slices * grid.pixels**2 + 2 * math.prod(coarse.shape))
    voxels = grid.pixels**2 * slices
    piece = max(views_per_piece(beam) * beam.rows * beam.detectors for beam in seen)
    solving = solving_bytes(
        method, rays=rays, voxels=voxels, materials=materials, piece=piece, across=grid.pixels
    )
    # Back-projecting goes by the voxels, and projecting by the rays.
    work = voxels * sum(beam.views_per_slice for beam in beams) + rays * grid.pixels
    return _Cost(solving + _SINGLE * others, work / 2, slices)


def _middle_rows(beam: ConeBeam) -> slice:
    start = max((beam.rows - _FEWEST_SURVEYED_ROWS) // 2, 0)
    return slice(start, min(start + _FEWEST_SURVEYED_ROWS, beam.rows))


def _machine_bytes() -> float:
    import psutil

    total = psutil.virtual_memory().total
    # In a container. The file says `max` where there is no limit.
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return _SHARE_OF_MACHINE * total
