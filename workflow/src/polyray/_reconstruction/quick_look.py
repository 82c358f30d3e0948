"""A scan by filtered back-projection of binned data, and what its full run would take."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from polyray._common import Floats, InputError
from polyray._config import ScanConfig
from polyray._reconstruction.memory import plan_memory
from polyray._report import save_attenuation
from polyray.calibration._internal import filled
from polyray.geometry import ImageGrid
from polyray.geometry._internal import covered_slices
from polyray.io._internal import Images, ScanFiles, check_folder
from polyray.operators import fbp
from polyray.solvers._internal import duration, expected_iterations

_SLICE_PIXELS, _VOLUME_PIXELS = 320, 128
_SLICE_VIEWS, _VOLUME_VIEWS = 960, 256
_FDKS_PER_ITERATION = 1.2  # for each channel and material
_SPREAD = 2.0


def preview_into(path: Path, config: ScanConfig, *, overwrite: bool, say: Callable[[str], object]) -> None:
    if path.suffix.lower() != ".png":
        raise InputError(f"the preview is a PNG file, so '{path}' must end in .png")
    check_folder(path.parent, [path], overwrite=overwrite, inputs=config.inputs())
    files = ScanFiles(config)
    grid, attenuations, rate = quick_look(files)
    covered = covered_slices(grid, files.geometries.values())
    path.parent.mkdir(parents=True, exist_ok=True)
    save_attenuation(path, Images((), (), grid, covered=covered), attenuations)
    say(f"The preview is in {path}, with pixels of {grid.pixel_cm:.3g} cm.")
    for line in _forecast(files, rate):
        say(line)


def quick_look(files: ScanFiles) -> tuple[ImageGrid, dict[str, Floats], float]:
    """A coarse grid, each channel's attenuation on it in 1/cm, and the FBP's seconds per voxel and view."""
    whole = files.grid
    pixels = min(whole.pixels, _VOLUME_PIXELS if whole.slices else _SLICE_PIXELS)
    grid = replace(
        whole, pixels=pixels, slices=whole.slices and math.ceil(whole.slices * pixels / whole.pixels)
    )
    # Pixels of the detector stay no larger than the image's.
    factor = int(grid.pixel_cm / max(rays.axis_pitch_cm for rays in files.geometries.values()) + 1e-6)
    binned = files.binned(factor, factor)
    attenuations = {}
    rates: list[float] = []
    for name, rays, logs in binned.sample(_VOLUME_VIEWS if whole.slices else _SLICE_VIEWS, is_checked=True):
        for axis in reversed(range(logs.ndim)):
            logs = filled(logs.swapaxes(axis, -1)).swapaxes(axis, -1)
        # The very first call also loads the kernels, so it is repeated for the clock.
        for _ in range(1 if rates else 2):
            start = time.perf_counter()
            attenuations[name] = fbp(grid, rays, -logs)
        rates.append((time.perf_counter() - start) / (math.prod(grid.shape) * len(logs)))
    return grid, attenuations, min(rates)


def _forecast(files: ScanFiles, rate: float) -> list[str]:
    config = files.config
    try:
        plan = plan_memory(files, config)
    except InputError as error:
        return [f"The full run would be refused. {error}"]
    if not files.grid.slices:
        return [plan.notes[0]]
    solver = config.method.solver
    iterations = expected_iterations(solver, config.method.iterations or config.iterations)
    seconds = rate * sum(plan.work) * len(files.materials) * _FDKS_PER_ITERATION * iterations
    return [
        plan.notes[0],
        f"Scaled from this preview's speed, {iterations} iterations of {solver} would take roughly "
        f"{duration(seconds / _SPREAD)} to {duration(seconds * _SPREAD)}, without calibration and report.",
    ]
