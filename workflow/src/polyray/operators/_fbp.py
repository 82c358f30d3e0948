"""Filtered back-projection: the filter, and the back-projection of slices."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from polyray._common import Floats, Mask
from polyray.geometry import ConeBeam, FanBeam, ImageGrid
from polyray.geometry._internal import Geometry, quarter_turns, ray_weights, widened
from polyray.operators._backend import Pieces, Ramp, checked_stack, view_directions
from polyray.operators._fdk import Fdk
from polyray.operators._fourier import line_filter
from polyray.operators._gridding import Gridding
from polyray.operators._kernels.compile import aligned_zeros
from polyray.operators._kernels.simd import WIDTH, lanes
from polyray.operators._kernels.smear import BLOCK_VIEWS, smear
from polyray.operators._kernels.threads import in_pieces, sum_of_parts

# The gain at each frequency, in cycles per cm at the axis, relative to the plain ramp.
Window = Callable[[Floats], Floats]

_MAX_MATERIALS = 4
_NO_WEIGHT = 1e-9
_VIEWS_PER_PIECE = 32
# A curved detector is resampled to a finer flat one, so that interpolating twice adds little blur.
_FLAT_OVERSAMPLING = 2


def hann(geometry: Geometry, cutoff: float | None) -> Window | None:
    """A Hann window that ends at this fraction of the detector's Nyquist frequency, if one is given."""
    if not cutoff:
        return None
    end = cutoff / (2 * geometry.axis_pitch_cm)
    return lambda frequency: np.cos(np.pi / 2 * np.minimum(frequency / end, 1)) ** 2


class Fbp:
    """An approximate inverse of the projector, for a stack of sinograms. For a cone beam it is FDK.

    Streaks of frequency ν along one view, which no other view sees, come back from FBP ∘ P multiplied by
    ν × the view's angular weight × the image's width. The ramp levels off where that reaches `streak_gain`.
    `rough` trades precision for speed, for parallel rays or a cone. `as_centred` weights a slice's rays as if
    its detector had no offset.
    """

    def __init__(
        self,
        grid: ImageGrid,
        geometry: Geometry,
        window: Window | None = None,
        streak_gain: float = np.inf,
        *,
        rough: bool = False,
        as_centred: bool = False,
    ) -> None:
        self._shape = geometry.shape
        self._back_projector: Fdk | Gridding | _Slices
        if isinstance(geometry, ConeBeam):
            self._back_projector = Fdk(grid, geometry, rough)
        else:
            wide = geometry if as_centred else widened(geometry)
            self._back_projector = (Gridding if rough else _Slices)(grid, geometry, wide)
        rays, self._detectors = self._back_projector.rays, self._back_projector.columns
        cosines = np.cos(rays.fan_angles_at(rays.view_positions_cm))
        self._weights = ray_weights(rays, as_centred) * cosines
        # An offset doubles the weight of the outer rays alone. Halving the ceiling for them costs accuracy.
        heaviest = (ray_weights(rays, as_centred=True) * cosines).max(axis=1)
        # Of three views in one direction, as at 0°, 180° and 360°, the middle one has no weight.
        heaviest = np.maximum(heaviest, heaviest[heaviest > _NO_WEIGHT * heaviest.max()].min())
        self.ceilings = streak_gain / (heaviest[:, None] * grid.width_cm)  # cycles/cm
        self._first = self._detectors - rays.detectors if rays.mean_offset_cm > 0 else 0
        self._length = 2 * fft.next_fast_len(self._detectors, real=True)
        self._response = _ramp(rays, self._detectors, self._length)
        if window is not None:
            self._response *= window(fft.rfftfreq(self._length, rays.axis_pitch_cm))

    def __call__(self, sinograms: Floats) -> Floats:
        stack = checked_stack(sinograms, self._shape)
        return self.of_views(lambda views: stack[:, views], len(stack))

    def of_views(self, pieces: Pieces, count: int, wanted: Mask | None = None) -> Floats:
        """From `count` sinograms that are asked for a few views at a time, where they are large.

        A volume may leave the pixels empty that are not `wanted` in any slice.
        """
        if isinstance(self._back_projector, Fdk):
            return self._back_projector(pieces, count, self._filter_rows, wanted)
        return self._back_projector(pieces, count, self._filtered)

    def _filtered(self, values: Floats, views: slice) -> Floats:
        """`values` ends in (views, detectors)."""
        padded = np.zeros((*values.shape[:-1], self._length), values.dtype)
        used = padded[..., self._first :][..., : values.shape[-1]]
        np.multiply(values, self._weights[views].astype(values.dtype), out=used)
        spectra = fft.rfft(padded, overwrite_x=True)
        spectra *= np.minimum(self._response, self.ceilings[views]).astype(values.dtype)
        return fft.irfft(spectra, self._length, overwrite_x=True)[..., : self._detectors]

    def _filter_rows(self, values: Floats, views: slice, out: Floats) -> None:
        """From (views, rows, detectors), which it overwrites, to the middle of (views, detectors, rows)."""
        values *= self._weights[views, None].astype(values.dtype)
        gains = np.minimum(self._response, self.ceilings[views]).astype(values.dtype)
        placed = range(self._first, self._first + values.shape[-1])
        ramp = line_filter(self._length, placed, self._detectors, values.dtype)
        ramp(values, out, np.hstack([gains, gains[:, -2:0:-1]]))


class _Slices:
    """From (n, views, detectors) to (n, rows, columns), in float64."""

    def __init__(self, grid: ImageGrid, rays: Geometry, wide: Geometry) -> None:
        """`wide` is the detector that the filtered values lie on."""
        self._pixels, self.rays, self.columns = grid.pixels, rays, wide.detectors
        self._views = view_directions(rays)
        self._partners, self._flipped = quarter_turns(wide)

        fan = wide if isinstance(wide, FanBeam) else None
        self._flattening = _Flattening(fan) if fan and fan.curved else None
        flat = self._flattening.flat if self._flattening else wide
        self._entries = flat.detectors
        self._centre = 1 - flat.positions_cm[0] / flat.pitch_cm
        self._inverse_radius = flat.axis_pitch_cm / fan.source_to_axis_cm if fan else 0.0
        x, y = rays.shift_cm
        self._places = (
            np.pad([x + grid.centres_cm, y - grid.centres_cm], ((0, 0), (0, WIDTH))) / flat.axis_pitch_cm
        )

    def __call__(self, pieces: Pieces, count: int, ramp: Ramp) -> Floats:
        sinograms = checked_stack(pieces(slice(None)), self.rays.shape)
        # More lanes than one vector holds would not fit into the registers.
        size = min(_MAX_MATERIALS, WIDTH // self._partners.shape[1])
        groups = [sinograms[first : first + size] for first in range(0, count, size)]
        return np.concatenate([self._back_projected(self._filtered(group, ramp)) for group in groups])

    def _filtered(self, sinograms: Floats, ramp: Ramp) -> Floats:
        views = sinograms.shape[1]
        filtered = np.empty((len(sinograms), views, self._entries))

        def filter_views(start: int, stop: int) -> None:
            rows = ramp(sinograms[:, start:stop], slice(start, stop))
            filtered[:, start:stop] = self._flattening(rows) if self._flattening else rows

        in_pieces(filter_views, views, _VIEWS_PER_PIECE)
        return filtered

    def _back_projected(self, filtered: Floats) -> Floats:
        materials, (views, turns) = len(filtered), self._partners.shape
        side, size = self._pixels if turns == 1 else (self._pixels + 1) // 2, turns * materials
        rays = self._partners, self._flipped, self._views
        layout = *rays, *self._places, self._inverse_radius, self._centre

        def smeared(start: int, stop: int) -> Floats:
            table = aligned_zeros(BLOCK_VIEWS, self._entries + 3, size)
            part = aligned_zeros(side, side + -side % WIDTH, size)
            smear(filtered, *layout, lanes(size), table, part, start, stop)
            return part

        part = sum_of_parts(smeared, views, BLOCK_VIEWS)
        images = np.empty((materials, self._pixels, self._pixels))
        for turn in range(turns):
            turned = part[:, :side, turn * materials : (turn + 1) * materials]
            np.rot90(images, -turn, axes=(1, 2))[:, :side, :side] = np.moveaxis(turned, 2, 0)
        return images


def _ramp(geometry: Geometry, detectors: int, length: int) -> Floats:
    """The transform of the Ram-Lak kernel as sampled in space; sampling |ν| itself would shift the mean."""
    steps = np.minimum(np.arange(length), length - np.arange(length))
    is_used = (steps % 2 == 1) & (steps < detectors)
    distances = steps[is_used].astype(np.float64)
    if isinstance(geometry, FanBeam) and geometry.curved:
        step_rad = geometry.pitch_cm / geometry.source_to_detector_cm
        distances = np.sin(distances * step_rad) / step_rad
    kernel = np.zeros(length)
    kernel[0], kernel[is_used] = 0.25, -1 / (np.pi * distances) ** 2
    return fft.rfft(kernel).real / geometry.axis_pitch_cm


class _Flattening:
    """Moves filtered values from a curved detector to the flat one that the back-projector expects."""

    def __init__(self, curved: FanBeam) -> None:
        distance, pitch = curved.source_to_detector_cm, curved.pitch_cm / _FLAT_OVERSAMPLING
        ends = distance * np.tan(curved.fan_angles_rad[[0, -1]])
        self.flat = FanBeam(
            curved.angles_rad,
            int((ends[1] - ends[0]) / pitch) + 1,
            pitch,
            float(ends.mean()),
            source_to_axis_cm=curved.source_to_axis_cm,
            source_to_detector_cm=distance,
        )
        places = np.interp(self.flat.fan_angles_rad, curved.fan_angles_rad, np.arange(curved.detectors))
        self._near = places.astype(np.int64)
        self._far = np.minimum(self._near + 1, curved.detectors - 1)
        scale = np.cos(self.flat.fan_angles_rad) ** 2
        self._shares = scale * (1 - places % 1), scale * (places % 1)

    def __call__(self, rows: Floats) -> Floats:
        return rows[..., self._near] * self._shares[0] + rows[..., self._far] * self._shares[1]
