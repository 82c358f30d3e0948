"""ASTRA's CPU projectors: float32, one thread, and an independent check of ours."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray.geometry import FanBeam, ImageGrid
from polyray.geometry._internal import Geometry
from polyray.operators._backend import Backend

try:
    import astra
except ImportError as error:
    raise InputError(
        "this needs ASTRA (the package astra-toolbox), which is not installed: PyPI has it only for x86-64 "
        "Linux and Windows. Install it from conda-forge, or use the backend numba"
    ) from error


class AstraProjector(Backend):
    """`kind` is ASTRA's `line`, which has the same weights as ours, or `strip`."""

    def __init__(self, grid: ImageGrid, geometry: Geometry, kind: str = "line") -> None:
        super().__init__(grid, geometry)
        self._kind = f"{kind}_fanflat" if isinstance(geometry, FanBeam) else kind
        self._rays = _rays_in_pixels(grid, geometry)
        x, y = np.add.outer(np.divide(geometry.shift_cm, grid.pixel_cm), [-grid.pixels / 2, grid.pixels / 2])
        self._pixels = astra.create_vol_geom(grid.pixels, grid.pixels, *x, *y)

    def _project(self, images: Floats) -> Floats:
        return self._each(astra.create_sino, images).reshape(-1, *self.geometry.shape)

    def _adjoint(self, sinograms: Floats) -> Floats:
        stack = sinograms.reshape(len(sinograms), *astra.geom_size(self._rays))
        return self._each(astra.create_backprojection, stack)

    def _each(self, apply: Callable[..., Any], stack: Floats) -> Floats:
        results = []
        with self._projector() as projector:
            for array in stack:
                handle, result = apply(array.astype(np.float32), projector)
                astra.data2d.delete(handle)
                results.append(result)
        return np.array(results, dtype=np.float64) * self.grid.pixel_cm

    @contextmanager
    def _projector(self) -> Iterator[int]:
        handle = astra.create_projector(self._kind, self._rays, self._pixels)
        try:
            yield handle
        finally:
            astra.projector.delete(handle)


def _rays_in_pixels(grid: ImageGrid, geometry: Geometry) -> dict[str, Any]:
    """Without the shift, which moves the pixels."""
    angles, detectors, pixel = geometry.angles_rad, geometry.detectors, grid.pixel_cm
    if not (isinstance(geometry, FanBeam) and geometry.curved):
        return replace(geometry, shift_cm=(0, 0)).to_astra(pixel)
    to_axis, to_detector = geometry.source_to_axis_cm / pixel, geometry.source_to_detector_cm / pixel
    # ASTRA has no curved fan, so each ray becomes a view with one element.
    views = np.repeat(angles, detectors)
    turned = (angles[:, None] - geometry.fan_angles_rad).ravel()
    source = to_axis * np.stack([np.sin(views), -np.cos(views)], axis=1)
    element = source + to_detector * np.stack([-np.sin(turned), np.cos(turned)], axis=1)
    along = geometry.pitch_cm / pixel * np.stack([np.cos(turned), np.sin(turned)], axis=1)
    return astra.create_proj_geom("fanflat_vec", 1, np.hstack([source, element, along]))
