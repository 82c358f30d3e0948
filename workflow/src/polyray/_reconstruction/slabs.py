"""Solving a volume slab by slab."""

import ctypes
import json
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import RunConfig
from polyray._reconstruction.memory import Plan, is_surrounded
from polyray._reconstruction.resume import Shelf
from polyray._reconstruction.source import InRows
from polyray._reconstruction.zoom import Coarse, inside_the_whole, with_images
from polyray.io._internal import Lazy, ScanFiles, atomic, open_array, run, spilled
from polyray.operators._internal import rays_that_see, with_margins
from polyray.scan import Scan
from polyray.solvers import Solution
from polyray.solvers._internal import blended, joined, norm, shared_progress

Say = Callable[[str], object] | None
_ENDING = ("status", "reason", "choices", "tuning", "warnings")


def around_the_orbit(scan: Scan) -> Scan:
    """With the one row that the checks of a result read, so that the others' memory is free for the slabs."""
    cones: dict[str, Any] = scan.geometries
    nearest = {name: int(np.abs(cone.row_positions_cm).argmin()) for name, cone in cones.items()}
    return scan.in_rows({name: slice(row, row + 1) for name, row in nearest.items()})


@dataclass(frozen=True)
class Slabs:
    whole: Scan | ScanFiles
    in_rows: InRows
    config: RunConfig
    plan: Plan
    coarse: Coarse | None
    say: Say
    shelf: Shelf | None = None

    def solve_all(self, truth: Lazy) -> Solution:
        """One after the other. Those that are done wait on the `shelf`, or else in temporary files."""
        plan, shelf = self.plan, self.shelf
        with nullcontext(shelf.folder) if shelf else TemporaryDirectory(prefix="polyray-") as folder:
            paths = [Path(folder, f"{index}.npz") for index in range(len(plan.slabs))]
            work = (plan.work[index] for index in plan.order)
            with shared_progress(list(work)) if self.say else nullcontext() as bar:
                for index in plan.order:
                    first = None if index == plan.first else paths[plan.first]
                    was_solved = self.solve(index, paths[index], first)
                    if bar:
                        bar.advance(was_solved=was_solved)
            return read_slabs(plan, paths, truth, Path(folder).parent)

    def solve(self, index: int, path: Path | str, first: Path | str | None) -> bool:
        """Into the file `path`, unless it is there. It takes the tuning from the file `first`."""
        slab, say = self.plan.slabs[index], self.say or (lambda line: None)
        say(f"Slab {index + 1} of {len(self.plan.slabs)}: slices {slab[0]} to {slab[-1]}.")
        _release_freed_memory()
        scan, inside = self._scan(slab)
        tuning = _about(first)["tuning"] if first else None
        stamp = self.shelf and self.shelf.stamp(scan, slab, tuning)
        if stamp and _stamp_of(path) == stamp:
            say("It is taken from the interrupted run.")
            return False
        config = self.config
        solution = run(scan, config.method, config.iterations, tuning=tuning, progress=bool(self.say))
        data_norm = math.hypot(*(norm(np.nan_to_num(view)) for data in scan.data for view in data))
        about = {name: getattr(solution, name) for name in _ENDING}
        about |= {"data_norm": data_norm, "range": [slab.start, slab.stop], "stamp": stamp}
        arrays: dict[str, Any] = {"slices": inside(solution.basis).swapaxes(0, 1), "about": json.dumps(about)}
        arrays |= solution.metrics
        with atomic(path) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)
        return True

    def _scan(self, slab: range) -> tuple[Scan, Callable[[Floats], Floats]]:
        """What is solved, and how the slab's own slices are picked from its images."""
        cones: dict[str, Any] = self.whole.geometries
        grid = self.whole.grid.take_slices(slab.start, slab.stop)
        scan = self.in_rows({name: rays_that_see(grid, cone) for name, cone in cones.items()})
        scan = scan.changed(model=scan.model.with_channels(scan.model.channels, grid))
        if self.coarse and is_surrounded(grid, list(cones.values()), self.plan.coarse):
            return inside_the_whole(scan, self.coarse, self.config.method)
        # A solver of (model, data) would get no margins from `solve`, and the seams would show.
        part = with_margins(scan.model)
        rays = {"data": part.rays(scan.data), "air_counts": part.rays(scan.air_counts)}
        return scan.changed(model=part.model, **rays), part.inside


def _release_freed_memory() -> None:
    """glibc keeps what small arrays have freed, where a slab's large ones cannot use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def read_slabs(plan: Plan, paths: Sequence[Path | str], truth: Lazy, scratch: Path) -> Solution:
    """The files of `Slabs.solve` joined. The images stay on disk, in the folder `scratch`."""
    parts, norms = [], []
    for path, slab in zip(paths, plan.slabs, strict=True):
        about = _about(path)
        if about.get("range") != [slab.start, slab.stop]:
            raise InputError(f"'{path}' was made for other slabs; delete it, and run again")
        with np.load(path) as file:
            metrics = {name: file[name] for name in file if name not in ("slices", "about")}
        ending = about["status"], about["reason"], tuple(about["choices"]), about["tuning"]
        parts.append(Solution(np.empty(0), metrics, *ending, tuple(about["warnings"])))
        norms.append(about["data_norm"])
    solution = joined(plan.slabs, parts, np.array(norms), plan.first)
    # Only the last images exist as a whole.
    return with_images(solution, spilled(blended(plan.slabs, map(_slices_in, paths)), scratch), truth)


def _slices_in(path: Path | str) -> Iterator[Floats]:
    with open_array(Path(path), "slices") as array:
        for at in range(array.shape[0]):
            yield array.read((slice(at, at + 1), *[slice(None)] * 3))[0]


def _about(path: Path | str) -> dict[str, Any]:
    with np.load(path) as file:
        return json.loads(str(file["about"]))


def _stamp_of(path: Path | str) -> str | None:
    try:
        with ZipFile(path) as file:
            return None if file.testzip() else _about(path)["stamp"]
    except Exception:  # A file that is absent or damaged in any way is made again.
        return None
