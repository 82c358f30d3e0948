"""A panel of detectors. Directions are ASTRA's `cone`: z grows with the row, and each row is like a fan's."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from polyray._common import (
    Floats,
    InputError,
    Ints,
    Mask,
    count,
    frozen_copy,
    number,
    positive,
    real_array,
    store,
)
from polyray.geometry._beams import FanBeam
from polyray.geometry._crop import Crop
from polyray.geometry._grid import ImageGrid

_MAX_TILT_RAD = math.pi / 4
_BY_VIEW = ("angles_rad", "offset_cm", "row_offset_cm", "heights_cm")
_SAME_ANGLE_RAD = 1e-6
_BOTH_SIDES = 0.9
_FEWEST_VIEWS, _DENSE_VIEWS = 5, 71


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeBeam(FanBeam):
    """Rays from a point that circles the z axis, to a flat panel or to a cylinder around the source.

    Pixels are square unless `row_pitch_cm` is given. `row_offset_cm` moves the panel towards its higher rows.
    `tilt_rad` then turns it in its plane, about the central ray, raising its higher columns towards +z.
    `shift_cm` is (x, y, z); z is 0 if it is left out.

    `heights_cm` is the source's z, and the panel moves with it: evenly for a helix, in steps for a stack of
    circles. It, `offset_cm` and `row_offset_cm` are each a number, or a list with one for each view. A list
    of equal numbers becomes that number. Positions on the panel are those at the mean offsets.
    """

    rows: int
    row_pitch_cm: float = None  # type: ignore[assignment]  # a number once the beam is made
    row_offset_cm: float = 0.0
    tilt_rad: float = 0.0
    heights_cm: Floats | float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        store(
            self,
            rows=count("rows", self.rows),
            row_pitch_cm=positive(
                "row_pitch_cm", self.pitch_cm if self.row_pitch_cm is None else self.row_pitch_cm
            ),
            row_offset_cm=self._checked_length("row_offset_cm"),
            heights_cm=self._checked_length("heights_cm"),
            tilt_rad=number("tilt_rad", self.tilt_rad),
        )
        if abs(self.tilt_rad) > _MAX_TILT_RAD:
            raise InputError(
                f"tilt_rad must be within ±π/4, not {self.tilt_rad:g}. Is it in degrees? For a quarter turn, "
                "swap the data's rows and detectors."
            )
        if self.tilt_rad and self.curved:
            raise InputError("tilt_rad needs a flat detector, but curved is True")

    def _checked_shift(self, has_z: bool = True) -> tuple[float, ...]:
        return super()._checked_shift(has_z)

    def _checked_length(self, name: str) -> Floats | float:
        if not isinstance(given := getattr(self, name), list | tuple | range) and not np.ndim(given):
            return number(name, given)
        lengths, views = real_array(name, given), len(self.angles_rad)
        if lengths.shape != (views,):
            raise InputError(
                f"{name} must be a number, or list one for each of the {views} views, but has the shape "
                f"{lengths.shape}"
            )
        return frozen_copy(lengths) if np.ptp(lengths) else float(lengths[0])

    @property
    def is_circle(self) -> bool:
        """Whether the source stays at one height."""
        return not np.ndim(self.heights_cm)

    @property
    def view_heights_cm(self) -> Floats:
        """The source's z in each view, be it a circle or not."""
        return np.broadcast_to(self.heights_cm, len(self.angles_rad))

    @property
    def jitter_cm(self) -> Floats:
        """How far the panel lies from its mean place, along itself and up itself: (2, views)."""
        offsets = self.offset_cm, self.row_offset_cm
        return np.array([np.broadcast_to(each - np.mean(each), len(self.angles_rad)) for each in offsets])

    @property
    def shape(self) -> tuple[int, ...]:
        """(views, rows, detectors)"""
        return len(self.angles_rad), self.rows, self.detectors

    @property
    def row_positions_cm(self) -> Floats:
        """Each row's centre, measured along the panel."""
        return (np.arange(self.rows) - (self.rows - 1) / 2) * self.row_pitch_cm + np.mean(self.row_offset_cm)

    @property
    def axis_heights_cm(self) -> Floats:
        """How far above the source each row's middle ray meets the axis, ignoring the tilt."""
        return self.row_positions_cm * self.source_to_axis_cm / self.source_to_detector_cm

    @property
    def axis_row_pitch_cm(self) -> float:
        return self.row_pitch_cm * self.source_to_axis_cm / self.source_to_detector_cm

    @property
    def reaches_cm(self) -> Floats:
        """How far each column is from the source, in the plane of the orbit."""
        flat = self.source_to_detector_cm / np.cos(self.fan_angles_rad)
        return np.full(self.detectors, self.source_to_detector_cm) if self.curved else flat

    @property
    def fan(self) -> FanBeam:
        """The same columns as one untilted row in the plane of the orbit, at the mean offset."""
        shared = {field.name: getattr(self, field.name) for field in fields(FanBeam)}
        shared |= {"shift_cm": self.shift_cm[:2], "offset_cm": self.mean_offset_cm}
        return FanBeam(**shared)

    def take(self, crop: Crop) -> "ConeBeam":
        """The beam of these rays alone."""
        by_view = {name: each[crop.views] for name in _BY_VIEW if np.ndim(each := getattr(self, name))}
        return replace(self, **by_view).take_rows(crop.rows)

    def take_rows(self, rows: slice) -> "ConeBeam":
        """The beam of these rows alone."""
        if (kept := range(self.rows)[rows]) == range(self.rows):
            return self
        offset = self.row_positions_cm[[kept[0], kept[-1]]].mean() + self.jitter_cm[1]
        return replace(self, rows=len(kept), row_pitch_cm=self.row_pitch_cm * kept.step, row_offset_cm=offset)

    def slices_for(self, pixel_cm: float) -> int:
        """How many slices, centred on the grid's z = 0, hold what the panel covers of the axis."""
        heights = np.add.outer(self.axis_heights_cm[[0, -1]], self.heights_cm) - self.shift_cm[2]
        return max(1, round((2 * np.abs(heights).max() + self.axis_row_pitch_cm) / pixel_cm))

    def slice_heights_cm(self, grid: ImageGrid) -> Floats:
        """How far each slice lies above the plane of the orbit, or above the source's mean height."""
        return grid.heights_cm + self.shift_cm[2] - np.mean(self.heights_cm)

    def seen_radius_cm(self, grid: ImageGrid) -> float:
        """How far from the axis the cylinder inside the grid reaches, or the fan if that is narrower."""
        off_axis_cm = math.hypot(*np.add(self.shift_cm, grid.centre_cm)[:2])
        return min(grid.width_cm / 2 + off_axis_cm, np.abs(self.axis_distances_cm).max())

    def covered_heights_cm(self, grid: ImageGrid, radius_cm: float | None = None) -> Floats:
        """From which z of the grid to which each view sees whole slices: (2, views).

        A slice is whole out to `radius_cm`, or else to the edge of the grid or of the fan.
        """
        radius = self.seen_radius_cm(grid) if radius_cm is None else radius_cm
        turn = np.linspace(0, 2 * np.pi, 72, endpoint=False)[:, None]
        scale = (self.source_to_axis_cm + radius * np.cos(turn)) / self.source_to_detector_cm
        lowest, highest = (
            (self.row_offset_cm + side * self.rows * self.row_pitch_cm / 2) * scale / math.cos(self.tilt_rad)
            + radius * np.sin(turn) * math.tan(self.tilt_rad)
            for side in (-1, 1)
        )
        return np.array([lowest.max(axis=0), highest.min(axis=0)]) + self.view_heights_cm - self.shift_cm[2]

    def largest_feed_cm(self, grid: ImageGrid) -> float:
        """The most that a helix may rise in a turn, or a stack in a step, and leave no slice uncovered."""
        lowest, highest = self.covered_heights_cm(grid, self._radius_between_turns_cm(grid))
        return max(float((highest - lowest).min()), 0.0)

    def _radius_between_turns_cm(self, grid: ImageGrid) -> float:
        """Out to which one turn's cone has to meet the next one's.

        If they meet on the axis, what lies between them nearer to the source is seen from the opposite side.
        A short scan and an offset detector have no opposite rays.
        """
        radius, (count, places) = self.seen_radius_cm(grid), self.directions()
        is_centred = (self.axis_distances_cm[[0, -1]] * [-1, 1]).min() >= _BOTH_SIDES * radius
        return 0.0 if is_centred and len(np.unique(_sectors(count, places))) == count else radius

    @property
    def angular_step_rad(self) -> float:
        """The usual angle between views at about one height, whose angles other turns need not repeat.

        Where the circles of a stack differ, it is that of the coarsest.
        """
        heights, steps = self.view_heights_cm, []
        for height in np.unique(np.quantile(heights, np.linspace(0.05, 0.95, 10), method="lower")):
            apart = np.abs(heights - height)
            near = apart <= max(self.rows * self.axis_row_pitch_cm / 8, np.sort(apart)[:_FEWEST_VIEWS].max())
            ring = np.sort(self.angles_rad[near] % (2 * np.pi))
            gaps = np.diff(ring, append=ring[0] + 2 * np.pi)
            steps.append(np.quantile(gaps[gaps > _SAME_ANGLE_RAD], 0.9, method="lower"))
        return float(max(steps))

    @property
    def views_per_slice(self) -> int:
        """How many views see a point of the axis, away from the scan's ends."""
        heights, half = np.sort(self.view_heights_cm), self.rows * self.axis_row_pitch_cm / 2
        return int(
            (np.searchsorted(heights, heights + half) - np.searchsorted(heights, heights - half)).max()
        )

    def directions(self) -> tuple[int, Floats]:
        """Equal sectors of the circle: their number, and each view's place among them.

        Where views are dense, a sector is two steps wide, so that a dropped view leaves none empty.
        """
        steps = 2 * np.pi / self.angular_step_rad
        count = round(steps / 2 if steps > _DENSE_VIEWS else steps)
        return count, (self.angles_rad - self.angles_rad[0]) * count / (2 * np.pi) % count

    def covered_slices(self, grid: ImageGrid) -> Mask:
        """Which slices lie inside the cone from every direction that was scanned, or between two turns."""
        count, places = self.directions()
        sectors, heights = _sectors(count, places), grid.heights_cm
        lowest, highest = self.covered_heights_cm(grid)
        bottoms, tops, scanned = np.full(count, np.inf), np.full(count, -np.inf), np.unique(sectors)
        for side in sectors:
            np.minimum.at(bottoms, side, lowest)
            np.maximum.at(tops, side, highest)

        lowest, highest = self.covered_heights_cm(grid, self._radius_between_turns_cm(grid))
        starts = np.searchsorted(heights, lowest - 1e-9)
        changes = np.zeros((count, len(heights) + 1), int)
        np.add.at(changes, (sectors, starts), 1)
        np.add.at(changes, (sectors, np.maximum(np.searchsorted(heights, highest + 1e-9), starts)), -1)
        is_seen = changes[scanned, :-1].cumsum(axis=1).min(axis=0) > 0
        return is_seen & (bottoms[scanned].max() <= heights) & (heights <= tops[scanned].min())


def _sectors(count: int, places: Floats) -> Ints:
    """Those on either side of each view, or twice the one that it lies on: (2, views)."""
    return np.array([np.floor(places + 1e-6), np.ceil(places - 1e-6)], int) % count


def covered_slices(grid: ImageGrid, geometries: Iterable[object]) -> Mask | None:
    """The slices that every cone covers; None if there is no cone."""
    cones = [each for each in geometries if isinstance(each, ConeBeam)]
    return np.logical_and.reduce([cone.covered_slices(grid) for cone in cones]) if cones else None
