"""`raywise` with an edge-preserving prior, for noisy data. See docs/results/raywise.md."""

from dataclasses import replace
from itertools import islice

import numpy as np

from polyray._common import Floats
from polyray.geometry._internal import regridded
from polyray.solvers._base import Iterate, Iterates, Stop
from polyray.solvers._coarse import coarser, lightened
from polyray.solvers._correction import has_moved_far
from polyray.solvers._large import is_fine, is_large
from polyray.solvers._options import RaywiseTvOptions
from polyray.solvers._pace import Pace
from polyray.solvers._prior import USUAL_STRENGTH, Prior
from polyray.solvers._problem import Problem
from polyray.solvers._rough import is_exact, plain_steps, sharp_step
from polyray.solvers._strength import chosen_strength
from polyray.solvers._tuning import Tuning

# On the coarsest grid, and on each above it: the start of a fine grid is worth more.
_COARSEST_ITERATIONS, _REFINING_ITERATIONS, _BEFORE_A_FINE_GRID = 6, 2, 4
_FROM_A_START = 30  # which may be worse than none


def iterates(problem: Problem, options: RaywiseTvOptions) -> Iterates:
    """f ← prox(f + correction(ρ(g - K(f)))), where ρ down-weights rays that are noisy or fit badly.

    A volume has memory for only one of each array, so each is deleted before its successor is made.
    """
    model, expected = problem.model, None

    # 1. Rough images, whose residual shows the noise: from a coarser grid, or else from a few plain steps.
    if is_large(model.grid):
        # Inside surroundings, the start comes from a coarse grid already.
        images = problem.start if model.surroundings else None
        images = _from_coarser(problem, options) if images is None else images
        problem = lightened(problem, images)
        images, tuning = sharp_step(problem, images, options)
    else:
        fit, back_offs = yield from plain_steps(problem, options)
        if is_exact(problem, fit, options):
            return Stop("converged", "The data show no noise, so the prior was not needed.")
        images, tuning = fit.basis, Tuning.for_scan(problem, fit, back_offs, options.is_robust)
        # Behind metal the rough fit is far off, so a robust ρ expects the noise of the latest one.
        expected = None if tuning.robust else fit.predicted
    correction = tuning.correction(problem)
    prior = Prior(model, tuning, correction.ceiling, options.nonnegative)

    # 2. Those images denoised, and a step from them, which shows how strong the prior should be.
    images = prior.start(images)
    if is_large(model.grid):
        correction.confine(prior.confine(images, tuning.typical[0]))
    fit = problem.fit(images)
    yield Iterate(images, fit.predicted, correction.choices)
    step, misfit = tuning.step(problem, correction, fit, expected), fit.misfit
    fit = replace(fit, predicted=[]) if is_large(model.grid) else fit
    # With voxels twice as large, half the strength takes as much contrast.
    chosen = USUAL_STRENGTH / 2 if problem.is_coarse else tuning.strength
    chosen = chosen or chosen_strength(problem, fit, step, prior.denoiser, tuning, correction)
    tuning, strength = replace(tuning, strength=chosen), options.strength * chosen
    choices = *correction.choices, tuning.described(strength)

    # 3. Denoising and steps in turn. A shorter step needs a weaker prior to keep the same fixed point.
    pace = Pace(correction.step_length, prior, problem)
    while True:
        del fit
        trial = prior(pace.advanced(images, step), strength * pace.length)
        del step
        fit = problem.fit(trial, with_paths=has_moved_far(images, trial))
        if not pace.accepts(images, misfit, fit):
            fit = problem.fit(images, with_paths=False)
        images, misfit = fit.basis, fit.misfit
        yield Iterate(images, fit.predicted, choices, tuning.plain())
        if stop := pace.reason_to_stop():
            return stop
        step = tuning.step(problem, correction, fit, expected)


def _from_coarser(problem: Problem, options: RaywiseTvOptions) -> Floats:
    coarse = coarser(problem)
    coarsest = _COARSEST_ITERATIONS if problem.start is None else _FROM_A_START
    refining = _BEFORE_A_FINE_GRID if is_fine(problem.model.grid) else _REFINING_ITERATIONS
    count = refining if is_large(coarse.model.grid) else coarsest
    basis = np.zeros(coarse.model.image_shape, coarse.model.dtype)
    for iterate in islice(iterates(coarse, options), count):
        basis = iterate.basis
    return regridded(basis, coarse.model.grid, problem.model.grid, linear=True)
