"""A volume in overlapping slabs along z: where to cut it, and how to join what was solved apart."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from polyray._common import Floats
from polyray.solvers._solution import METRICS, Solution

# Neighbouring slabs are blended over this many shared slices.
OVERLAP = 6
# More slabs are about equal as they come, but for the last.
_MOST_BALANCED = 12
_WORST_FIRST = ("diverged", "stalled", "limit", "converged")


def cut(slices: int, cost: Callable[[range], float], limit: float) -> list[range]:
    """The fewest slabs, of about equal cost, that each cost at most `limit`; none if that is impossible."""
    slabs, too_low = _filled(slices, cost, limit), 0.0
    while 1 < len(slabs) <= _MOST_BALANCED and limit - too_low > 0.005 * limit:
        level = (too_low + limit) / 2
        if len(trial := _filled(slices, cost, level)) == len(slabs):
            slabs, limit = trial, level
        else:
            too_low = level
    return slabs


def thinnest(slices: int) -> list[range]:
    """The thinnest possible slab at every position. A limit that allows all of these can be met."""
    thickness = min(2 * OVERLAP, slices)
    return [range(start, start + thickness) for start in range(slices - thickness + 1)]


def _filled(slices: int, cost: Callable[[range], float], limit: float) -> list[range]:
    slabs: list[range] = []
    while not slabs or slabs[-1].stop < slices:
        start = slabs[-1].stop - OVERLAP if slabs else 0
        candidates = [range(start, stop) for stop in range(min(start + 2 * OVERLAP, slices), slices + 1)]
        if not (affordable := bisect_right(candidates, limit, key=cost)):
            return []
        slabs.append(candidates[affordable - 1])
    return slabs


def blended(slabs: Sequence[range], solved: Iterable[Iterable[Floats]]) -> Iterator[Floats]:
    """The volume's slices in order, from those of each slab."""
    waiting: dict[int, Floats] = {}
    for slab, slices in zip(slabs, solved, strict=True):
        for at, share, values in zip(slab, _shares(slab, slabs[-1].stop), slices, strict=True):
            waiting[at] = waiting.get(at, 0) + float(share) * values
            if at < slab.stop - OVERLAP or slab is slabs[-1]:
                yield waiting.pop(at)


def joined(slabs: Sequence[range], parts: Sequence[Solution], norms: Floats, first: int) -> Solution:
    """How the slabs ended together, given the norms of their data. The rest is as in the `first`."""
    worst = min(range(len(parts)), key=lambda index: _WORST_FIRST.index(parts[index].status))
    slab = slabs[worst]
    reason = f"Slab {worst + 1} of {len(slabs)} (slices {slab[0]} to {slab[-1]}): {parts[worst].reason}"
    if parts[worst].status == "converged":
        reason = f"All {len(slabs)} slabs converged."
    elif others := sum(part.status != "converged" for part in parts) - 1:
        reason += f" {others} more of the slabs did not converge."
    metrics = _metrics([part.metrics for part in parts], norms)
    return replace(parts[first], metrics=metrics, status=parts[worst].status, reason=reason)


def _shares(slab: range, slices: int) -> Floats:
    shares, rising = np.ones(len(slab)), np.sin(np.pi / 2 * (np.arange(OVERLAP) + 0.5) / OVERLAP) ** 2
    if slab.start > 0:
        shares[:OVERLAP] *= rising
    if slab.stop < slices:
        shares[-OVERLAP:] *= 1 - rising
    return shares


def _metrics(tables: list[dict[str, Floats]], norms: Floats) -> dict[str, Floats]:
    """Metrics as if the slabs had run in parallel, each stopping when done, and weighted by their data."""
    steps = np.arange(max(len(table["iteration"]) for table in tables))
    weights = norms**2 / (norms @ norms or 1.0)
    metrics = {name: np.full(len(steps), np.nan) for name in METRICS} | {"iteration": steps.astype(float)}
    metrics["seconds"] = np.sum([table["seconds"].take(steps, mode="clip") for table in tables], axis=0)
    for name in ("re_g", "delta_f", "delta_g"):
        values = np.array([table[name].take(steps, mode="clip") for table in tables])
        if name != "re_g":
            values[steps > np.array([[table["iteration"][-1]] for table in tables])] = 0.0
        metrics[name] = np.sqrt(weights[weights > 0] @ values[weights > 0] ** 2)
    return metrics
