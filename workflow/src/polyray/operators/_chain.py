"""From a channel's line integrals to its data: the spectral sum, and then each stage in turn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from polyray._common import Floats
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._stages import Stage

if TYPE_CHECKING:  # A `Channel` needs this module, and a job that only reads one must not load Numba.
    from polyray.operators._spectral_sum import SpectralSum

_ALL = slice(None)
_RAYS_PER_PIECE = 32768
# Signals are held within e^±this, which single precision can sum. Beyond it, a ray's own signal decides.
_LOG_RANGE = 75.0


class Chain:
    """K = ln(stages(T)), where ln T is the spectral sum. With `views`, the line integrals hold only those."""

    def __init__(self, spectral_sum: "SpectralSum", stages: Sequence[Stage] = ()) -> None:
        self.spectral_sum, self.stages = spectral_sum, stages

    def __call__(self, line_integrals: Floats, views: slice = _ALL, out: Floats | None = None) -> Floats:
        return through(self.stages, self.spectral_sum(line_integrals, views, out), views)

    def with_weights(
        self, line_integrals: Floats, out: Floats | None = None, views: slice = _ALL
    ) -> tuple[Floats, Floats]:
        """K and the paper's w_dj = ∂K_j/∂l_dj. They leave out what glare takes to other rays."""
        logs, weights = self.spectral_sum.with_weights(line_integrals, out, views)
        return through(self.stages, logs, views, weights), weights

    def derivative(self, line_integrals: Floats, views: slice = _ALL) -> "Derivative":
        """The exact one."""
        if not any(stage.mixes_rays for stage in self.stages):
            return Derivative(self.with_weights(line_integrals, views=views)[1])
        logs, weights = self.spectral_sum.with_weights(line_integrals, views=views)
        weights *= _signal(logs)
        return Derivative(weights, self.stages, views, 1 / _signal(through(self.stages, logs, views)))


@dataclass(frozen=True)
class Derivative:
    """δl ↦ scale · stages'(Σ_d w_d δl_d). Stages that act ray by ray are part of the `weights` w."""

    weights: Floats
    stages: Sequence[Stage] = ()
    views: slice | None = None
    scale: Floats | float = 1.0

    def __call__(self, moved: Floats) -> Floats:
        change = np.einsum("d...,d...->...", self.weights, moved)
        for stage in self.stages:
            change = stage.derivative(change, self.views or _ALL)
        return change * self.scale if self.stages else change

    def adjoint(self, values: Floats) -> Floats:
        values = values * self.scale if self.stages else values
        for stage in reversed(self.stages):
            values = stage.adjoint(values, self.views or _ALL)
        return self.weights * values


def through(
    stages: Sequence[Stage], logs: Floats, views: slice = _ALL, weights: Floats | None = None
) -> Floats:
    """Turns ln T into K in place, and the spectral sum's `weights` into those of K."""

    def work(start: int, stop: int) -> None:
        own = slice((views.start or 0) + start, (views.start or 0) + stop)
        signal = _signal(logs[start:stop])
        for stage in stages:
            signal = stage(signal, own)
        passed = math.prod(stage.passed(own, logs.dtype) for stage in stages)
        direct = logs[start:stop] + np.log(passed, dtype=logs.dtype)
        # Where the signal was held up by the floor alone, nothing but the ray's own arrives.
        is_direct = (direct > _LOG_RANGE / 2) | (signal < math.exp(-_LOG_RANGE * 2 / 3))
        logs[start:stop] = np.where(is_direct, direct, np.log(signal))
        if weights is not None:
            weights[:, start:stop] *= np.exp(direct - logs[start:stop])

    if stages:
        in_pieces(work, len(logs), max(1, _RAYS_PER_PIECE // logs[0].size))
    return logs


def undone(stages: Sequence[Stage], data: Floats) -> Floats:
    """ln T from K; NaN where the data are no brighter than what the stages add."""
    if not stages:
        return data
    logs = np.full_like(data, np.nan)

    def work(start: int, stop: int) -> None:
        signal = np.exp(data[start:stop])
        for stage in reversed(stages):
            signal = stage.undo(signal, slice(start, stop))
        np.log(signal, out=logs[start:stop], where=signal > 0)

    in_pieces(work, len(data), max(1, _RAYS_PER_PIECE // data[0].size))
    return logs


def _signal(logs: Floats) -> Floats:
    return np.exp(np.clip(logs, -_LOG_RANGE, _LOG_RANGE))
