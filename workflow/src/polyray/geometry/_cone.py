"""A panel of detectors. Directions are ASTRA's `cone`: z grows with the row, and each row is like a fan's."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from polyray._common import Floats, InputError, Mask, count, number, positive, store
from polyray.geometry._beams import FanBeam
from polyray.geometry._grid import ImageGrid

_MAX_TILT_RAD = math.pi / 4


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeBeam(FanBeam):
    """Rays from a point that circles the z axis, to a flat panel or to a cylinder around the source.

    Pixels are square unless `row_pitch_cm` is given. `row_offset_cm` moves the panel towards its higher rows.
    `tilt_rad` then turns it in its plane, about the central ray, raising its higher columns towards +z.
    `shift_cm` is (x, y, z); z is 0 if it is left out.
    """

    rows: int
    row_pitch_cm: float = None  # type: ignore[assignment]  # a number once the beam is made
    row_offset_cm: float = 0.0
    tilt_rad: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        store(
            self,
            rows=count("rows", self.rows),
            row_pitch_cm=positive(
                "row_pitch_cm", self.pitch_cm if self.row_pitch_cm is None else self.row_pitch_cm
            ),
            row_offset_cm=number("row_offset_cm", self.row_offset_cm),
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

    @property
    def shape(self) -> tuple[int, ...]:
        """(views, rows, detectors)"""
        return len(self.angles_rad), self.rows, self.detectors

    @property
    def row_positions_cm(self) -> Floats:
        """Each row's centre, measured along the panel."""
        return (np.arange(self.rows) - (self.rows - 1) / 2) * self.row_pitch_cm + self.row_offset_cm

    @property
    def axis_heights_cm(self) -> Floats:
        """The z at which each row's middle ray meets the axis, ignoring the tilt."""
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
        """The same columns as one untilted row in the plane of the orbit."""
        shared = {field.name: getattr(self, field.name) for field in fields(FanBeam)}
        shared["shift_cm"] = self.shift_cm[:2]
        return FanBeam(**shared)

    def take_rows(self, rows: slice) -> "ConeBeam":
        """The beam of these rows alone."""
        positions = self.row_positions_cm[rows]
        pitch = self.row_pitch_cm * (rows.step or 1)
        return replace(self, rows=len(positions), row_pitch_cm=pitch, row_offset_cm=positions[[0, -1]].mean())

    def slices_for(self, pixel_cm: float) -> int:
        """How many slices, centred on the grid's z = 0, hold what the panel covers of the axis."""
        height = 2 * np.abs(self.axis_heights_cm - self.shift_cm[2]).max() + self.axis_row_pitch_cm
        return max(1, round(height / pixel_cm))

    def slice_heights_cm(self, grid: ImageGrid) -> Floats:
        """How far each slice lies above the plane of the orbit."""
        return grid.heights_cm + self.shift_cm[2]

    def seen_radius_cm(self, grid: ImageGrid) -> float:
        """How far from the axis the cylinder inside the grid reaches, or the fan if that is narrower."""
        return min(grid.width_cm / 2 + math.hypot(*self.shift_cm[:2]), np.abs(self.axis_distances_cm).max())

    def covered_slices(self, grid: ImageGrid) -> Mask:
        """Which slices lie inside the cone in every view, out to the edge of the grid or of the fan."""
        radius = self.seen_radius_cm(grid)
        turn = np.linspace(0, 2 * np.pi, 72, endpoint=False)
        zoom = self.source_to_detector_cm / (self.source_to_axis_cm + radius * np.cos(turn))
        across, up = radius * np.sin(turn) * zoom, self.slice_heights_cm(grid)[:, None] * zoom
        along_panel = up * math.cos(self.tilt_rad) - across * math.sin(self.tilt_rad)
        return np.abs(along_panel - self.row_offset_cm).max(axis=1) <= self.rows * self.row_pitch_cm / 2


def covered_slices(grid: ImageGrid, geometries: Iterable[object]) -> Mask | None:
    """The slices that every cone covers; None if there is no cone."""
    cones = [each for each in geometries if isinstance(each, ConeBeam)]
    return np.logical_and.reduce([cone.covered_slices(grid) for cone in cones]) if cones else None
