"""Ellipses: the shape that drawn phantoms are made of."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from polyray._common import Floats, Ints, Mask, count
from polyray.geometry import ImageGrid

# Between the soft tissues (at most 1.06 g/cm³) and the bone (at least 1.8) of the built-in heads.
_HEAD_BONE_DENSITY = 1.5
_LINES_PER_ELLIPSE = 2048
_LINES_PER_ELLIPSOID = 128


@dataclass(frozen=True)
class Ellipse:
    """Each clip (d, ψ) keeps the points less than d from the centre in the direction ψ, in degrees."""

    x: float
    y: float
    a: float
    b: float
    angle_deg: float
    density: float
    clips: tuple[tuple[float, float], ...] = ()

    def contains(self, x: Floats, y: Floats) -> Mask:
        def along(angle_deg: float) -> Floats:
            angle = math.radians(angle_deg)
            return (x - self.x) * math.cos(angle) + (y - self.y) * math.sin(angle)

        inside = (along(self.angle_deg) / self.a) ** 2 + (along(self.angle_deg + 90) / self.b) ** 2 <= 1
        for distance, angle_deg in self.clips:
            inside &= along(angle_deg) < distance
        return inside


def summed_density(ellipses: Iterable[Ellipse], grid: ImageGrid) -> Floats:
    """The sum of the ellipses' densities at the pixel centres."""
    centres = grid.centres_cm
    density = np.zeros((grid.pixels, grid.pixels))
    for ellipse in ellipses:
        reach = max(ellipse.a, ellipse.b) + grid.pixel_cm
        rows = slice(*np.searchsorted(centres, [-ellipse.y - reach, -ellipse.y + reach]))
        columns = slice(*np.searchsorted(centres, [ellipse.x - reach, ellipse.x + reach]))
        density[rows, columns] += ellipse.density * ellipse.contains(centres[columns], -centres[rows, None])
    # Densities that cancel leave rounding errors, and air should be exactly zero.
    return np.round(density, 10) + 0.0


def head(ellipses: Iterable[Ellipse], width: float, grid: ImageGrid | int) -> Floats:
    """Soft tissue and bone of a head that is drawn on a square of this width, scaled to fill the grid.

    Every slice of a volume is the same.
    """
    pixels = grid.pixels if isinstance(grid, ImageGrid) else count("grid (an ImageGrid, or its pixels)", grid)
    parts = soft_and_bone(summed_density(ellipses, ImageGrid(pixels, width)))
    slices = grid.slices if isinstance(grid, ImageGrid) else None
    return parts if slices is None else np.repeat(parts[:, None], slices, axis=1)


def soft_and_bone(density: Floats) -> Floats:
    """Assign each pixel entirely to soft tissue or to bone."""
    is_soft = density < _HEAD_BONE_DENSITY
    return np.array([np.where(is_soft, density, 0), np.where(is_soft, 0, density)])


def _outline(ellipse: Ellipse) -> tuple[float, float]:
    """The ellipse's half-height, and the shift in x of a horizontal chord's midpoint per unit of y."""
    cos, sin = math.cos(math.radians(ellipse.angle_deg)), math.sin(math.radians(ellipse.angle_deg))
    half_height = math.hypot(ellipse.a * sin, ellipse.b * cos)
    return half_height, (ellipse.a**2 - ellipse.b**2) * sin * cos / half_height**2


def coverage(ellipse: Ellipse, grid: ImageGrid) -> Floats:
    """The share of each pixel inside an unclipped ellipse, from exact chords along many horizontal lines."""
    half_height, shear = _outline(ellipse)
    edges = np.linspace(-grid.width_cm / 2, grid.width_cm / 2, grid.pixels + 1)
    covered = np.zeros((grid.pixels, grid.pixels))
    for row in range(grid.pixels):
        top, bottom = -edges[row] - ellipse.y, -edges[row + 1] - ellipse.y
        low, high = max(bottom, -half_height), min(top, half_height)
        if low >= high:
            continue
        lines = max(4, math.ceil(_LINES_PER_ELLIPSE * (high - low) / (2 * half_height)))
        y = low + (np.arange(lines)[:, None] + 0.5) * (high - low) / lines
        middle = ellipse.x + shear * y
        half_chord = ellipse.a * ellipse.b / half_height * np.sqrt(np.maximum(1 - (y / half_height) ** 2, 0))
        lengths = np.diff(np.clip(edges, middle - half_chord, middle + half_chord)) / np.diff(edges)
        covered[row] = lengths.mean(axis=0) * (high - low) / (top - bottom)
    return np.round(covered, 14)


def ellipsoid_coverage(ellipse: Ellipse, z: float, c: float, grid: ImageGrid) -> Floats:
    """The share of each voxel inside the ellipsoid with this equator, centre height and third half-axis."""
    half_height, shear = _outline(ellipse)
    edges = np.linspace(-grid.width_cm / 2, grid.width_cm / 2, grid.pixels + 1)
    rows, y, row_shares = _samples(-grid.centres_cm - ellipse.y, half_height, grid.pixel_cm)
    middle = (ellipse.x + shear * y)[..., None, None]
    covered = np.zeros(grid.shape)
    for index, heights, share in zip(*_samples(grid.heights_cm - z, c, grid.pixel_cm), strict=True):
        inside = np.maximum(1 - (y[..., None] / half_height) ** 2 - (heights / c) ** 2, 0)
        half_chord = (ellipse.a * ellipse.b / half_height * np.sqrt(inside))[..., None]
        ends = np.clip(edges, middle - half_chord, middle + half_chord).mean(axis=(1, 2))
        covered[index, rows] = np.diff(ends) / grid.pixel_cm * share * row_shares[:, None]
    return np.round(covered, 12)


def _samples(centres: Floats, reach: float, pixel_cm: float) -> tuple[Ints, Floats, Floats]:
    """The cells that overlap [-reach, reach], sample points in each overlap, and its share of the cell."""
    low, high = (np.clip(centres + side * pixel_cm / 2, -reach, reach) for side in (-1, 1))
    cells = np.flatnonzero(high > low)
    count = max(3, math.ceil(_LINES_PER_ELLIPSOID * min(pixel_cm / (2 * reach), 1)))
    spans = (high - low)[cells]
    return cells, low[cells, None] + spans[:, None] * (np.arange(count) + 0.5) / count, spans / pixel_cm
