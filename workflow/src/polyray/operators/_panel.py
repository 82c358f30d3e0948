"""What the cone beam's projector and FDK share: an upright panel, and the layout of their arrays."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from polyray._common import Floats, Ints, Mask
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators._kernels.simd import Lanes, lanes, vector_of
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._kernels.turn import turn

_RAYS_PER_PIECE, _VALUES_AT_A_TIME = 1 << 21, 1 << 18
# Consecutive views read the same part of a volume, so processing them together reuses the cache.
_FEWEST_VIEWS = 8
# Neighbouring steps or views reuse the same z positions if that moves no sample by more than this many
# voxels, which is less than the blur of interpolation. Small volumes and double precision do not use this
# shortcut: the first are fast anyway, and the second is meant to be exact.
_MAX_SHIFT = 0.3
_MAX_GROUP = 4
_FEWEST_PIXELS = 128


class UprightPanel:
    """A virtual untilted detector, `rays`, that covers the real one.

    The kernels need columns parallel to the axis. Values are resampled between the two by cubic
    interpolation. Without a tilt they are identical.
    """

    def __init__(self, real: ConeBeam) -> None:
        self._real, self.rays = real, real
        if real.tilt_rad:
            cosine, sine = math.cos(real.tilt_rad), math.sin(real.tilt_rad)
            rotation = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
            in_space = rotation @ _lattice(real)
            corners = [[0, 0, real.rows - 1, real.rows - 1], [0, real.detectors - 1] * 2, [1] * 4]
            # Aligned with the real panel's pixels, so that a slight tilt changes the values only slightly.
            reached = np.linalg.solve(_lattice(real), in_space @ corners)[:2].round(6)
            first, last = np.floor(reached.min(axis=1)), np.ceil(reached.max(axis=1))
            (rows, detectors), (up, across, _) = last - first + 1, _lattice(real) @ [*(first + last) / 2, 1]
            # It follows the real panel's jitter, so one mapping serves all views.
            up, across = np.array([[up], [across]]) + rotation[:2, :2] @ real.jitter_cm[::-1]
            self.rays = replace(
                real, rows=rows, detectors=detectors, row_offset_cm=up, offset_cm=across, tilt_rad=0.0
            )
            self._from_real = np.linalg.solve(_lattice(self.rays), in_space)
            self._from_upright = np.linalg.inv(self._from_real)
        rays, jitter = self.rays, self.rays.jitter_cm
        kept = slice(None) if jitter.any() else slice(1)
        # These have an entry for each view, or one for all. The rise per cm of travel is that of a column's
        # lowest ray, and from each ray to the next: (views or 1, detectors, 2).
        self.fan_angles_rad = rays.fan_angles_at(rays.positions_cm + jitter[0, kept, None])
        per_cm = (np.cos(self.fan_angles_rad * (not rays.curved))) / rays.source_to_detector_cm
        lowest = rays.row_positions_cm[0] + jitter[1, kept, None]
        self.rises = np.stack([lowest * per_cm, rays.row_pitch_cm * per_cm], axis=-1)
        self._steady: dict[np.dtype, Floats] = {}

    def obliquity(self, views: slice, dtype: np.dtype) -> Floats:
        """A ray's length divided by that of its projection onto a slice: (views or 1, rows, detectors)."""
        if (found := self._steady.get(dtype)) is None:
            lowest, step = np.moveaxis(in_views(self.rises, views)[:, None], -1, 0).astype(dtype)
            found = np.sqrt(1 + (lowest + np.arange(self.rays.rows, dtype=dtype)[:, None] * step) ** 2)
            if len(self.rises) == 1:
                self._steady[dtype] = found
        return found

    def group(self, grid: ImageGrid, travel: float, dtype: np.dtype) -> int:
        """How many steps or views can share z positions, if each moves a sample by `travel` voxels."""
        if dtype != np.float32 or grid.pixels < _FEWEST_PIXELS:
            return 1
        drift = travel * np.abs(self.rays.row_positions_cm).max() / self.rays.source_to_detector_cm
        return _MAX_GROUP if drift * (_MAX_GROUP - 1) <= 2 * _MAX_SHIFT else 1 + int(2 * _MAX_SHIFT / drift)

    def to_real(self, upright: Floats) -> Floats:
        return self._turned(upright, self._from_real, self._real) if self._real.tilt_rad else upright

    def to_upright(self, real: Floats) -> Floats:
        return self._turned(real, self._from_upright, self.rays) if self._real.tilt_rad else real

    def to_real_adjoint(self, real: Floats) -> Floats:
        if not self._real.tilt_rad:
            return real
        uprights = np.zeros((len(real), *self.rays.shape[1:]), real.dtype)
        for upright, view in zip(uprights, real, strict=True):
            turn(upright, self._from_real, np.array(view, order="C"), True)
        return uprights

    @staticmethod
    def _turned(views: Floats, mapping: Floats, onto: ConeBeam) -> Floats:
        turned = np.empty((len(views), *onto.shape[1:]), views.dtype)
        for view, out in zip(views, turned, strict=True):
            turn(np.array(view, order="C"), mapping, out, False)
        return turned


def _lattice(panel: ConeBeam) -> Floats:
    """The matrix that maps (row, column, 1) to (cm up the panel, cm along it, 1)."""
    lowest, first = panel.row_positions_cm[0], panel.positions_cm[0]
    return np.array([[panel.row_pitch_cm, 0, lowest], [0, panel.pitch_cm, first], [0, 0, 1]])


def views_per_piece(geometry: ConeBeam) -> int:
    return min(len(geometry.angles_rad), max(_FEWEST_VIEWS, _RAYS_PER_PIECE // math.prod(geometry.shape[1:])))


def view_pieces(geometry: ConeBeam) -> Iterator[slice]:
    views, piece = len(geometry.angles_rad), views_per_piece(geometry)
    return (slice(start, min(start + piece, views)) for start in range(0, views, piece))


def few_at_a_time(work: Callable[[slice], object], count: int, values_each: int) -> None:
    """On all threads, in pieces that stay in the cache, but are worth the interpreter's time."""
    in_pieces(lambda *ends: work(slice(*ends)), count, max(1, _VALUES_AT_A_TIME // values_each))


def among(views: slice, own: slice) -> slice:
    return slice(views.start + own.start, views.start + own.stop)


def lowest_slices(grid: ImageGrid, beam: ConeBeam) -> Floats:
    """How many voxels the first slice lies above the source, in each view."""
    return (grid.heights_cm[0] + beam.shift_cm[2] - beam.view_heights_cm) / grid.pixel_cm


def in_views(table: Floats, views: slice) -> Floats:
    """Of a table that has an entry for each view, or one for all."""
    return table if len(table) == 1 else table[views]


def in_pairs(images: Floats) -> Iterator[tuple[slice, tuple[Lanes, Lanes]]]:
    """A kernel works out the rays once for two images. Each further count would be compiled anew."""
    for first in range(0, len(images), 2):
        yield slice(first, first + 2), (lanes(min(len(images) - first, 2)), vector_of(images.dtype))


def true_spans(mask: Mask) -> Ints:
    """The start and the stop of what is true in each row; both are 0 if nothing is."""
    ends = np.column_stack([mask.argmax(axis=1), mask.shape[1] - mask[:, ::-1].argmax(axis=1)])
    return ends * mask.any(axis=1, keepdims=True)


def whole_vectors(entries: int, dtype: np.dtype) -> int:
    return entries + -entries % len(vector_of(dtype))
