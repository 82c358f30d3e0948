"""Where the rays are.

x points right and y up. Conventions are ASTRA's `parallel` and `fanflat`:
at angle 0 the rays travel up the image and the detector index grows with x; angles turn counter-clockwise.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, count, frozen_copy, number, positive, real_array, store


@dataclass(frozen=True, eq=False)
class Geometry(ABC):
    """A row of detectors turning around the image. `offset_cm` moves it towards its higher indices.

    `shift_cm` is the (x, y) by which the object lay from where the grid has it, as when a sample moves
    between two scans. It is thus where the grid's centre is, seen from the axis. The other fields and the
    properties describe the scanner, and do not depend on it.
    """

    angles_rad: Floats
    detectors: int
    pitch_cm: float
    offset_cm: float = 0.0
    shift_cm: tuple[float, ...] = field(default=(0.0, 0.0), kw_only=True)

    def __post_init__(self) -> None:
        angles = real_array("angles_rad", self.angles_rad)
        if angles.ndim != 1 or not angles.size:
            raise InputError(f"angles_rad must list one angle per view, but has the shape {angles.shape}")
        store(
            self,
            angles_rad=frozen_copy(angles),
            detectors=count("detectors", self.detectors),
            pitch_cm=positive("pitch_cm", self.pitch_cm),
            shift_cm=self._checked_shift(),
        )
        store(self, offset_cm=self._checked_length("offset_cm"))

    def _checked_length(self, name: str) -> Floats | float:
        if isinstance(given := getattr(self, name), list | tuple) or np.ndim(given):
            raise InputError(f"{name} must be a finite number; only a ConeBeam takes one for each view")
        return number(name, given)

    def _checked_shift(self, has_z: bool = False) -> tuple[float, ...]:
        shift = real_array("shift_cm", self.shift_cm)
        if shift.shape not in {(2,), (2 + has_z,)}:
            wanted = "(x, y, z) or (x, y)" if has_z else "(x, y), since only a cone beam has a z"
            raise InputError(f"shift_cm must be {wanted}; not {self.shift_cm!r:.60}")
        return (*shift.tolist(), 0.0)[: 2 + has_z]

    @property
    def shape(self) -> tuple[int, ...]:
        """(views, detectors)"""
        return len(self.angles_rad), self.detectors

    @property
    def mean_offset_cm(self) -> float:
        return float(np.mean(self.offset_cm))

    @property
    def positions_cm(self) -> Floats:
        """Each element's centre, measured along the detector, at the mean offset."""
        return (np.arange(self.detectors) - (self.detectors - 1) / 2) * self.pitch_cm + self.mean_offset_cm

    @property
    def view_positions_cm(self) -> Floats:
        """The same at each view's own offset: (views or 1, detectors)."""
        return self.positions_cm + np.reshape(self.offset_cm - self.mean_offset_cm, (-1, 1))

    @property
    def fan_angles_rad(self) -> Floats:
        """Each ray's angle to the central ray, growing with the detector index."""
        return self.fan_angles_at(self.positions_cm)

    @abstractmethod
    def fan_angles_at(self, positions_cm: Floats) -> Floats: ...

    @property
    @abstractmethod
    def axis_distances_cm(self) -> Floats:
        """Each ray's signed distance s from the axis.

        A ray is the line x cos φ + y sin φ = s, where φ is the view angle minus the fan angle.
        """

    @property
    @abstractmethod
    def axis_pitch_cm(self) -> float:
        """The spacing of rays at the axis."""

    def to_astra(self, unit_cm: float = 1.0) -> dict[str, Any]:
        """ASTRA's projection geometry, with lengths in units of `unit_cm`. ASTRA need not be installed."""
        from polyray.geometry._to_astra import projection_geometry

        return projection_geometry(self, unit_cm)

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and all(
            np.array_equal(getattr(self, each.name), getattr(other, each.name)) for each in fields(self)
        )


@dataclass(frozen=True, eq=False)
class ParallelBeam(Geometry):
    """Parallel rays."""

    def fan_angles_at(self, positions_cm: Floats) -> Floats:
        return np.zeros_like(positions_cm)

    @property
    def axis_distances_cm(self) -> Floats:
        return self.positions_cm

    @property
    def axis_pitch_cm(self) -> float:
        return self.pitch_cm


@dataclass(frozen=True, eq=False, kw_only=True)
class FanBeam(Geometry):
    """Rays from a point. A curved detector is an arc around the source, with `pitch_cm` along the arc."""

    source_to_axis_cm: float
    source_to_detector_cm: float
    curved: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        to_axis = positive("source_to_axis_cm", self.source_to_axis_cm)
        to_detector = positive("source_to_detector_cm", self.source_to_detector_cm)
        if to_detector < to_axis:
            raise InputError(
                f"source_to_detector_cm ({to_detector:g}) is less than source_to_axis_cm ({to_axis:g}). "
                "Both are measured from the source: are they swapped, or is one measured from the axis?"
            )
        if self.curved not in (True, False):
            raise InputError(f"curved must be True or False, not {self.curved!r:.60}")
        store(self, source_to_axis_cm=to_axis, source_to_detector_cm=to_detector, curved=bool(self.curved))
        if np.abs(self.fan_angles_at(self.view_positions_cm)).max() >= np.pi / 2:
            raise InputError(
                f"{self.detectors} detectors of {self.pitch_cm:g} cm curve around to behind the source. Are "
                "pitch_cm and source_to_detector_cm both in cm?"
            )

    def fan_angles_at(self, positions_cm: Floats) -> Floats:
        ratio = positions_cm / self.source_to_detector_cm
        return ratio if self.curved else np.arctan(ratio)

    @property
    def axis_distances_cm(self) -> Floats:
        return self.source_to_axis_cm * np.sin(self.fan_angles_rad)

    @property
    def axis_pitch_cm(self) -> float:
        return self.pitch_cm * self.source_to_axis_cm / self.source_to_detector_cm
