"""`raywise` with an edge-preserving prior, for noisy data. See docs/results/raywise.md."""

from collections import deque
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from polyray._common import Floats
from polyray.geometry._internal import covered_slices
from polyray.operators import ForwardModel
from polyray.solvers._anderson import Anderson
from polyray.solvers._base import Iterate, Iterates, Stop
from polyray.solvers._coarse import around, coarser, interpolated, is_large, sharpened, with_fewer_energies
from polyray.solvers._correction import Correction, has_moved_far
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
# On the coarsest grid, and on each between it and the final one.
_COARSEST_ITERATIONS, _REFINING_ITERATIONS = 8, 2


def iterates(problem: Problem, options: RaywiseTvOptions, *, is_final: bool = True) -> Iterates:
    """f ← prox(f + correction(ρ(g - K(f)))), where ρ down-weights rays that are noisy or fit badly."""
    model = problem.model

    # 1. Rough images, whose residual shows the noise: from a coarser grid, or else from a few plain steps.
    if is_large(model.grid):
        (problem, rough, tuning), expected = _coarse_start(problem, options), None
    else:
        fit, back_offs = yield from _rough_fit(problem, options)
        if _is_exact(problem, fit, options):
            return Stop("converged", "The data show no noise, so the prior was not needed.")
        rough, tuning = fit.basis, Tuning.for_scan(problem, fit, back_offs, options.is_robust)
        # Behind metal the rough fit is far off, so a robust ρ expects the noise of the latest one.
        expected = None if tuning.robust else fit.predicted
        del fit
    correction = tuning.correction(problem.model)
    prior = Prior(model, tuning, correction.ceiling, options.nonnegative)

    # 2. Those images denoised, and a step from them, which shows how strong the prior should be.
    rough = prior.start(rough)
    if is_large(model.grid):
        correction.confine(prior.confine(rough, tuning.typical))
    fit = problem.fit(rough)
    del rough
    yield Iterate(fit.basis, fit.predicted, correction.choices)
    step = tuning.step(problem, correction, fit, expected)
    chosen = tuning.strength or (
        _strength(problem, fit, step, correction, prior, tuning) if is_final else USUAL_STRENGTH
    )
    tuning, strength = replace(tuning, strength=chosen), options.strength * chosen
    choices = *correction.choices, tuning.described(strength)

    # 3. Denoising and steps in turn. A shorter step needs a weaker prior to keep the same fixed point.
    pace = Pace(correction.step_length, prior, problem.data_norm, _covered(model), is_large(model.grid))
    while True:
        before, misfit = fit.basis, fit.misfit
        del fit  # On a volume, the next one needs its memory.
        images = prior(pace.advanced(before, step), strength * pace.length)
        del step
        fit = problem.fit(images, with_paths=has_moved_far(before, images))
        if not pace.accepts(before, misfit, fit):
            fit = problem.fit(before, with_paths=False)
        del before
        yield Iterate(fit.basis, fit.predicted, choices, tuning.plain())
        if stop := pace.reason_to_stop():
            return stop
        step = tuning.step(problem, correction, fit, expected)


def _coarse_start(problem: Problem, options: RaywiseTvOptions) -> tuple[Problem, Floats, Tuning]:
    """The problem with few energies, images one step beyond those of a coarser grid, and their tuning."""
    smooth = _from_coarser(problem, options) if problem.start is None else problem.start
    problem = with_fewer_energies(problem, smooth)
    fit = problem.fit(smooth)
    # The edges that the coarse grid lacks must not be clipped like outliers.
    tuning = Tuning.for_scan(problem, fit, 0, options.is_robust).unclipped()
    step = tuning.step(problem, tuning.correction(problem.model), fit)
    del fit
    if not problem.tuning:
        # A few slices tell as much about the noise as all.
        sample, slices = around(problem, searched_block(smooth)[1])
        tuning = Tuning.for_scan(
            sample, sample.fit(smooth[:, slices] + step[:, slices]), 0, options.is_robust
        )
    return problem, sharpened(step) + smooth, Tuning.given(problem) or tuning


def _from_coarser(problem: Problem, options: RaywiseTvOptions) -> Floats:
    coarse = coarser(problem)
    count = _REFINING_ITERATIONS if is_large(coarse.model.grid) else _COARSEST_ITERATIONS
    (last,) = deque(islice(iterates(coarse, options, is_final=False), count), maxlen=1)
    return interpolated(last.basis, coarse.model.grid, problem.model.grid)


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
    block, rng = searched_block(fit.basis), np.random.default_rng(_PROBE_SEED)
    noisy = fit.basis[block] + step[block]
    if is_large(problem.model.grid):
        problem, slices = around(problem, block[1])
        block = slice(None), slice(block[1].start - slices.start, block[1].stop - slices.start)
        fit, correction = problem.fit(fit.basis[:, slices]), tuning.correction(problem.model)
        correction.renew(fit.paths)
    if tuning.robust:
        residual_of = partial(tuning.weighted_residual, problem, fit.predicted, fit.predicted)
    else:
        residual_of = partial(problem.bridged_residual, fit)
        noisy = fit.basis[block] + correction(residual_of)[block]
    probe = correction(lambda channel: resampled_noise(residual_of(channel)[:], rng))[block].copy()
    best = best_strength(prior.denoiser, noisy, probe)
    return float(best**tuning.randomness * USUAL_STRENGTH ** (1 - tuning.randomness))
