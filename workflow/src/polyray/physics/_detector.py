"""From the photons that reach a detector to the signal in each of its channels."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from polyray._common import Floats, InputError, number, real_array, require_type, store
from polyray.physics._bins import bin_edges, bin_widths
from polyray.physics._filters import Layers, checked_layers, optical_depth
from polyray.physics._spectrum import Spectrum

_FWHM_PER_SIGMA = 2 * np.sqrt(2 * np.log(2))
# Where a Gaussian response is sampled within a bin, in its widths.
_WITHIN_BIN = (np.arange(20) + 0.5) / 20 - 0.5


@dataclass(frozen=True)
class Response:
    """Counts per incident photon. Rows need not sum to 1: a photon may escape, or count in several pixels."""

    incident_kev: Floats
    recorded_kev: Floats
    counts: Floats  # (incident, recorded)

    def counts_above(self, thresholds_kev: Floats, energies_kev: Floats) -> Floats:
        """(thresholds, energies), linear between the incident energies and constant beyond them."""
        edges = bin_edges(self.recorded_kev)
        shares = np.clip((edges[1:] - thresholds_kev[:, None]) / np.diff(edges), 0.0, 1.0)
        return np.array([np.interp(energies_kev, self.incident_kev, row) for row in shares @ self.counts.T])


@dataclass(frozen=True, eq=False)
class Detector:
    """`counting` weights all photons alike, `integrating` by their energy.

    `absorber_mm` is the sensor, such as {"CsI": 0.4}; without one, every photon is stopped. A counter's
    `thresholds_kev` are the lower edges of its energy bins, blurred by a Gaussian of `fwhm_kev`.
    """

    kind: str = "counting"
    absorber_mm: Layers | None = None
    thresholds_kev: Sequence[float] | None = None
    fwhm_kev: float | None = None
    _response: Response | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if str(self.kind) not in ("counting", "integrating"):
            raise InputError(f"kind must be 'counting' or 'integrating', not {self.kind!r:.60}")
        store(self, absorber_mm=checked_layers("absorber_mm", self.absorber_mm))
        if self.fwhm_kev is not None and (
            number("fwhm_kev", self.fwhm_kev) < 0 or self.thresholds_kev is None
        ):
            raise InputError("fwhm_kev must not be negative, and applies only together with thresholds_kev")
        if self.thresholds_kev is not None:
            edges = np.atleast_1d(real_array("thresholds_kev", self.thresholds_kev))
            if self.kind == "integrating":
                raise InputError("an integrating detector has no thresholds_kev; its kind must be counting")
            if edges.ndim > 1 or not edges.size or (np.diff(edges, prepend=0) <= 0).any():
                raise InputError(f"thresholds_kev must rise from above 0, but are {edges.tolist()}")
            store(self, thresholds_kev=tuple(edges.tolist()))

    def signals(self, spectrum: Spectrum) -> list[Spectrum]:
        """What it records of these photons: a list with a spectrum for each energy bin, on one scale."""
        require_type("spectrum", spectrum, Spectrum, "a Spectrum")
        parts = [f"the bin from {low:g} keV (thresholds_kev)" for low in self.thresholds_kev or ()]
        pairs = zip(
            self.sensitivities(spectrum.energies_kev), parts or ["what absorber_mm detects"], strict=True
        )
        return [spectrum.times(signal).require_signal(part) for signal, part in pairs]

    def sensitivities(self, energies_kev: Floats) -> Floats:
        """(bins or 1, energies): the signal that one incident photon leaves."""
        energies = np.ravel(real_array("energies_kev", energies_kev))
        signal = energies if self.kind == "integrating" else np.ones(len(energies))
        if self.absorber_mm:
            signal = signal * -np.expm1(-optical_depth(self.absorber_mm, energies))
        if self.thresholds_kev is None:
            return np.array([signal])
        above = self._counts_above(np.array(self.thresholds_kev), energies)
        return signal * np.maximum(-np.diff(above, axis=0, append=0.0), 0.0)

    def _counts_above(self, thresholds_kev: Floats, energies_kev: Floats) -> Floats:
        """(thresholds, energies), for photons spread evenly over their bin."""
        if self._response is not None:
            return self._response.counts_above(thresholds_kev, energies_kev)
        excess_kev, widths_kev = energies_kev - thresholds_kev[:, None], bin_widths(energies_kev)
        if not self.fwhm_kev:
            return np.clip(excess_kev / widths_kev + 0.5, 0.0, 1.0)
        from scipy.special import ndtr

        within_kev = excess_kev[..., None] + np.outer(widths_kev, _WITHIN_BIN)
        return ndtr(within_kev * _FWHM_PER_SIGMA / self.fwhm_kev).mean(axis=-1)
