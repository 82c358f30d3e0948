"""What a calibration does to one channel: each correction is a small object that can be applied again."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from polyray._common import Floats, Ints
from polyray.geometry import FanBeam
from polyray.operators import Channel, ScatterField
from polyray.scan import Finding

if TYPE_CHECKING:
    from polyray.calibration._parameters import Parameters


class Change:
    """`rows` are those of the whole panel that the channel and its data hold."""

    alters_data: ClassVar[bool] = False

    def channel(self, channel: Channel, rows: slice) -> Channel:
        return channel

    def correct(self, data: Floats, rows: slice) -> None:
        """In place."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """What one key of `calibrate` found. `changes` and `values` are by channel."""

    key: str
    changes: Mapping[str, tuple[Change, ...]] = field(default_factory=dict)
    values: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # as plain data
    findings: tuple[Finding, ...] = ()
    option: Any = True  # the key's value
    parameters: "Parameters | None" = (
        None  # what is still uncertain after it, if it was part of the joint fit
    )


@dataclass(frozen=True, eq=False)
class Replace(Change):
    """New values for fields of the channel."""

    fields: Mapping[str, Any]

    def channel(self, channel: Channel, rows: slice) -> Channel:
        return replace(channel, **self.fields)


@dataclass(frozen=True, eq=False)
class AddScatter(Change):
    """The object's scatter. `gain` is below 1 where the air, scatter and all, served as the flat field."""

    field: ScatterField
    gain: float = 1.0

    def channel(self, channel: Channel, rows: slice) -> Channel:
        return replace(channel, object_scatter=self.field, gain=channel.gain * self.gain)


@dataclass(frozen=True, eq=False)
class SpectrumFactor(Change):
    """A factor of energy on the spectrum of every ray."""

    energies_kev: Floats
    factor: Floats

    def at(self, energies_kev: Floats) -> Floats:
        return np.interp(energies_kev, self.energies_kev, self.factor)

    def channel(self, channel: Channel, rows: slice) -> Channel:
        return replace(channel, spectrum=channel.spectrum.times(self.at(channel.spectrum.energies_kev)))


@dataclass(frozen=True, eq=False)
class Aligned(Change):
    """The rays as they met a sample that had moved. The data are not resampled."""

    array: Floats  # its shift in cm along x, y and z, its turn in radians, and the log of its magnification

    def channel(self, channel: Channel, rows: slice) -> Channel:
        rays, (*shift, turn, magnification) = channel.geometry, self.array
        nearer = ("source_to_axis_cm",) if isinstance(rays, FanBeam) else ("pitch_cm", "offset_cm")
        scaled = {name: getattr(rays, name) * np.exp(-magnification) for name in nearer}
        shift_cm = tuple(np.add(rays.shift_cm, shift[: len(rays.shift_cm)]))
        return replace(
            channel, geometry=replace(rays, angles_rad=rays.angles_rad - turn, shift_cm=shift_cm, **scaled)
        )


@dataclass(frozen=True, eq=False)
class Outliers(Change):
    array: Ints  # a row of indices for each
    alters_data = True

    def correct(self, data: Floats, rows: slice) -> None:
        places = self.array
        if data.ndim == 3:
            places = places - (0, rows.start or 0, 0)
            places = places[(places[:, 1] >= 0) & (places[:, 1] < data.shape[1])]
        data[tuple(places.T)] = np.nan


@dataclass(frozen=True, eq=False)
class ViewGains(Change):
    array: Floats
    alters_data = True

    def correct(self, data: Floats, rows: slice) -> None:
        data -= np.log(self.array).reshape(-1, *[1] * (data.ndim - 1))


@dataclass(frozen=True, eq=False)
class DetectorGains(Change):
    array: Floats  # in the shape of a view
    alters_data = True

    def correct(self, data: Floats, rows: slice) -> None:
        data -= np.log(self.array[rows])
