"""The memory that a scan will take, from its files' headers alone, and its slabs if that is too much."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import InputError
from polyray._config import RunConfig
from polyray.geometry import ConeBeam, ImageGrid
from polyray.io._internal import ScanFiles
from polyray.operators._internal import margins, rows_that_see, views_per_piece
from polyray.scan import Scan
from polyray.solvers._internal import BASE_BYTES, cut, solving_bytes, thinnest

_GB = 1e9
_SINGLE = 4
_HELD_WHILE_READING = 2.0  # arrays like the data
_SLICES_IN_A_RESULT = 96  # of all materials, for the pieces that are written and exported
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

    @property
    def order(self) -> list[int]:
        return sorted(range(len(self.slabs)), key=lambda index: index != self.first)


def plan_memory(scan: Scan | ScanFiles, config: RunConfig, default_gb: float | None = None) -> Plan:
    """The limit is the scan's, or else `default_gb`, or else most of the machine's. A slice needs no plan."""
    if scan.grid.slices is None:
        return Plan()
    limit = _GB * (config.memory_gb or default_gb or _machine_bytes() / _GB)
    grid, materials = scan.grid, len(scan.materials)
    beams: dict[str, Any] = scan.geometries
    solving = partial(_solving_bytes, config, materials, grid, list(beams.values()))
    data = _SINGLE * sum(math.prod(beam.shape) for beam in beams.values())
    slices, basis = grid.shape[0], _SINGLE * materials * math.prod(grid.shape)
    truth = 2 * basis * bool(getattr(config, "truth", None))
    reading = BASE_BYTES + truth + _HELD_WHILE_READING * data
    whole = max(reading, truth + solving(range(slices), reads_all_rows=True))
    if whole <= limit:
        return Plan(whole, (f"The volume needs about {whole / _GB:.2g} GB of memory.",))

    is_read_whole = reading <= limit or isinstance(scan, Scan)
    rows = None if is_read_whole else {name: _middle_rows(beam) for name, beam in beams.items()}
    # Between slabs there stays a bit for each ray, which says if it is missing.
    kept = truth + (0.0 if rows else data / _SINGLE / 8)
    finishing = BASE_BYTES + kept + basis * min(_SLICES_IN_A_RESULT / slices, 3)
    least = max(finishing, kept + max(map(solving, thinnest(slices))))
    if least > limit:
        raise InputError(
            f"memory_gb: a limit of {limit / _GB:.3g} GB is too low. This volume needs {whole / _GB:.2g} GB "
            f"at once, and {math.ceil(least / _GB * 100) / 100:g} GB in the thinnest slabs. Raise the limit, "
            "bin or crop the data, or ask for fewer pixels or slices."
        )
    if rows and config.calibrate.asked.keys() - {"scatter"}:
        raise InputError(
            f"memory_gb: `calibrate` reads the whole scan at once, which needs {reading / _GB:.2g} GB, over "
            f"the limit of {limit / _GB:.3g} GB. Calibrate a binned or cropped scan, and state what it finds."
        )
    slabs = cut(slices, solving, limit - kept)
    notes = [
        f"The volume would need about {whole / _GB:.2g} GB of memory at once, over the limit of "
        f"{limit / _GB:.3g} GB, so it is solved in {len(slabs)} overlapping slab{'s' * (len(slabs) > 1)}."
    ]
    if rows:
        notes.append(
            f"The checks and the count of missing rays cover the middle {_FEWEST_SURVEYED_ROWS} rows."
        )
    peak = max(finishing, BASE_BYTES if rows else reading)
    return Plan(peak, tuple(notes), tuple(slabs), tuple(map(solving, slabs)), rows, _first(scan, slabs))


def _first(scan: Scan | ScanFiles, slabs: list[range]) -> int:
    """The middle slab, unless another holds far more of the object: air shows too little noise."""
    beam: Any = next(iter(scan.geometries.values()))
    if isinstance(scan, Scan):
        logs = scan.data[0][:: math.ceil(beam.shape[0] / _SURVEYED_VIEWS)]
    else:
        logs = next(scan.sample(_SURVEYED_VIEWS))[2]
    darkest, air = np.nanquantile(logs, [0.001, 0.95]) if np.isfinite(logs).any() else (0, 0)
    # The shadow's area counts and not its depth, or a metal holder would outweigh the object.
    in_shadow = (logs < air - min(_SHADOW, (air - darkest) / 4)).mean(axis=(0, 2))
    at_the_axis_cm = beam.row_positions_cm * beam.source_to_axis_cm / beam.source_to_detector_cm
    by_slice = np.interp(beam.slice_heights_cm(scan.grid), at_the_axis_cm, in_shadow, left=0, right=0)
    filled = [by_slice[slab].mean() for slab in slabs]
    middle = next(index for index, slab in enumerate(slabs) if slabs[-1].stop // 2 in slab)
    return middle if filled[middle] >= max(filled) / 2 else int(np.argmax(filled))


def _solving_bytes(
    config: RunConfig,
    materials: int,
    whole: ImageGrid,
    beams: list[ConeBeam],
    slab: range,
    reads_all_rows: bool = False,
) -> float:
    grid = whole.take_slices(slab.start, slab.stop)
    seen = [beam.take_rows(rows_that_see(grid, beam)) for beam in beams]
    rays = sum(math.prod(beam.shape) for beam in seen)
    voxels = grid.pixels**2 * (len(slab) + sum(margins(grid, beams)))
    piece = max(views_per_piece(beam) * beam.rows * beam.detectors for beam in seen)
    unseen = sum(math.prod(beam.shape) for beam in beams) - rays if reads_all_rows else 0
    solving = solving_bytes(config.method, rays=rays, voxels=voxels, materials=materials, piece=piece)
    return solving + 1.25 * _SINGLE * unseen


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
