"""Spectra and scatter from the transmission through slabs of known material and thickness."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polyray._common import Floats, InputError, Mask, naming, number, real_array, require_type
from polyray.calibration._statistics import rms
from polyray.calibration._tube import Tube, central_ray
from polyray.physics import Spectrum
from polyray.physics._internal import optical_depth

# The spectrum's errors are tried at these multiples of their usual size.
_WIDTHS = (8.0, 3.0, 1.0)
# In log-transmission. It counts as one more slab's misfit, and the noise is never taken for under half.
_USUAL_NOISE = 1e-3
_TAILS, _ROUNDS = 4, 5
_USUAL_SCATTER = 0.05
# The lower and the upper limit, each of a scatter share and of any other parameter.
_LIMITS = ((0.0, -np.inf), (0.9, np.inf))
# Scatter is accepted at this many standard errors from the stated value.
_SIGNIFICANT = 3.0
# Misfits in log-transmission: worth a warning, and beyond what any mistake in the spectrum explains.
_POOR, _ABSURD = 0.02, 0.2
_AIR_TOLERANCE = 0.02


class Slab(NamedTuple):
    """A stack of materials. Without any, it is air."""

    layers_mm: dict[str, float]
    transmission: float

    def __str__(self) -> str:
        return " and ".join(f"{mm:g} mm of {name}" for name, mm in self.layers_mm.items()) or "0 mm"


@dataclass(frozen=True, eq=False)
class SlabFit:
    """A spectrum and a scatter share s, for which a slab transmits (1 - s) Σ_m s_m exp(-μ_m t) + s."""

    spectrum: Spectrum
    scatter: float
    misfit: float  # rms, in log-transmission
    notes: tuple[str, ...]  # what the slabs settle and what they do not, as sentences
    _photons: Floats = field(repr=False)

    def transmission(self, material: str, thickness_mm: ArrayLike) -> Any:
        """I/I0 along the central ray, scatter included: a number, or an array like `thickness_mm`."""
        require_type("material", material, str, "a name")
        if ((thickness := real_array("thickness_mm", thickness_mm)) < 0).any():
            raise InputError("thickness_mm must not be negative")
        primary = np.exp(-optical_depth({material: thickness}, self.spectrum.energies_kev)) @ self._photons
        return (1 - self.scatter) * primary + self.scatter


def fit_slabs(
    spectrum: Spectrum, slabs: Iterable[tuple[str, float, float] | tuple[Mapping[str, float], float]]
) -> SlabFit:
    """Fit a spectrum, as the detector weights it, and a share of scatter to (material, mm, I/I0) rows.

    A stack's row is ({material: mm, ...}, I/I0). The slabs are taken to lie on the middle detector's ray.
    Every ray's spectrum is multiplied by the same smooth factor of energy. Whatever the slabs cannot tell
    stays as in `spectrum`, and scatter at 0.
    """
    require_type("spectrum", spectrum, Spectrum, "a Spectrum")
    require_type("slabs", slabs, Iterable, "a list of (material, thickness in mm, transmission)")
    checked = []
    for index, row in enumerate(slabs):
        with naming(f"slabs[{index}]"):
            checked.append(checked_slab(row))
    tube = Tube(spectrum.energies_kev, [central_ray(spectrum)])
    found = SlabTubeFit(tube, [checked], np.zeros(1))
    return SlabFit(
        spectrum.times(tube.factors(found.parameters)[0]),
        float(found.scatter[0]),
        found.misfit,
        (found.summary(), found.scatter_sentence(0), *found.doubts()),
        tube.spectra(found.parameters)[0],
    )


def checked_slab(row: Any) -> Slab:
    cells = list(row) if isinstance(row, Iterable) and not isinstance(row, str) else []
    if len(cells) == 3 and isinstance(cells[0], str):
        cells = [{cells[0]: cells[1]}, cells[2]]
    if len(cells) != 2 or not isinstance(cells[0], Mapping):
        raise InputError(
            "expected (material, thickness in mm, transmission) or ({material: mm, ...}, transmission), not "
            f"{row!r:.60}"
        )
    layers = {str(name): number("the thickness", mm) for name, mm in cells[0].items()}
    optical_depth(dict.fromkeys(layers, 1.0), np.array([60.0]))
    if (least := min(layers.values(), default=0)) < 0:
        raise InputError(f"the thickness cannot be negative, but is {least:g} mm")
    slab = Slab({name: mm for name, mm in sorted(layers.items()) if mm}, number("the transmission", cells[1]))
    if not 0 < slab.transmission <= 1 + _AIR_TOLERANCE:
        raise InputError(
            f"the transmission is {slab.transmission:g}, but must be I/I0, above 0 and at most 1; not "
            "counts, a percentage or a logarithm"
        )
    if not slab.layers_mm and slab.transmission < 1 - _AIR_TOLERANCE:
        raise InputError(f"a thickness of 0 mm must have the transmission 1, not {slab.transmission:g}")
    return slab


class Slabs:
    """Those of each energy bin of one tube."""

    def __init__(self, energies_kev: Floats, slabs: Sequence[Sequence[Slab]]) -> None:
        rows = [(index, slab) for index, own in enumerate(slabs) for slab in own if slab.layers_mm]
        if not rows:
            raise InputError("there is no slab thicker than 0 mm to fit")
        for own in slabs:
            _require_falling(own)
        self._bins = np.array([index for index, _ in rows])
        names = {name for _, slab in rows for name in slab.layers_mm}
        stacks = {name: np.array([slab.layers_mm.get(name, 0) for _, slab in rows]) for name in sorted(names)}
        self._passing = np.exp(-optical_depth(stacks, energies_kev))
        self.rows = [slab for _, slab in rows]
        self.measured = np.log([slab.transmission for _, slab in rows])

    def misfits(self, spectra: Floats, scatter: Floats) -> Floats:
        """In log-transmission, with these normalised spectra and shares of scatter in the bins."""
        primary, share = (self._passing * spectra[self._bins]).sum(axis=1), scatter[self._bins]
        return np.log(np.maximum((1 - share) * primary + share, 1e-300)) - self.measured


class _Candidate(NamedTuple):
    surprise: float  # minus the logarithm of the evidence, in Laplace's approximation
    values: Floats  # the tube's parameters, then each bin's scatter
    errors: Floats
    noise: float
    width: float


class SlabTubeFit:
    """The likeliest spectra, given each energy bin's slabs and stated scatter."""

    def __init__(self, tube: Tube, slabs: Sequence[Sequence[Slab]], scatter: Floats) -> None:
        self.tube, self.slabs = tube, Slabs(tube.energies_kev, slabs)
        self._stated = np.concatenate([np.zeros(tube.size), scatter])
        free = np.array([len({str(slab) for slab in own if slab.layers_mm}) > 2 for own in slabs])
        best = self._likeliest(free)
        self._scatter_errors = errors = best.errors[tube.size :]
        self._has_scatter = free & (np.abs(best.values[tube.size :] - scatter) > _SIGNIFICANT * errors)
        self._best = best = best if (self._has_scatter == free).all() else self._likeliest(self._has_scatter)
        self.parameters, self.scatter = np.split(best.values, [tube.size])
        misfits = self._misfits(best.values)
        self.noise, self.misfit = best.noise, rms(misfits)
        # Slabs that are far from what the others predict, with that prediction.
        self._strays = [
            (self.slabs.rows[one], np.exp(self.slabs.measured[one] + misfits[one]))
            for one in np.flatnonzero(np.abs(misfits) > max(8 * self.noise, 0.01))
        ]
        if self.noise > _ABSURD or len(self._strays) > len(misfits) / 4:
            raise InputError(
                f"no spectrum near the stated one gives these transmissions ({self.misfit:.2g} rms is left "
                "in their logarithm). Are the thicknesses in mm, and the materials and channels right?"
            )

    @property
    def resolved(self) -> float:
        """How many combinations of the parameters the slabs settle."""
        from scipy.optimize import approx_fprime

        slopes = (
            np.atleast_2d(approx_fprime(self._best.values, self._misfits))[:, : self.tube.size] / self.noise
        )
        information = slopes.T @ slopes + np.eye(self.tube.size) / (self._best.width or 1.0) ** 2
        return float(np.trace(np.linalg.solve(information, slopes.T @ slopes)))

    def summary(self) -> str:
        slabs = f"{len(self.slabs.rows)} slab{'s' * (len(self.slabs.rows) > 1)}"
        if not self.parameters.any():
            return f"The stated spectrum is kept: it fits {slabs} to {self.misfit:.2g} rms."
        return (
            f"The spectrum was fitted to {slabs}, whose misfit in log-transmission fell from "
            f"{rms(self._misfits(self._stated)):.2g} to {self.misfit:.2g} rms. They identify about "
            f"{max(self.resolved, 1):.0f} of its {self.tube.size} degrees of freedom; the others stay as "
            "stated."
        )

    def scatter_sentence(self, index: int) -> str:
        share, error = 100 * self.scatter[index], 100 * self._scatter_errors[index]
        if self._has_scatter[index]:
            return f"Scatter is {share:.3g} ± {error:.1g} % of the air signal."
        return (
            f"The slabs cannot identify scatter (to ± {error:.1g} % of the air signal), so the stated "
            f"{share:.3g} % is kept."
        )

    def doubts(self) -> list[str]:
        strays = [
            f"{slab} transmit {slab.transmission:.4g}, but the other "
            f"slabs predict {predicted:.4g}; that slab counts little."
            for slab, predicted in self._strays
        ]
        if self.misfit <= _POOR or len(strays) == 1:
            return strays
        return [
            f"No spectrum near the stated one fits the slabs well: {self.misfit:.2g} rms is left. Check "
            "their materials and thicknesses, and the stated voltage and filters."
        ]

    def _misfits(self, values: Floats) -> Floats:
        return self.slabs.misfits(self.tube.spectra(values[: self.tube.size]), values[self.tube.size :])

    def _likeliest(self, free_scatter: Mask) -> _Candidate:
        """The evidence chooses how far the spectrum is off, if at all, and how noisy the slabs are."""
        candidates = [self._candidate(width, free_scatter) for width in (0.0, *_WIDTHS)]
        return min(candidates, key=lambda candidate: candidate.surprise)

    def _candidate(self, width: float, free_scatter: Mask) -> _Candidate:
        from scipy.optimize import least_squares

        sizes = np.concatenate([np.full(self.tube.size, width), _USUAL_SCATTER * free_scatter])
        free, count = sizes > 0, len(self.slabs.measured)
        is_share = (np.arange(len(sizes)) >= self.tube.size)[free]
        basis = np.diag(sizes)[:, free]
        bounds = [
            np.where(is_share, (end - self._stated[free]) / _USUAL_SCATTER, far) for end, far in _LIMITS
        ]
        moves = np.where(is_share, 0.1 * np.exp(self.slabs.measured.min()) / _USUAL_SCATTER, 0.0).clip(
            *bounds
        )

        def weighted(moves: Floats, noise: float) -> Floats:
            return np.concatenate([_tamed(self._misfits(self._stated + basis @ moves) / noise), moves])

        # A first round with much noise finds the valley that the others descend.
        noise, covariance = 0.03, np.zeros((0, 0))
        for attempt in range(_ROUNDS):
            if free.any():
                found = least_squares(weighted, moves, bounds=bounds, args=(noise,), ftol=1e-4, max_nfev=40)
                moves, covariance = found.x, np.linalg.inv(found.jac.T @ found.jac)
            misfits = self._misfits(self._stated + basis @ moves)
            left = count - len(moves) + np.trace(covariance)
            if attempt < _ROUNDS - 1:
                trust = (_TAILS + 1) / (_TAILS + (misfits / noise) ** 2)
                estimate = np.sqrt((trust @ misfits**2 + _USUAL_NOISE**2) / (max(left, 0) + 1))
                noise = max(estimate, _USUAL_NOISE / 2) if attempt else 3 * _USUAL_NOISE
        chi_squared = np.sum(weighted(moves, noise) ** 2) + (_USUAL_NOISE / noise) ** 2
        surprise = (count + 1) * np.log(noise) + (chi_squared - np.linalg.slogdet(covariance)[1]) / 2
        errors = np.full(len(sizes), _USUAL_SCATTER)
        errors[free] = sizes[free] * np.sqrt(np.diag(covariance))
        return _Candidate(
            surprise + np.log(max(width, 1)), self._stated + basis @ moves, errors, noise, width
        )


def _tamed(scores: Floats) -> Floats:
    """Their squares add up to the χ² of Student's distribution, in which one wrong slab has little say."""
    return np.sign(scores) * np.sqrt((_TAILS + 1) * np.log1p(scores**2 / _TAILS))


def _require_falling(slabs: Sequence[Slab]) -> None:
    for thin, thick in permutations(slabs, 2):
        if thick.transmission > 1.1 * thin.transmission + 1e-3 and all(
            thick.layers_mm.get(name, 0) >= mm for name, mm in thin.layers_mm.items()
        ):
            raise InputError(
                f"{thick} cannot have the transmission {thick.transmission:g} if {thin} have "
                f"{thin.transmission:g}. Is one mistyped, or are they attenuations?"
            )
