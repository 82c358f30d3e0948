"""`raywise` with an edge-preserving prior, for noisy data. See docs/results/raywise.md."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from polyray._common import Floats
from polyray.geometry._internal import covered_slices
from polyray.operators import ForwardModel
from polyray.solvers._anderson import Anderson
from polyray.solvers._base import Iterate, Iterates, Stop
from polyray.solvers._correction import RENEW_ABOVE, Correction
from polyray.solvers._noise import resampled_noise
from polyray.solvers._options import RaywiseTvOptions
from polyray.solvers._pace import Pace
from polyray.solvers._prior import Prior
from polyray.solvers._problem import Fit, Problem
from polyray.solvers._raywise import Descent
from polyray.solvers._strength import USUAL_STRENGTH, best_strength, searched_block
from polyray.solvers._tuning import Tuning

_QUICK_FALL = 0.5
# More steps would only show whether the data can be fitted exactly, and cone-beam data cannot.
_ROUGH_STEPS_ON_VOLUMES = 3
_NEGLIGIBLE = 1e-10
# If a smaller share of the residual is random, the search changes the strength by a few percent at most.
_HARDLY_RANDOM = 0.02
_PROBE_SEED = 0


def iterates(problem: Problem, options: RaywiseTvOptions) -> Iterates:
    """f ← prox(f + correction(ρ(g - K(f)))), where ρ down-weights rays that are noisy or fit badly."""
    model = problem.model

    # 1. A few plain steps, whose residual shows the noise.
    fit, back_offs = yield from _rough_fit(problem, options)
    if _is_exact(problem, fit, options):
        return Stop("converged", "The data show no noise, so the prior was not needed.")
    tuning = Tuning.for_scan(problem, fit, back_offs, options.is_robust)
    correction = Correction(model, None, tuning.levels, tuning.damping, tuning.back_offs)
    weighted_residual = tuning.weighting(problem, fit)
    prior = Prior(model, tuning, correction.ceiling, options.nonnegative)

    # 2. Those images denoised, and a step from them, which shows how strong the prior should be.
    fit = problem.fit(prior.start(fit.basis))
    yield Iterate(fit.basis, fit.predicted, correction.choices)
    correction.renew(fit.paths)
    step = correction(partial(weighted_residual, fit))
    chosen = tuning.strength or _strength(problem, fit, step, correction, prior, tuning)
    tuning, strength = replace(tuning, strength=chosen), options.strength * chosen
    choices = *correction.choices, tuning.described(strength)

    # 3. Denoising and steps in turn. A shorter step needs a weaker prior to keep the same fixed point.
    pace = Pace(correction.step_length, prior.denoiser.noise, problem.data_norm, _covered(model))
    while True:
        images = prior(pace.advanced(fit.basis, step), strength * pace.length)
        del step  # On a volume, the projection needs its memory.
        fit = pace.kept(fit, problem.fit(images))
        yield Iterate(fit.basis, fit.predicted, choices, tuning.plain())
        if stop := pace.reason_to_stop():
            return stop
        if pace.change > RENEW_ABOVE and fit.paths:
            correction.renew(fit.paths)
        fit = replace(fit, paths=[])
        step = correction(partial(weighted_residual, fit))


def _rough_fit(problem: Problem, options: RaywiseTvOptions) -> Generator[Iterate, None, tuple[Fit, int]]:
    """Plain steps, for as long as they lower the residual quickly; and how often they had to back off."""
    correction = Correction(problem.model)
    descent = Descent(problem, correction, Anderson(0))
    misfits, fewest = descent.misfits, 2 if options.is_robust else 3
    while not descent.reason_to_stop():
        yield Iterate(np.maximum(descent.advance().basis, 0)) if options.nonnegative else descent.advance()
        is_slow = len(misfits) > fewest and misfits[-1] > _QUICK_FALL * misfits[-2]
        if is_slow or (problem.model.grid.slices and len(misfits) > _ROUGH_STEPS_ON_VOLUMES):
            break
    return descent.fit, correction.back_offs


def _covered(model: ForwardModel) -> slice:
    covered = covered_slices(model.grid, (channel.geometry for channel in model.channels))
    slices = np.flatnonzero([] if covered is None else covered)
    return slice(slices[0], slices[-1] + 1) if len(slices) else slice(None)


def _is_exact(problem: Problem, fit: Fit, options: RaywiseTvOptions) -> bool:
    is_allowed = not options.nonnegative or fit.basis.min() >= -_NEGLIGIBLE * fit.basis.max()
    return is_allowed and fit.misfit <= _NEGLIGIBLE * problem.data_norm


def _strength(
    problem: Problem, fit: Fit, step: Floats, correction: Correction, prior: Prior, tuning: Tuning
) -> float:
    """The search assumes random errors, so the less random the residual, the nearer the default strength."""
    if tuning.randomness < _HARDLY_RANDOM:
        return USUAL_STRENGTH
    if tuning.robust:
        residual_of = partial(tuning.weighting(problem, fit), fit)
    else:
        residual_of = partial(problem.bridged_residual, fit)
        step = correction(residual_of)
    block, rng = searched_block(fit.basis), np.random.default_rng(_PROBE_SEED)
    probe = correction(lambda channel: resampled_noise(residual_of(channel), rng))[block].copy()
    best = best_strength(prior.denoiser, fit.basis[block] + step[block], probe)
    return float(best**tuning.randomness * USUAL_STRENGTH ** (1 - tuning.randomness))
