"""All that is uncertain about a scanner, as parameters with a prior. 0 is the value in the scan's model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial.legendre import legval

from polyray._common import Floats, Mask
from polyray.calibration._changes import AddScatter, Aligned, Change, Replace, SpectrumFactor, ViewGains
from polyray.calibration._tube import Tube, central_ray
from polyray.geometry._internal import Crop, is_tall
from polyray.operators import Channel, Glare, ScatterField
from polyray.scan import Scan

# What a parameter can add to in each channel. The logarithm of the spectrum follows, energy by energy.
LEVEL, DRIFT, BEND, SHARE, SCATTER, GLARE, WIDTH, X, Y, Z, TURN, MAGNIFICATION, SPECTRUM = range(13)
# Each cause, and the key of `calibrate` that corrects it. The first three outlast a sample.
KEYS = {
    "spectra": "spectra",
    "constant scatter": "spectra",
    "glare": "glare",
    "scatter": "scatter",
    "level": "gain",
    "alignment": "alignment",
}
OF_THE_SCANNER = tuple(KEYS)[:3]

# Standard deviations of the prior; those of the spectra are in `Tube`.
_LEVEL, _DRIFT = 0.02, 0.005  # logarithms
_SHARE, _GLARE, _WIDTH = 0.001, 0.02, 0.7  # two shares of the signal, and a logarithm
_SHIFT, _TURN_RAD, _MAGNIFICATION = 0.015, 0.015, 0.015  # the first in widths of the image
_COMPUTED_SCATTER, _STATED_SHARE = 0.1, 0.25
_GLARE_CORRELATION = 0.9  # between channels
_GLARE_WIDTH = 1 / 8  # of the detector, unless it is stated
# A soft tube would lose most of its photons to the usual error in its filter.
_LARGEST_SPREAD = 0.3
_DOUBTED = 2.5  # times the usual errors, for a spectrum that has proved far from the stated one


@dataclass(frozen=True, eq=False)
class Parameters:
    """A value of 1 adds that parameter's mode to each channel. What is known of the values is Gaussian."""

    causes: tuple[str, ...]
    modes: Floats  # (parameters, channels, SPECTRUM + energies)
    energies_kev: Floats
    mean: Floats
    covariance: Floats
    is_fitted: Mask  # whether a calibration gave the mean and the covariance, rather than the prior
    references: tuple[str, ...] = ()  # what the spectra were fitted to: regions, slabs or both
    # By channel, the scatter of the object where the model has none.
    rough_scatter: Mapping[int, ScatterField] = field(default_factory=dict)

    def require_sound(self) -> None:
        """Raises ValueError."""
        size, numbers = len(self.causes), (self.modes, self.energies_kev, self.mean, self.covariance)
        shapes = self.modes.shape[::2], self.mean.shape, self.is_fitted.shape, self.covariance.shape
        if (
            shapes != ((size, SPECTRUM + len(self.energies_kev)), (size,), (size,), (size, size))
            or not all(np.isfinite(each).all() for each in numbers)
            or not set(self.causes) <= set(KEYS)
        ):
            raise ValueError
        np.linalg.cholesky(self.covariance)

    def of(self, *causes: str) -> Mask:
        return np.isin(self.causes, causes)

    def adding_to(self, *fields: int) -> Mask:
        return np.asarray(self.modes[..., list(fields)].any(axis=(1, 2)))

    def of_the_scanner(self) -> "Parameters":
        """Without those that belong to one sample."""
        kept = self.of(*OF_THE_SCANNER)
        return replace(
            self,
            causes=tuple(np.array(self.causes)[kept].tolist()),
            modes=self.modes[kept],
            mean=self.mean[kept],
            covariance=self.covariance[np.ix_(kept, kept)],
            is_fitted=self.is_fitted[kept],
            rough_scatter={},
        )

    def added(self, values: Floats) -> Floats:
        """(channels, SPECTRUM + energies)"""
        return np.tensordot(values, self.modes, 1)

    def lowest(self, channels: Sequence[Channel]) -> Floats:
        """No share of scatter or glare can be negative."""
        room = np.full(self.modes.shape[1:], np.inf)
        for own, channel in zip(room, channels, strict=True):
            own[SHARE], own[GLARE] = _share(channel), _glare(channel).share
            own[SCATTER] = channel.object_scatter is not None
        limits = np.divide(-room, self.modes, out=np.full(self.modes.shape, -np.inf), where=self.modes > 0)
        return limits.max(axis=(1, 2))

    def changes(self, index: int, channel: Channel, added: Floats) -> dict[str, Change]:
        """By cause, what makes this channel into the one with `added`."""
        changes: dict[str, Change] = {}
        if added[SPECTRUM:].any():
            changes["spectra"] = SpectrumFactor(self.energies_kev, self.factor(channel, added))
        if added[SHARE]:
            share = np.maximum((0.0 if channel.scatter is None else channel.scatter) + added[SHARE], 0)
            changes["constant scatter"] = Replace({"scatter": share})
        if added[GLARE] or added[WIDTH]:
            stated = _glare(channel)
            glare = Glare(
                np.clip(stated.share + added[GLARE], 0, 0.5), stated.width_cm * np.exp(added[WIDTH])
            )
            changes["glare"] = Replace({"glare": glare})
        if added[SCATTER]:
            known = channel.object_scatter
            scaled = (known or self.rough_scatter[index]) * max(added[SCATTER] + (known is not None), 0)
            changes["scatter"] = AddScatter(scaled)
        if added[LEVEL:SHARE].any():
            angles = channel.geometry.angles_rad  # which stand for the time
            times = 2 * (angles - angles.min()) / (np.ptp(angles) or 1) - 1
            # Of a helix or a stack the fit sees one turn, whose drift says nothing of the others'.
            terms = added[LEVEL : DRIFT if is_tall(channel.geometry) else SHARE]
            changes["level"] = ViewGains(np.exp(legval(times, terms)))
        if added[X:SPECTRUM].any():
            changes["alignment"] = Aligned(added[X:SPECTRUM])
        return changes

    def adjusted(self, index: int, channel: Channel, added: Floats) -> Channel:
        for change in self.changes(index, channel, added).values():
            channel = change.channel(channel, Crop())
        return channel

    def factor(self, channel: Channel, added: Floats) -> Floats:
        """On the spectrum. It leaves the signal of the central ray in air as it was."""
        stated = central_ray(channel.spectrum, channel.geometry)
        energies_kev, exponents = channel.spectrum.energies_kev, added[SPECTRUM:]
        factor = np.exp(np.clip(exponents - exponents.max(), -200, 0))
        return factor / (np.interp(energies_kev, self.energies_kev, factor) @ stated)


def uncertain(
    scan: Scan, known: Parameters | None, rough_scatter: Sequence[ScatterField] = (), is_doubted: bool = False
) -> Parameters:
    """The priors for this scan. What an earlier calibration has found of the scanner is `known` instead."""
    channels, energies_kev = scan.model.channels, known.energies_kev if known else scan.model.energies_kev
    causes, modes = [], []

    def add(cause: str, indices: Sequence[int], place: int | slice, size: Floats | float) -> None:
        causes.append(cause)
        modes.append(np.zeros((len(channels), SPECTRUM + len(energies_kev))))
        modes[-1][indices, place] = size

    # Neither scatter nor glare can exceed the darkest readings.
    darkest = [float(np.exp(np.nanquantile(data, 0.01))) for data in scan.data]
    for number, (source, bins) in enumerate(scan.sources.items()):
        if not known:
            tube = Tube(energies_kev, [central_ray(channels[q].spectrum, channels[q].geometry) for q in bins])
            for shape, spread in zip(tube.shapes, tube.spreads, strict=True):
                size = min(1, _LARGEST_SPREAD / (spread + 1e-9)) * (_DOUBTED if is_doubted else 1)
                add("spectra", bins, slice(SPECTRUM, None), size * shape)
            for q in bins:
                usual = min(np.inf if is_doubted else _SHARE, 0.3 * darkest[q])
                usual *= _STATED_SHARE if scan.statement.gives_scatter(source) else 1
                add("constant scatter", [q], SHARE, max(usual, _STATED_SHARE * _share(channels[q])))
            add("glare", bins, GLARE, min(_GLARE, *(darkest[q] for q in bins)))
        for q in bins:
            add("level", [q], LEVEL, _LEVEL)
        add("level", bins, DRIFT, _DRIFT)
        add("level", bins, BEND, _DRIFT / 2)
        # The first source is where the sample is said to be.
        for place in (X, Y, Z)[: len(scan.grid.shape)] if number else ():
            add("alignment", bins, place, _SHIFT * scan.grid.width_cm)
        if number:
            add("alignment", bins, TURN, _TURN_RAD)
            add("alignment", bins, MAGNIFICATION, _MAGNIFICATION)
    every = range(len(channels))
    if not known:
        add("glare", every, WIDTH, _WIDTH)
    if computed := [q for q in every if channels[q].object_scatter]:
        add("scatter", computed, SCATTER, _COMPUTED_SCATTER)
    elif rough_scatter:
        add("scatter", every, SCATTER, 1.0)

    size, rough = len(causes), {} if computed else dict(enumerate(rough_scatter))
    shares = np.array(modes)[..., GLARE].any(axis=1)
    covariance = np.where(np.outer(shares, shares), _GLARE_CORRELATION, 0.0)
    np.fill_diagonal(covariance, 1)
    mean, is_fitted = np.zeros(size), np.zeros(size, bool)
    fresh = Parameters(tuple(causes), np.array(modes), energies_kev, mean, covariance, is_fitted, (), rough)
    return _joined(known.of_the_scanner(), fresh) if known else fresh


def _joined(first: Parameters, second: Parameters) -> Parameters:
    between = np.zeros((len(first.mean), len(second.mean)))
    return Parameters(
        first.causes + second.causes,
        np.concatenate([first.modes, second.modes]),
        first.energies_kev,
        np.concatenate([first.mean, second.mean]),
        np.block([[first.covariance, between], [between.T, second.covariance]]),
        np.concatenate([first.is_fitted, second.is_fitted]),
        first.references,
        second.rough_scatter,
    )


def _share(channel: Channel) -> float:
    return 0.0 if channel.scatter is None else float(np.min(channel.scatter))


def _glare(channel: Channel) -> Glare:
    return channel.glare or Glare(0.0, _GLARE_WIDTH * float(np.ptp(channel.geometry.positions_cm)))
