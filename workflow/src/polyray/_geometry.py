"""Where the pixels and the rays are: plain data, in cm and radians.

x points right, y up, and row 0 is the top of an image. Conventions are ASTRA's `parallel` and `fanflat`:
at angle 0 the rays travel up the image and the detector index grows with x; angles turn counter-clockwise.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np

from polyray._types import Floats


@dataclass(frozen=True)
class ImageGrid:
    """A square image centred on the axis of rotation."""

    pixels: int
    width_cm: float

    @property
    def pixel_cm(self) -> float:
        return self.width_cm / self.pixels

    @property
    def centres_cm(self) -> Floats:
        """x of each column. The rows' y is its negative."""
        return (np.arange(self.pixels) - (self.pixels - 1) / 2) * self.pixel_cm


@dataclass(frozen=True, eq=False)
class Geometry(ABC):
    """A row of detectors turning around the image. `offset_cm` moves it towards its higher indices."""

    angles_rad: Floats
    detectors: int
    pitch_cm: float
    offset_cm: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        """(views, detectors)"""
        return len(self.angles_rad), self.detectors

    @property
    def positions_cm(self) -> Floats:
        """Each element's centre, measured along the detector."""
        return (np.arange(self.detectors) - (self.detectors - 1) / 2) * self.pitch_cm + self.offset_cm

    @property
    @abstractmethod
    def fan_angles_rad(self) -> Floats:
        """Each ray's angle to the central ray, growing with the detector index."""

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

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        )


@dataclass(frozen=True, eq=False)
class ParallelBeam(Geometry):
    """Parallel rays."""

    @property
    def fan_angles_rad(self) -> Floats:
        return np.zeros(self.detectors)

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

    @property
    def fan_angles_rad(self) -> Floats:
        ratio = self.positions_cm / self.source_to_detector_cm
        return ratio if self.curved else np.arctan(ratio)

    @property
    def axis_distances_cm(self) -> Floats:
        return self.source_to_axis_cm * np.sin(self.fan_angles_rad)

    @property
    def axis_pitch_cm(self) -> float:
        return self.pitch_cm * self.source_to_axis_cm / self.source_to_detector_cm
