"""What the cone beam's projector and FDK share: an upright panel, and the layout of their arrays."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators._kernels.simd import Lanes, lanes
from polyray.operators._kernels.turn import turn

_VECTOR_BYTES = 32
_RAYS_PER_PIECE = 1 << 21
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
            self.rays = replace(
                real, rows=rows, detectors=detectors, row_offset_cm=up, offset_cm=across, tilt_rad=0.0
            )
            self._from_real = np.linalg.solve(_lattice(self.rays), in_space)
            self._from_upright = np.linalg.inv(self._from_real)
        # A ray's length divided by that of its projection onto the orbit's plane: (rows, detectors).
        self.obliquity = np.hypot(1, self.rays.row_positions_cm[:, None] / self.rays.reaches_cm)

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
        upright = np.zeros(self.rays.shape[1:], real.dtype)
        turn(upright, self._from_real, np.array(real, order="C"), True)
        return upright

    @staticmethod
    def _turned(image: Floats, mapping: Floats, onto: ConeBeam) -> Floats:
        turned = np.empty(onto.shape[1:], image.dtype)
        turn(np.array(image, order="C"), mapping, turned, False)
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


def vector_of(dtype: np.dtype) -> Lanes:
    return lanes(_VECTOR_BYTES // dtype.itemsize)


def whole_vectors(entries: int, dtype: np.dtype) -> int:
    return entries + -entries % len(vector_of(dtype))
