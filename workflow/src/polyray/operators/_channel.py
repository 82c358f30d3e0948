"""One spectrum, with the rays that it is measured on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, frozen_copy, real_array, require_type, store
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Geometry
from polyray.physics import Spectrum
from polyray.physics._internal import XRAYLIB_RANGE_KEV


@dataclass(frozen=True, eq=False)
class Channel:
    """One of the paper's Q spectra and its rays. Messages call it by `name`, or else by its number.

    `scatter` is the share s of the signal in air that reaches the detector whatever the object, so that the
    data are ln((1 - s) T + s) for a transmission T. It is a number, or an array that broadcasts to the data.
    """

    geometry: Geometry
    spectrum: Spectrum
    name: str = ""
    scatter: Floats | float | None = None

    def __post_init__(self) -> None:
        require_type("geometry", self.geometry, Geometry, "a beam, such as a ParallelBeam")
        require_type("spectrum", self.spectrum, Spectrum, "a Spectrum")
        shape = self.geometry.shape
        store(self, spectrum=_fitted(self.spectrum, shape), scatter=_scatter(self.scatter, shape))

    def without_scatter(self, data: Floats) -> Floats:
        """ln T from the data; NaN where they are no brighter than the scatter."""
        if self.scatter is None:
            return data
        share = np.asarray(self.scatter, data.dtype)
        primary = (np.exp(data) - share) / (1 - share)
        return np.log(primary, out=np.full_like(primary, np.nan), where=primary > 0)

    def take_rows(self, rows: slice) -> "Channel":
        """The channel of these rows of a cone beam."""
        assert isinstance(self.geometry, ConeBeam)
        spectrum = self.spectrum.take(slice(None), slice(None), rows)
        return Channel(self.geometry.take_rows(rows), spectrum, self.name, in_rows(self.scatter, rows))


def in_rows(values: Any, rows: slice) -> Any:
    """These rows of None, or of anything that broadcasts to a cone beam's data."""
    return values[..., rows, :] if np.ndim(values) > 1 and values.shape[-2] > 1 else values


def _fitted(given: Spectrum, shape: tuple[int, ...]) -> Spectrum:
    spectrum = given.for_rays(shape)
    if not _broadcasts(spectrum.rays, shape):
        axes = "views, rows, detectors" if len(spectrum.rays) == 3 else "views, detectors"
        raise InputError(f"spectrum is for {spectrum.rays} ({axes}), but the geometry has {shape}")
    # The flux of every ray can be large, and is seldom needed to see that none is dark.
    least = spectrum.table @ (spectrum.view_factor.min(axis=0) * spectrum.row_factor.min(axis=0))
    if not (least > 0).all() and len(dark := np.argwhere(spectrum.flux() <= 0)):
        axes = "view, row, detector" if len(shape) == 3 else "view, detector"
        raise InputError(f"spectrum has no photons for ({axes}) {dark[0].tolist()}")
    return spectrum


def _scatter(given: Floats | float | None, shape: tuple[int, ...]) -> Floats | float | None:
    if given is None:
        return None
    share = real_array("scatter", given, keep_single=True)
    if not _broadcasts(share.shape, shape):
        raise InputError(
            f"scatter has the shape {share.shape}, which does not broadcast to the data's {shape}"
        )
    if share.min() < 0 or share.max() >= 1:
        raise InputError("scatter is a share of the signal in air, and must be at least 0 and below 1")
    if not share.any():
        return None
    return frozen_copy(share) if share.ndim else float(share)


def _broadcasts(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    pairs = zip(given[::-1], shape[::-1], strict=False)
    return len(given) <= len(shape) and all(size in (1, wanted) for size, wanted in pairs)


def on_common_grid(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """With spectra on all their energies together, and on every keV in between if those are whole."""
    energies_kev = np.unique(np.concatenate([channel.spectrum.energies_kev for channel in channels]))
    if not (energies_kev % 1).any() and energies_kev[-1] <= XRAYLIB_RANGE_KEV[1]:
        energies_kev = np.arange(energies_kev[0], energies_kev[-1] + 1)
    return tuple(replace(channel, spectrum=channel.spectrum.on_grid(energies_kev)) for channel in channels)
