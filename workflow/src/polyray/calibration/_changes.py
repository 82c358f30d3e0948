"""What a calibration does to one channel: each correction is a small object that can be applied again."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from polyray._common import Floats, Ints
from polyray.geometry import FanBeam
from polyray.geometry._internal import Crop
from polyray.operators import Channel, ScatterField
from polyray.scan import Finding

if TYPE_CHECKING:
    from polyray.calibration._parameters import Parameters


class Change:
    """`crop` says which of all the rays the channel and its data hold."""

    alters_data: ClassVar[bool] = False

    def channel(self, channel: Channel, crop: Crop) -> Channel:
        return channel

    def correct(self, data: Floats, crop: Crop) -> None:
        """In place."""

    def added_to(self, key: str) -> Floats | float:
        """The centimetres that it adds to this length of a cone beam, which a description is to state."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Fitted:
    """What one key of `calibrate` found. `changes` and `values` are by channel."""

    key: str
    changes: Mapping[str, tuple[Change, ...]] = field(default_factory=dict)
    values: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # as plain data
    findings: tuple[Finding, ...] = ()
    option: Any = True  # the key's value
    parameters: "Parameters | None" = None  # what is still uncertain after it, if it was fitted jointly
    is_of_a_crop: bool = False  # if so, its arrays cover only the rays that the scan held


@dataclass(frozen=True, eq=False)
class Replace(Change):
    """New values for fields of the channel."""

    fields: Mapping[str, Any]

    def channel(self, channel: Channel, crop: Crop) -> Channel:
        return replace(channel, **self.fields)


@dataclass(frozen=True, eq=False)
class AddScatter(Change):
    """The object's scatter. `gain` is below 1 where the air, scatter and all, served as the flat field."""

    field: ScatterField
    gain: float = 1.0

    def channel(self, channel: Channel, crop: Crop) -> Channel:
        return replace(channel, object_scatter=self.field, gain=channel.gain * self.gain)


@dataclass(frozen=True, eq=False)
class SpectrumFactor(Change):
    """A factor of energy on the spectrum of every ray."""

    energies_kev: Floats
    factor: Floats

    def at(self, energies_kev: Floats) -> Floats:
        return np.interp(energies_kev, self.energies_kev, self.factor)

    def channel(self, channel: Channel, crop: Crop) -> Channel:
        return replace(channel, spectrum=channel.spectrum.times(self.at(channel.spectrum.energies_kev)))


@dataclass(frozen=True, eq=False)
class Aligned(Change):
    """The rays as they met a sample that had moved. The data are not resampled."""

    array: Floats  # its shift in cm along x, y and z, its turn in radians, and the log of its magnification

    def channel(self, channel: Channel, crop: Crop) -> Channel:
        rays, (*shift, turn, magnification) = channel.geometry, self.array
        nearer = ("source_to_axis_cm",) if isinstance(rays, FanBeam) else ("pitch_cm", "offset_cm")
        scaled = {name: getattr(rays, name) * np.exp(-magnification) for name in nearer}
        shift_cm = tuple(np.add(rays.shift_cm, shift[: len(rays.shift_cm)]))
        return replace(
            channel, geometry=replace(rays, angles_rad=rays.angles_rad - turn, shift_cm=shift_cm, **scaled)
        )


@dataclass(frozen=True, eq=False)
class ByView(Change):
    """Centimetres to add to one of a cone beam's lengths, in each view."""

    key: str
    added_cm: Floats

    def channel(self, channel: Channel, crop: Crop) -> Channel:
        lengths = getattr(channel.geometry, self.key) + self.added_cm[crop.views]
        return replace(channel, geometry=replace(channel.geometry, **{self.key: lengths}))

    def added_to(self, key: str) -> Floats | float:
        return self.added_cm if key == self.key else 0.0


@dataclass(frozen=True, eq=False)
class Outliers(Change):
    array: Ints  # a row of indices for each
    alters_data = True

    def correct(self, data: Floats, crop: Crop) -> None:
        places = self.array
        if data.ndim == 3:
            views = crop.views
            if isinstance(views, slice):
                views = (views.start or 0) + (views.step or 1) * np.arange(len(data))
            places = places[np.isin(places[:, 0], views)] - (0, crop.rows.start or 0, 0)
            places[:, 0] = np.searchsorted(views, places[:, 0])
            places = places[(places[:, 1] >= 0) & (places[:, 1] < data.shape[1])]
        data[tuple(places.T)] = np.nan


@dataclass(frozen=True, eq=False)
class ViewGains(Change):
    array: Floats
    alters_data = True

    def correct(self, data: Floats, crop: Crop) -> None:
        data -= np.log(self.array[crop.views]).reshape(-1, *[1] * (data.ndim - 1))


@dataclass(frozen=True, eq=False)
class DetectorGains(Change):
    array: Floats  # in the shape of a view
    alters_data = True

    def correct(self, data: Floats, crop: Crop) -> None:
        data -= np.log(self.array[crop.rows])
