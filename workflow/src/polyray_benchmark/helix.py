"""A helix: its projection beside RTK's, and time and memory with ten times the turns."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from polyray._common import Floats
from polyray._config import WorkflowConfig
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators import Channel, ForwardModel, Projector, fbp
from polyray.physics import Spectrum
from polyray.solvers import solve
from polyray_benchmark import cone
from polyray_benchmark.footprint import in_fresh_process, with_memory
from polyray_benchmark.machine import installed_version
from polyray_benchmark.rtk_cone import RtkCone
from polyray_benchmark.tables import Row, Tables
from polyray_benchmark.timing import best_seconds

_PITCH, _TURNS, _TURN_FACTOR, _ITERATIONS = 0.7, 3, 10, 3


def measure(config: WorkflowConfig) -> Tables:
    if not (pixels := cone.largest_side(config)):
        return {"helix": [], "turns": []}
    budget, side = config.benchmark.kernel_seconds, max(3 * pixels // 8, 16)
    # Compiling here keeps the compiler's memory out of the fresh processes.
    time_turns(16, 1, 0.0)
    turns = [
        in_fresh_process(
            with_memory, partial(time_turns, 16, 1, 0.0), partial(time_turns, side, count, budget)
        )
        for count in (_TURNS, _TURNS * _TURN_FACTOR)
    ]
    return {"helix": [against_rtk(*scanner(pixels, _TURNS), budget)], "turns": turns}


def scanner(pixels: int, turns: int) -> tuple[ImageGrid, ConeBeam]:
    """The cone beam's scanner with a quarter of its rows, and a volume as high as the source travels."""
    grid, circle = cone.scanner(pixels)
    views, beam = circle.shape[0], replace(circle, rows=circle.rows // 4)
    feed_cm, turned = _PITCH * beam.rows * beam.axis_row_pitch_cm, np.arange(turns * views) / views
    beam = replace(beam, angles_rad=2 * np.pi * turned, heights_cm=feed_cm * (turned - turned.mean()))
    return replace(grid, slices=round(turns * feed_cm / grid.pixel_cm)), beam


def against_rtk(grid: ImageGrid, beam: ConeBeam, budget: float) -> Row:
    projector, volume = Projector(grid, beam), _screw(grid)
    row = _size(grid, beam) | {"seconds": best_seconds(partial(projector, volume), cone.LONGER * budget)}
    if not installed_version("itk-rtk"):
        return row | {"rtk_seconds": math.nan, "difference": math.nan}
    rtk = RtkCone(grid, beam)
    step, start = rtk.projection(volume), time.perf_counter()
    step.Update()
    row["rtk_seconds"] = time.perf_counter() - start
    return row | {"difference": cone.relative(projector(volume), rtk.projections_from(step))}


def time_turns(pixels: int, turns: int, budget: float) -> Row:
    """Each call builds its operator, whose tables grow with the turns too."""
    grid, beam = scanner(pixels, turns)
    volume = _screw(grid)
    model = ForwardModel(grid, [Channel(beam, Spectrum([40, 60, 80], [1, 2, 1]))], ["water"])
    (data,) = model(volume[None])
    calls = {
        "projection": lambda: Projector(grid, beam)(volume),
        "adjoint": lambda: Projector(grid, beam).adjoint(data),
        "fdk": lambda: fbp(grid, beam, data),
        "raywise": lambda: solve(model, [data], "raywise", iterations=_ITERATIONS),
    }
    times = {f"{name}_seconds": best_seconds(call, budget) for name, call in calls.items()}
    return {"turns": turns} | _size(grid, beam) | times


def _size(grid: ImageGrid, beam: ConeBeam) -> Row:
    sizes = grid.pixels, grid.slices, *beam.shape
    return dict(zip(("pixels", "slices", "views", "rows", "detectors"), sizes, strict=True))


def _screw(grid: ImageGrid) -> Floats:
    """A cylinder with a rod that winds around its axis, between two empty slices."""
    places = grid.centres_cm - 1j * grid.centres_cm[:, None]
    volume = np.zeros(grid.shape, np.float32)
    for image, z in zip(volume[1:-1], grid.heights_cm[1:-1], strict=True):
        np.add(np.abs(places) < 4.2, np.abs(places - 2 * np.exp(1j * z)) < 1, out=image, dtype=np.float32)
    return volume
