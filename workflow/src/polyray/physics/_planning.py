"""The noise and the dose of a scan of a cylinder, and the exposures that give the least noise for a dose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import xraylib

from polyray._common import Floats
from polyray.physics._attenuation import Material, attenuation_table
from polyray.physics._detector import Detector
from polyray.physics._separation import POOR_CONDITION, hardened, worst_condition
from polyray.physics._spectrum import Spectrum

# A suggestion may take this many times the stated mAs. Without a limit, the thickest filter always wins.
MOST_LOAD = 4.0
# The other materials are taken to add up to this share to a ray's attenuation.
_INSERTS = 0.25
_RINGS = 24
_MGY_PER_KEV_PER_G = 1.602e-10


@dataclass(frozen=True, eq=False)
class Cylinder:
    """Of one of the materials, on the axis, with a round region in its middle."""

    materials: Mapping[str, Material]
    filling: str
    density: float
    diameter_cm: float
    region_cm: float  # a diameter too
    pixel_cm: float

    @cached_property
    def rings(self) -> tuple[Floats, Floats]:
        """For rays ever further from the axis: their chords, and ∫ h² ds over them.

        The region's mean is ∫∫ h(s) p(s, θ) ds dθ over half a turn, where h is the region's projection, ramp
        filtered up to the pixels' Nyquist frequency.
        """
        from scipy.special import j1

        radius_cm, step_cm = self.diameter_cm / 2, max(self.pixel_cm, self.region_cm / 200) / 4
        count = 2 * int(min(4 * radius_cm / step_cm, 2**16))
        places, frequencies = np.arange(count // 2) * step_cm, np.fft.rfftfreq(count, step_cm)
        response = 2 * j1(np.pi * self.region_cm * frequencies) / (np.pi * self.region_cm)
        h = np.fft.irfft(response * (frequencies <= 1 / (8 * step_cm)))[: count // 2] / step_cm
        edges = np.linspace(0, radius_cm, _RINGS + 1)
        squares = np.histogram(places, edges, weights=np.where(places > 0, 2, 1) * h**2 * step_cm)[0]
        return 2 * np.sqrt(radius_cm**2 - (edges[1:] - edges[1] / 2) ** 2), squares

    def paths(self, chords_cm: Floats) -> Floats:
        return np.outer(self.density * chords_cm, [name == self.filling for name in self.materials])

    def dose_mgy(self, source: Spectrum) -> float:
        """The mean in a long cylinder of water of this size, for these photons per cm² at the axis."""
        energies = source.energies_kev
        total, absorbing = (
            np.array([section("H2O", energy) for energy in energies.tolist()])
            for section in (xraylib.CS_Total_CP, xraylib.CS_Energy_CP)
        )
        removed = -np.expm1(-np.outer(self.rings[0], total)).mean(axis=0)
        # A scattered photon escapes with Wigner's probability 1 / (1 + μd), or else interacts again.
        kept = absorbing / total * (1 + total * self.diameter_cm) / (1 + absorbing * self.diameter_cm)
        per_gram = (source.photons * energies * removed) @ kept / (np.pi * self.diameter_cm / 4)
        return float(per_gram * _MGY_PER_KEV_PER_G)


@dataclass(frozen=True, eq=False)
class Exposure:
    """What one tube setting tells of the cylinder, and costs, at a `load` of 1: the stated mAs."""

    information: Floats  # Fisher's, on the line integrals: (rings, materials, materials), per cm of s
    weights: Floats  # (rays from thin to thick, bins, materials)
    dose_mgy: float
    load: float = 1.0

    @classmethod
    def of(
        cls, cylinder: Cylinder, source: Spectrum, detector: Detector, bins: Sequence[int], height_cm: float
    ) -> "Exposure":
        """`source` has the photons per cm² at the axis, in all views together."""
        energies = source.energies_kev
        attenuation = attenuation_table(cylinder.materials, energies)
        signals = source.photons * height_cm * detector.sensitivities(energies)[list(bins)]
        paths = cylinder.paths(cylinder.rings[0])
        logs, weights = hardened(signals, attenuation, paths)
        # An integrating detector's photons count by their energy, and so does their noise.
        gains = energies if detector.kind == "integrating" else 1
        variances = np.exp(-np.minimum(paths @ attenuation, 300)) @ (signals * gains).T
        quanta = (signals.sum(axis=-1) * np.exp(-logs) / np.sqrt(variances)) ** 2
        information = np.einsum("rb,rbd,rbe->rde", quanta, weights, weights)
        rays = _likely_paths(cylinder)
        return cls(information, hardened(signals, attenuation, rays)[1], cylinder.dose_mgy(source))


def _likely_paths(cylinder: Cylinder) -> Floats:
    """The cylinder's chords alone, and with inserts of each other material."""
    alone = cylinder.paths(cylinder.diameter_cm * np.linspace(0.1, 1, 10))
    at_60_kev = attenuation_table(cylinder.materials, np.array([60.0]))[:, 0]
    inserts = np.diag(_INSERTS / at_60_kev)[~alone[0].astype(bool)]
    return np.concatenate([alone, *(alone + np.outer(alone @ at_60_kev, each) for each in inserts)])


def inseparable_cm(cylinder: Cylinder, exposures: Sequence[Exposure]) -> float | None:
    """A thickness at which the materials cannot be told apart, if there is one."""
    worst, index = worst_condition(np.concatenate([each.weights for each in exposures], axis=1))
    return None if worst < POOR_CONDITION else _likely_paths(cylinder)[index % 10].sum() / cylinder.density


def region_noise(cylinder: Cylinder, exposures: Sequence[Exposure]) -> Floats:
    """The standard deviation of each material's mean in g/cm³: the Cramér-Rao bound of each ray, by FBP."""
    information = sum(each.load * each.information for each in exposures)
    try:
        variances = np.abs(np.linalg.inv(information).diagonal(axis1=-2, axis2=-1))
    except np.linalg.LinAlgError:
        return np.full(len(cylinder.materials), np.inf)
    return np.pi * np.sqrt(cylinder.rings[1] @ variances)


def best_exposures(
    cylinder: Cylinder, choices: Sequence[Sequence[Exposure]]
) -> tuple[list[int], list[Exposure]]:
    """One of each tube's `choices`, with loads that give the dose of their first ones.

    It lowers the product of the materials' noise, one tube at a time, and avoids inseparable spectra.
    """
    doses = np.array([own[0].dose_mgy for own in choices])

    def loaded(picks: list[int], shares: Floats) -> list[Exposure]:
        picked = [own[pick] for own, pick in zip(choices, picks, strict=True)]
        loads = doses.sum() * shares / shares.sum() / [each.dose_mgy for each in picked]
        return [replace(each, load=float(load)) for each, load in zip(picked, loads, strict=True)]

    def cost(trial: tuple[list[int], Floats]) -> float:
        exposures = loaded(*trial)
        is_possible = max(each.load for each in exposures) <= MOST_LOAD
        return float(np.log(region_noise(cylinder, exposures)).sum()) if is_possible else np.inf

    picks, shares = [0] * len(choices), doses
    for _, tube in product(range(4), range(len(choices))):
        trials = [
            (
                [*picks[:tube], pick, *picks[tube + 1 :]],
                np.where(np.arange(len(doses)) == tube, factor, 1) * shares,
            )
            for pick, factor in product(range(len(choices[tube])), (1, 0.8, 1.25, 0.5, 2, 0.25, 4))
        ]
        ranked = [trial for trial in sorted(trials, key=cost) if cost(trial) < np.inf] or [(picks, shares)]
        sound = (trial for trial in ranked if inseparable_cm(cylinder, loaded(*trial)) is None)
        picks, shares = next(sound, ranked[0])
    return picks, loaded(picks, shares)
