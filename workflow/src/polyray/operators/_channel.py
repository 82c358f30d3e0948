"""One spectrum, with the rays that it is measured on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polyray._common import Floats, InputError, Ints, frozen_copy, positive, real_array, require_type, store
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Crop, Geometry
from polyray.operators._chain import undone
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._stages import (
    Blur,
    ConstantScatter,
    Gain,
    Glare,
    ObjectScatter,
    ScatterField,
    Stage,
    ray_places,
)
from polyray.physics import Detection, Spectrum
from polyray.physics._internal import XRAYLIB_RANGE_KEV


@dataclass(frozen=True, eq=False)
class Channel:
    """One of the paper's Q spectra and its rays. Messages call it by `name`, or else by its number.

    The other fields are the stages that a transmission T goes through, in this order. The data are the log of
    what comes out. `scatter` is the share s of the signal in air that reaches the detector whatever the
    object, and gives (1 - s) T + s; it is a number, or an array that broadcasts to the data. `object_scatter`
    is added. `glare` blurs. `gain` multiplies: it is the channel's level against its flat field.

    `detection` serves photon transport alone, which without it assumes an ideal integrating detector.
    """

    geometry: Geometry
    spectrum: Spectrum
    name: str = ""
    scatter: Floats | float | None = None
    object_scatter: ScatterField | None = None
    glare: Glare | None = None
    gain: float = 1.0
    detection: Detection | None = None

    def __post_init__(self) -> None:
        require_type("geometry", self.geometry, Geometry, "a beam, such as a ParallelBeam")
        require_type("spectrum", self.spectrum, Spectrum, "a Spectrum")
        for name, kind in (("object_scatter", ScatterField), ("glare", Glare), ("detection", Detection)):
            if getattr(self, name) is not None:
                require_type(name, getattr(self, name), kind, f"a {kind.__name__}")
        shape = self.geometry.shape
        spectrum = self.spectrum.for_rays(shape).require_signal("spectrum")
        store(self, spectrum=spectrum, scatter=_scatter(self.scatter, shape))
        store(self, gain=positive("gain", self.gain))

    def stages(self, rays: Sequence[Ints] | None = None) -> list[Stage]:
        """Those that do anything. `rays` picks indices along each axis of the data."""
        places, share = ray_places(self.geometry, rays), self.scatter
        if rays is not None and isinstance(share, np.ndarray):
            share = np.broadcast_to(share, self.geometry.shape)[np.ix_(*rays)]
        stages = (
            None if share is None else ConstantScatter(share, len(places)),
            ObjectScatter(self.object_scatter, self.geometry, rays) if self.object_scatter else None,
            Blur(self.glare, places) if self.glare and self.glare.share else None,
            None if self.gain == 1 else Gain(self.gain),
        )
        return [stage for stage in stages if stage]

    def without_scatter(self, data: Floats) -> Floats:
        """ln T from the data, with every stage undone; NaN where they are no brighter than the scatter."""
        return undone(self.stages(), data)

    def take(self, crop: Crop) -> "Channel":
        """The channel of these rays of a cone beam. Its glare knows no other rows: see `data_in`."""
        assert isinstance(self.geometry, ConeBeam)
        spectrum = self.spectrum.take(crop.views, slice(None), crop.rows)
        return replace(
            self, geometry=self.geometry.take(crop), spectrum=spectrum, scatter=crop.of(self.scatter)
        )

    def data_in(self, data: Floats, crop: Crop) -> Floats:
        """The data that go with `take`: as measured, less what the other rows changed by their glare."""
        kept = crop.of(data)
        if not (self.glare and self.glare.share) or kept.shape[1:] == data.shape[1:]:
            return kept
        whole, part = (Blur(self.glare, ray_places(each.geometry)) for each in (self, self.take(crop)))
        logs, numbers = np.full_like(kept, np.nan), np.arange(len(data))[crop.views]

        def exchange(index: int, _: int) -> None:
            views = slice(numbers[index], numbers[index] + 1)
            signal = part.of_known(whole.undo(np.exp(data[views]), views)[:, crop.rows])
            np.log(signal, out=logs[index : index + 1], where=signal > 0)

        in_pieces(exchange, len(kept), 1)
        return logs


def _scatter(given: Floats | float | None, shape: tuple[int, ...]) -> Floats | float | None:
    if given is None:
        return None
    share = real_array("scatter", given, keep_single=True)
    if not broadcasts(share.shape, shape):
        raise InputError(
            f"scatter has the shape {share.shape}, which does not broadcast to the data's {shape}"
        )
    if share.min() < 0 or share.max() >= 1:
        raise InputError("scatter is a share of the signal in air, and must be at least 0 and below 1")
    if not share.any():
        return None
    return frozen_copy(share) if share.ndim else float(share)


def broadcasts(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    pairs = zip(given[::-1], shape[::-1], strict=False)
    return len(given) <= len(shape) and all(size in (1, wanted) for size, wanted in pairs)


def on_common_grid(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """With spectra on all their energies together, and on every keV in between if those are whole."""
    energies_kev = np.unique(np.concatenate([channel.spectrum.energies_kev for channel in channels]))
    if not (energies_kev % 1).any() and energies_kev[-1] <= XRAYLIB_RANGE_KEV[1]:
        energies_kev = np.arange(energies_kev[0], energies_kev[-1] + 1)
    return tuple(replace(channel, spectrum=channel.spectrum.on_grid(energies_kev)) for channel in channels)
