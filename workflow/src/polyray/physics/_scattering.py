"""How materials scatter, by xraylib's form factors of free atoms, and what a detector records."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xraylib

from polyray._common import Floats, InputError, frozen_copy, real_array, shaped_array, store
from polyray.physics._attenuation import Material, Tabulated, _mass_fractions, mass_attenuation
from polyray.physics._detector import Detector
from polyray.physics._spectrum import Spectrum
from polyray.physics._substances import mixture

# The tables are over sin(θ/2) E in keV. Beyond their end, electrons are free and nothing is coherent.
TRANSFER_STEP_KEV = 0.06
_TRANSFERS = 2048
_HALF_RADIUS_SQUARED_PER_MOLE = 0.5 * 2.8179403e-13**2 * 6.02214076e23  # of the electron, in cm²
_STAND_IN = "H2O"
_ENERGIES_BELOW = 32


@dataclass(frozen=True, eq=False)
class Detection:
    """The `sensitivity` of a channel: the signal that a photon leaves, on any scale, at rising energies.

    Scatter loses energy, so the channel's spectrum alone does not say how much of it is recorded. An energy
    bin also records photons that started above it: `photons` is what the source emits at these energies.
    """

    energies_kev: Floats
    sensitivity: Floats
    photons: Floats | None = None

    def __post_init__(self) -> None:
        energies = real_array("energies_kev", self.energies_kev)
        if energies.ndim != 1 or not energies.size or (np.diff(energies, prepend=0) <= 0).any():
            raise InputError("energies_kev must be a list of positive, rising energies")
        store(self, energies_kev=frozen_copy(energies))
        for name in ("sensitivity", *(() if self.photons is None else ("photons",))):
            values = shaped_array(name, getattr(self, name), energies.shape)
            if values.min() < 0 or not values.any():
                raise InputError(f"{name} must not be negative, nor zero everywhere")
            store(self, **{name: frozen_copy(values)})

    @classmethod
    def of(cls, detector: Detector, source: Spectrum) -> list["Detection"]:
        """One for each of `detector.signals(source)`."""
        own = source.energies_kev
        below = np.linspace(own[0] / 2, own[0], _ENERGIES_BELOW, endpoint=False)
        try:
            detector.sensitivities(below)
        except InputError:  # A sensor's table need not reach there.
            below = below[:0]
        photons = source.table.reshape(-1, len(own)).mean(axis=0) * source.view_factor.mean(axis=0)
        energies, photons = np.concatenate([below, own]), np.concatenate([0 * below, photons])
        return [cls(energies, each, photons) for each in detector.sensitivities(energies)]

    def at(self, energies_kev: Floats) -> Floats:
        return np.interp(energies_kev, self.energies_kev, self.sensitivity)

    def incident(self, energies_kev: Floats, signal: Floats) -> tuple[Floats, Floats]:
        """The energies and photons behind a `signal` (..., energies) in air."""
        sensitivity = self.at(energies_kev)
        seen = signal.reshape(-1, len(energies_kev)).any(axis=0) & (sensitivity > 1e-6 * sensitivity.max())
        if not seen.any():
            raise InputError("detection: the sensitivity is zero at every energy of the channel's spectrum")
        energies_kev, photons = energies_kev[seen], signal[..., seen] / sensitivity[seen]
        if self.photons is not None:
            # They vary from ray to ray as the hardest that are seen.
            last = np.interp(energies_kev[-1], self.energies_kev, self.photons)
            if last > 0 and (above := (self.energies_kev > energies_kev[-1]) & (self.photons > 0)).any():
                energies_kev = np.concatenate([energies_kev, self.energies_kev[above]])
                photons = np.concatenate([photons, photons[..., -1:] * self.photons[above] / last], axis=-1)
        return energies_kev, photons


IDEAL_INTEGRATOR = Detection(np.array([1e-3, 1e4]), np.array([1e-3, 1e4]))


def attenuation_below(material: Material, energies_kev: Floats, lowest_kev: float) -> Floats:
    """cm²/g, also below a spectrum's `lowest_kev`. It is level where a table or function may not reach."""
    if isinstance(material, Tabulated):
        lowest_kev = material.energies_kev[0]
    return mass_attenuation(material, energies_kev.clip(lowest_kev if callable(material) else 0.5))


def scattering_factors(material: Material, energies_kev: Floats) -> Floats:
    """(transfers, 2) in cm²/g/sr: the factors of k² (k + 1/k - sin²θ) for Compton and 1 + cos²θ for Rayleigh.

    A table has no cross sections. It scatters as water does, but at no energy more than it attenuates.
    """
    if not callable(material):
        fractions = mixture(_mass_fractions(material)).fractions
        return np.sum([share * _of_element(z) for z, share in fractions.items()], axis=0)
    scattered = [
        xraylib.CS_Compt_CP(_STAND_IN, kev) + xraylib.CS_Rayl_CP(_STAND_IN, kev) for kev in energies_kev
    ]
    most = (mass_attenuation(material, energies_kev) / scattered).min()
    return min(most, 1.0) * scattering_factors(_STAND_IN, energies_kev)


@cache
def _of_element(z: int) -> Floats:
    per_angstrom = (np.maximum(np.arange(_TRANSFERS), 0.25) * TRANSFER_STEP_KEV / xraylib.KEV2ANGST).tolist()
    factors = np.array([(xraylib.SF_Compt(z, q), xraylib.FF_Rayl(z, q) ** 2) for q in per_angstrom])
    factors[-1] = z, 0
    return factors * _HALF_RADIUS_SQUARED_PER_MOLE / xraylib.AtomicWeight(z)
