"""What `raywise-tv` learns about a scan from a rough fit."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray.operators._internal import on_all_threads
from polyray.solvers._correction import Correction
from polyray.solvers._noise import SAMPLED_RAYS, Noise, estimated_noise
from polyray.solvers._problem import Fit, Problem
from polyray.solvers._ray_weights import typical_weights
from polyray.solvers._residual import ByViews

# The share of a typical ray's WᵀW that is added to every ray's.
_DAMPING = 0.3
# Residuals say little about rays further away than this, as in the shadow of a metal. The prior fills those.
_WIDEST_BRIDGE = 4
_FEW_RAYS = 2**13


@dataclass(frozen=True)
class Tuning:
    """All slabs of a volume share one, to avoid seams."""

    noises: list[Noise]
    typical: Floats  # W (channels, materials) of a typical ray through the object
    robust: bool
    back_offs: int
    strength: float | None = None  # until it has been searched for

    @classmethod
    def for_scan(
        cls, problem: Problem, rough: Fit, back_offs: int, robust: bool, *, is_passing: bool = False
    ) -> "Tuning":
        """The problem's own, or else one estimated from the rough fit; roughly, if it `is_passing`."""
        model = problem.model
        if given := cls.given(problem):
            return given
        samples = _FEW_RAYS if is_passing or problem.is_coarse else SAMPLED_RAYS
        estimate = partial(estimated_noise, robust=robust, samples=samples)
        paths = {
            index: each for each, sharing in zip(rough.paths, model.sharing, strict=True) for index in sharing
        }
        typical = [
            typical_weights(each, model.attenuation, paths[q], problem.thinning)
            for q, each in enumerate(model.channels)
        ]
        return cls(
            noises=on_all_threads(estimate, problem.data, rough.predicted, problem.air_counts),
            typical=np.array(typical),
            robust=robust,
            # Damped steps are stable where plain ones had to back off.
            back_offs=0 if robust else back_offs,
        )

    @classmethod
    def given(cls, problem: Problem) -> "Tuning | None":
        if not (plain := problem.tuning):
            return None
        model = problem.model
        try:
            noises = [Noise(**each) for each in plain["noises"]]
            typical = np.reshape(plain["typical"], (len(model.channels), len(model.materials)))
            values: dict[str, Any] = plain | {"noises": noises, "typical": typical}
            return cls(**values)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                "tuning must be that of a solution with the same channels and materials"
            ) from None

    def plain(self) -> dict[str, Any]:
        return asdict(self) | {"typical": self.typical.tolist()}

    @property
    def levels(self) -> Floats:
        return np.array([noise.level for noise in self.noises])

    @property
    def randomness(self) -> float:
        return float(np.mean([noise.randomness for noise in self.noises]))

    def correction(self, problem: Problem) -> Correction:
        damping = (_DAMPING, self.typical) if self.robust else None
        return Correction(problem.model, None, self.levels, damping, self.back_offs, problem.thinning)

    def step(
        self, problem: Problem, correction: Correction, fit: Fit, expected: list[Floats] | None = None
    ) -> Floats:
        """correction(ρ(g - K(f))). It uses up the fit's paths, if there are any, to renew the weights."""
        if fit.paths:
            correction.renew(fit.paths)
            fit.paths.clear()
        return correction(partial(self.weighted_residual, problem, fit.predicted, expected or fit.predicted))

    def weighted_residual(
        self, problem: Problem, predicted: list[Floats], expected: list[Floats], channel: int
    ) -> ByViews:
        """ρ(g - K(f)) of a channel, with the noise that the `expected` data would have."""
        widest, air = _WIDEST_BRIDGE if self.robust else None, problem.air_counts[channel]

        def in_views(views: slice) -> Floats:
            residual = problem.residual.bridged_in(channel, predicted[channel], views, widest)
            counts = air if air is None or air.ndim < residual.ndim or len(air) == 1 else air[views]
            return self.noises[channel].weighted(residual, expected[channel][views], counts)

        return ByViews(in_views)

    def clipping_later(self, factor: float) -> "Tuning":
        noises = [replace(each, limit=min(factor * each.limit, Noise.limit)) for each in self.noises]
        return replace(self, noises=noises)

    def described(self, strength: float) -> str:
        levels = ", ".join(f"{level:.2g}" for level in self.levels)
        return (
            f"The noise of a typical ray is estimated at {levels} in the channels' log-transmission, and the "
            f"prior's strength set to {strength:.2g}."
        )
