"""The back-projection of parallel rays through Fourier space, without the aliases of interpolation.

A view's transform is the image's along one line through the origin. Gridding those lines takes a time that
grows with the number of rays, where smearing each view across the image grows with views times pixels.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from polyray._common import Floats
from polyray.geometry import ImageGrid, ParallelBeam
from polyray.geometry._internal import Geometry, quarter_turns
from polyray.operators._backend import Pieces, Ramp, checked_stack
from polyray.operators._kernels.threads import in_pieces

# FINUFFT's own threads would make the rounding depend on their number.
_OPTIONS: dict[str, Any] = {
    "eps": 3e-3,
    "upsampfac": 1.25,
    "isign": 1,
    "dtype": "complex64",
    "nthreads": 1,
    "spread_sort": 0,
}
# More parts let more cores work, but each costs an FFT of the image.
_POINTS_PER_PART, _MAX_PARTS = 500_000, 8
_VIEWS_PER_FFT = 32
# Gridding is faster from this many pixels per detector, or four times as many if views are symmetric.
_PIXELS_PER_DETECTOR = 20


def pays_off(grid: ImageGrid, geometry: Geometry) -> bool:
    if not isinstance(geometry, ParallelBeam):
        return False
    turns = quarter_turns(geometry)[0].shape[1]
    return grid.pixels**2 / turns > _PIXELS_PER_DETECTOR * geometry.detectors


class Gridding:
    """From (n, views, detectors) to (n, rows, columns), in single precision within."""

    def __init__(self, grid: ImageGrid, rays: Geometry, wide: Geometry) -> None:
        """`wide` is the detector that the filtered values lie on."""
        self.rays, self.columns = rays, wide.detectors
        views = len(rays.angles_rad)
        parts = int(np.clip(views * wide.detectors / 2 // _POINTS_PER_PART, min(2, views), _MAX_PARTS))
        self._parts = [_Part(grid, wide, each) for each in np.array_split(np.arange(views), parts)]

    def __call__(self, pieces: Pieces, count: int, ramp: Ramp) -> Floats:
        sinograms = checked_stack(pieces(slice(None)), self.rays.shape)
        # Single precision has a narrow range, and the last residuals of a solver are tiny.
        scales = [max(each.max(), -each.min()) or 1.0 for each in sinograms]
        images: dict[int, Floats] = {}

        def grid(index: int, _: int) -> None:
            images[index] = np.array(
                [self._parts[index](*each, ramp) for each in zip(sinograms, scales, strict=True)]
            )

        in_pieces(grid, len(self._parts), 1)
        return np.sum([images[index] for index in sorted(images)], axis=0) * np.reshape(scales, (-1, 1, 1))


class _Part:
    """Some neighbouring views."""

    def __init__(self, grid: ImageGrid, geometry: Geometry, views: np.ndarray) -> None:
        self._grid, self._geometry, self._views = grid, geometry, range(views[0], views[-1] + 1)
        # The FFT makes each view periodic, and no periodic copy may overlap the image.
        reach_cm = np.abs(geometry.positions_cm).max() + grid.width_cm / math.sqrt(2)
        reach_cm += math.hypot(*geometry.shift_cm)
        self._length = fft.next_fast_len(
            max(math.ceil(reach_cm / geometry.pitch_cm) + 8, geometry.detectors), real=True
        )

    @cached_property
    def _plan(self) -> tuple[Any, Floats]:
        """FINUFFT's plan, and the factor of each point."""
        import finufft

        grid, geometry, angles = self._grid, self._geometry, self._geometry.angles_rad[self._views]
        per_detector = fft.rfftfreq(self._length)
        per_pixel = (2 * np.pi * per_detector * grid.pixel_cm / geometry.pitch_cm).astype(np.float32)
        down, right = (
            np.outer(each.astype(np.float32), per_pixel) for each in (-np.sin(angles), np.cos(angles))
        )
        plan = finufft.Plan(1, grid.shape, **_OPTIONS)
        plan.setpts(down.ravel(), right.ravel())

        # Each frequency stands for its negative too, and is damped as linear interpolation would damp it.
        counts = np.where((per_detector == 0) | (per_detector == 0.5), 1, 2)
        from_first = np.exp(-2j * np.pi * per_detector * geometry.positions_cm[0] / geometry.pitch_cm)
        shared = (counts / self._length * np.sinc(per_detector) ** 2 * from_first).astype(np.complex64)
        # FINUFFT's origin is a pixel's centre, half a pixel from the grid's if their number is even.
        half, (x, y) = 0.5 * (grid.pixels % 2 == 0), (each / grid.pixel_cm for each in geometry.shift_cm)
        phases = down * (half - y) + right * (half + x)
        factors = np.empty(phases.shape, np.complex64)
        factors.real, factors.imag = np.cos(phases), np.sin(phases)
        return plan, factors * shared

    def __call__(self, sinogram: Floats, scale: float, ramp: Ramp) -> Floats:
        plan, factors = self._plan
        spectra = np.empty_like(factors)
        for first in range(0, len(self._views), _VIEWS_PER_FFT):
            own = self._views[first : first + _VIEWS_PER_FFT]
            views, rows = slice(own.start, own.stop), slice(first, first + len(own))
            filtered = ramp((sinogram[views] / scale).astype(np.float32), views)
            np.multiply(fft.rfft(filtered, self._length), factors[rows], out=spectra[rows])
        return plan.execute(spectra.ravel()).real
