"""Views that did not see the object as the others did: the beam was off or blocked, or the object was out."""

import numpy as np

from polyray._common import Floats, Mask

_FEWEST_VIEWS = 8
# In the mean log-transmission of a view: far more than a tube flickers.
_SMALLEST_JUMP = 0.2


def blocked_views(log_transmission: Floats, dark: Mask, drifts: bool = False) -> Mask:
    """An object's total shadow changes smoothly as it turns, so look for the views between jumps in it.

    Both are (views, rays). `dark` marks the readings that are not above the dark field. If the shadow
    `drifts`, as along a helix, nothing but its jumps counts.
    """
    known = np.isfinite(log_transmission)
    blocked = np.asarray(~known.any(axis=1) & dark.any(axis=1))
    views = np.flatnonzero(known.any(axis=1))
    if len(views) < _FEWEST_VIEWS:
        return blocked
    # Neither the darkness behind metal nor a missing ray may weigh much.
    logs = np.maximum(log_transmission[views], -3)
    logs[dark[views]] = -3
    if not np.isfinite(logs).all():
        logs = np.where(np.isfinite(logs), logs, np.median(np.nan_to_num(logs, posinf=0), axis=0))
    means, brightest = logs.mean(axis=1), np.quantile(logs, 0.98, axis=1)
    steps = np.abs(np.diff(means))
    limit = max(_SMALLEST_JUMP, 8 * np.quantile(steps, 0.6))
    runs = np.split(np.arange(len(views)), np.flatnonzero(steps > limit) + 1)
    if drifts:
        means = np.cumsum([0, *np.where(steps > limit, np.diff(means), 0)])
    # The sound views are the most of those that are as bright as any.
    lit = np.array([np.median(brightest[run]) for run in runs])
    is_lit = lit > min(lit.max(), 0) - _SMALLEST_JUMP
    candidates = np.concatenate([run for run, bright in zip(runs, is_lit, strict=True) if bright])
    if len(candidates) < 0.1 * len(views):
        candidates = np.arange(len(views))
    usual = np.median(means[candidates])
    for run in runs * (len(runs) > 1):
        blocked[views[run]] = abs(np.median(means[run]) - usual) > 0.75 * limit
    return blocked
