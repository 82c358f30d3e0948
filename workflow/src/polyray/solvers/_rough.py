"""The first images of `raywise-tv`, which no prior has smoothed yet."""

from collections.abc import Generator

import numpy as np

from polyray._common import Floats
from polyray.operators._internal import in_pieces
from polyray.solvers._anderson import Anderson
from polyray.solvers._base import Iterate
from polyray.solvers._coarse import around, telling_slices
from polyray.solvers._correction import Correction
from polyray.solvers._options import RaywiseTvOptions
from polyray.solvers._problem import Fit, Problem
from polyray.solvers._raywise import Descent
from polyray.solvers._tuning import Tuning

_QUICK_FALL = 0.5
# More steps would only show whether the data can be fitted exactly, and cone-beam data cannot.
_STEPS_ON_VOLUMES = 3
_NEGLIGIBLE = 1e-10
# So close a fit hides the residual that the prior will leave at edges. Clipping that would soften them, and
# take contrast from what they enclose.
_ROOM_FOR_EDGES = 1.15
# Times the second difference, along z and within a slice. FDK makes up for most of the blur in a slice.
_SHARPENING = 0.2, 0.06


def plain_steps(problem: Problem, options: RaywiseTvOptions) -> Generator[Iterate, None, tuple[Fit, int]]:
    """For as long as they lower the residual quickly. Returns the fit, and how often they had to back off."""
    correction = Correction(problem.model)
    descent = Descent(problem, correction, Anderson(0))
    misfits, fewest = descent.misfits, 2 if options.is_robust else 3
    while not descent.reason_to_stop():
        yield Iterate(np.maximum(descent.advance().basis, 0)) if options.nonnegative else descent.advance()
        is_slow = len(misfits) > fewest and misfits[-1] > _QUICK_FALL * misfits[-2]
        if is_slow or (problem.model.grid.slices and len(misfits) > _STEPS_ON_VOLUMES):
            break
    return descent.fit, correction.back_offs


def is_exact(problem: Problem, fit: Fit, options: RaywiseTvOptions) -> bool:
    is_allowed = not options.nonnegative or fit.basis.min() >= -_NEGLIGIBLE * fit.basis.max()
    return is_allowed and fit.misfit <= _NEGLIGIBLE * problem.data_norm


def sharp_step(problem: Problem, smooth: Floats, options: RaywiseTvOptions) -> tuple[Floats, Tuning]:
    """The volume one step beyond a `smooth` one that lacks only fine detail, and the tuning for it."""
    step, tuning = _step_from(problem, smooth, options)
    if not problem.tuning:
        # That detail was taken for noise. A few slices that are fitted closely tell as much as all.
        part, slices = around(problem, telling_slices(smooth))
        close = smooth[:, slices] + step[:, slices]
        close += _step_from(part, close, options)[0]
        tuning = Tuning.for_scan(part, part.fit(close), 0, options.is_robust).clipping_later(_ROOM_FOR_EDGES)
    return _sharpened(step) + smooth, tuning


def _step_from(problem: Problem, basis: Floats, options: RaywiseTvOptions) -> tuple[Floats, Tuning]:
    fit = problem.fit(basis)
    tuning = Tuning.for_scan(problem, fit, 0, options.is_robust, is_passing=True)
    # The edges that are lacking must not be clipped like outliers.
    return tuning.clipping_later(np.inf).step(problem, tuning.correction(problem), fit), tuning


def _sharpened(step: Floats) -> Floats:
    """With the fine detail that interpolation takes from a step, and that later steps would restore."""
    (along_z, across), sharp, last = _SHARPENING, np.empty_like(step), step.shape[1] - 1

    def fill(at: int, _: int) -> None:
        own, out = step[:, at], sharp[:, at]
        out[...] = own + along_z * (2 * own - step[:, max(at - 1, 0)] - step[:, min(at + 1, last)])
        for values, sums in ((own, out), (own.swapaxes(1, 2), out.swapaxes(1, 2))):
            flow = across * np.diff(values)
            sums[..., :-1] -= flow
            sums[..., 1:] += flow

    in_pieces(fill, last + 1, 1)
    return sharp
