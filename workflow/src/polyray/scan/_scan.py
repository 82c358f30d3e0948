"""A forward model with its measurements."""

import copy
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from polyray._common import Floats, one_each, require_type
from polyray.geometry import ImageGrid
from polyray.geometry._internal import Crop, Geometry
from polyray.operators import Channel, ForwardModel
from polyray.physics._internal import Material
from polyray.scan._finding import Finding
from polyray.scan._statement import Statement
from polyray.solvers._internal import _air as checked_air_counts

if TYPE_CHECKING:
    from polyray.calibration import Calibration
    from polyray.scan._missing import Missing


class Scan:
    """What a scanner measured, and the model of how it did so. It never changes.

    `data` has each channel's ln(I/I0), with NaN for a missing ray. `air_counts`, each channel's counts in
    air, say which rays are noisy. Channels called `x bin 0`, `x bin 1` and so on are the energy bins of one
    detector: they are checked and calibrated together.
    """

    model: ForwardModel
    data: tuple[Floats, ...]
    air_counts: tuple[Floats | None, ...]

    # The rest serves polyray itself.
    statement: Statement = Statement()
    findings: tuple[Finding, ...] = ()  # from reading it
    missing: "Mapping[str, Missing] | None" = None  # by channel, once the readings have been screened
    calibration: "Calibration | None" = None  # all that has been applied
    rows: Mapping[str, Crop] | None = None  # by channel, if it holds only some of the rays

    def __init__(
        self,
        model: ForwardModel,
        data: Sequence[ArrayLike],
        air_counts: Sequence[ArrayLike | None] | None = None,
    ) -> None:
        require_type("model", model, ForwardModel, "a ForwardModel")
        logs = tuple(map(_frozen, model.like_data("data", data, allow_missing=True)))
        given = [None] * len(logs) if air_counts is None else air_counts
        airs = (
            checked_air_counts(f"air_counts[{index}]", air, logs[index].shape)
            for index, air in enumerate(one_each("air_counts", given, len(logs), "channel"))
        )
        vars(self).update(model=model, data=logs, air_counts=tuple(map(_frozen, airs)))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Scan never changes; make a new one")

    def __repr__(self) -> str:
        channels = ", ".join(f"'{name}' {rays.shape}" for name, rays in self.geometries.items())
        return f"<Scan of {', '.join(self.model.materials)} on {self.grid.shape} pixels, from {channels}>"

    def changed(self, channels: Sequence[Channel] | None = None, **attributes: Any) -> "Scan":
        """A copy with these channels in its model, or other attributes. New data must be ours alone."""
        other = copy.copy(self)
        vars(other).update(attributes, **{"model": self.model.with_channels(channels)} if channels else {})
        for values in other.data:
            values.flags.writeable = False
        return other

    @property
    def grid(self) -> ImageGrid:
        return self.model.grid

    @property
    def materials(self) -> dict[str, Material]:
        return self.model.definitions

    @property
    def geometries(self) -> dict[str, Geometry]:
        return {channel.name: channel.geometry for channel in self.model.channels}

    @property
    def sources(self) -> dict[str, list[int]]:
        """The channels of each tube and detector: one, or its energy bins."""
        sources: dict[str, list[int]] = {}
        for index, channel in enumerate(self.model.channels):
            sources.setdefault(re.sub(r" bin \d+$", "", channel.name), []).append(index)
        return sources

    def in_rows(self, rows: Mapping[str, Crop | slice]) -> "Scan":
        """A copy of these rays of each channel."""
        crops = as_crops(rows)
        kept = [crops[channel.name] for channel in self.model.channels]
        channels = [channel.take(own) for channel, own in zip(self.model.channels, kept, strict=True)]
        data = tuple(
            one.data_in(values, own).copy()
            for one, values, own in zip(self.model.channels, self.data, kept, strict=True)
        )
        air_counts = tuple(copy.copy(own.of(air)) for air, own in zip(self.air_counts, kept, strict=True))
        return self.changed(channels, data=data, air_counts=air_counts, rows=crops)


def as_crops(rows: Mapping[str, Crop | slice]) -> dict[str, Crop]:
    """A bare slice stands for those rows of all views."""
    return {name: own if isinstance(own, Crop) else Crop(rows=own) for name, own in rows.items()}


def _frozen(array: Any) -> Any:
    """Copied, unless nobody can write to it: a volume's data are large."""
    owner = array if array is None or array.base is None else array.base
    if array is None or (isinstance(owner, np.ndarray) and not owner.flags.writeable):
        return array
    array = array.copy()
    array.flags.writeable = False
    return array
