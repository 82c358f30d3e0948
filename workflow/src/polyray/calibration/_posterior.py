"""What the evidence and the prior together say of the parameters, in a linear model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polyray._common import Floats, Mask
from polyray.calibration._parameters import Parameters

_ROUNDS, _LONGEST_STEP, _WORTH = 8, 2.0, 50.0
# Each cause's prior is Student's distribution with this many degrees of freedom: gross faults do occur.
_TAILS = 4


@dataclass(frozen=True, eq=False)
class Evidence:
    """Numbers that would be 0 with the right parameters, but for their errors."""

    misfits: Floats
    slopes: Floats  # (misfits, parameters)
    # Their standard deviations, given what a fit leaves of them: the more it leaves, the less they count.
    errors: Callable[[Floats], Floats]
    is_comparable: bool = True  # whether the misfits keep their meaning from one step to the next


def posterior(prior: Parameters, evidence: Sequence[Evidence], at: Floats, lowest: Floats) -> Parameters:
    """The evidence is linearised `at` these values."""
    widths, left = np.ones(len(at)), [np.zeros_like(each.misfits) for each in evidence]
    precision = np.linalg.inv(prior.covariance)
    groups = [prior.of(cause) & ~prior.is_fitted for cause in dict.fromkeys(prior.causes)]
    for _ in range(_ROUNDS):
        information = precision / np.outer(widths, widths)
        pull = information @ prior.mean
        for each, remainder in zip(evidence, left, strict=True):
            weighted = each.slopes.T / each.errors(remainder) ** 2
            information = information + weighted @ each.slopes
            pull = pull + weighted @ (each.slopes @ at - each.misfits)
        mean, covariance = _least(information, pull, lowest), np.linalg.inv(information)
        left = [each.misfits + each.slopes @ (mean - at) for each in evidence]
        for own in groups:
            moved = np.where(own, mean - prior.mean, 0)
            squares = moved @ precision @ moved + (precision * covariance)[np.ix_(own, own)].sum()
            widths[own] = np.sqrt(max((_TAILS + squares) / (_TAILS + own.sum()), 1))
    return replace(prior, mean=mean, covariance=(covariance + covariance.T) / 2)


def _least(information: Floats, pull: Floats, lowest: Floats) -> Floats:
    """The minimum of ½ xᵀ information x - pullᵀ x over x ≥ lowest, by an active set."""
    held = np.zeros(len(pull), bool)
    for _ in range(2 * len(pull)):
        values, free = np.where(held, lowest, 0), ~held
        values[free] = np.linalg.solve(information[np.ix_(free, free)], (pull - information @ values)[free])
        if (values < lowest).any():
            held[np.argmin(values - lowest)] = True
        elif (wants_up := held & (pull > information @ values + 1e-9)).any():
            held[np.argmax(wants_up)] = False
        else:
            break
    return np.maximum(values, lowest)


def trusted(known: Parameters, values: Floats, last: Floats) -> Floats:
    """The step towards the mean: as far as a linear model is of use, and halved if it undoes the last."""
    step = known.mean - values
    swings_back = last @ np.linalg.solve(known.covariance, step) < 0
    return step / max(np.abs(step / (1 + np.abs(values) / 2)).max() / _LONGEST_STEP, 1 + swings_back)


def is_worse(new: Sequence[Evidence], old: Sequence[Evidence]) -> bool:
    """By more than a step towards the prior could be worth."""
    rises = [
        np.sum((after.misfits**2 - before.misfits**2) / before.errors(before.misfits) ** 2)
        for after, before in zip(new, old, strict=True)
        if after.is_comparable
    ]
    return not sum(rises) < _WORTH


def significance(known: Parameters, own: Mask) -> float:
    """How many standard deviations these parameters together are from 0."""
    mean = known.mean[own]
    return float(np.sqrt(mean @ np.linalg.solve(known.covariance[np.ix_(own, own)], mean)))


def stand_out(known: Parameters, prior: Parameters, own: Mask) -> bool:
    """Whether they are further from 0 than noise would put them, but for about one time in 300."""
    block = np.ix_(own, own)
    measured = own.sum() - np.trace(np.linalg.solve(prior.covariance[block], known.covariance[block]))
    return bool(significance(known, own) > np.sqrt(max(measured, 1)) + 2)


def given_zero(known: Parameters, own: Mask) -> Floats:
    """The mean, if these parameters were known to be 0."""
    pull = known.covariance[:, own] @ np.linalg.solve(known.covariance[np.ix_(own, own)], known.mean[own])
    return np.where(own, 0, known.mean - pull)
