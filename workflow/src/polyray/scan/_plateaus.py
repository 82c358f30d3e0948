"""Readings that were cut off at a limit, and so say only that the truth lies beyond it."""

import numpy as np

from polyray._common import Floats, Mask

# The top of a converter's range, also if its bits are shifted to fill sixteen.
_FULL_SCALES = {2**bits - 1 for bits in range(10, 33)} | {2**16 - 2**spare for spare in range(1, 7)}
_FEWEST_RAYS, _FEWEST_VIEWS = 16, 3
# A plateau holds this many times the readings of any level near it. A centred disc repeats every level alike.
_PILE_UP = 3
# Further below the flat, it is the flat that is wrong.
_DIMMEST_LOG = -1.6


def clipped(values: Floats, log_transmission: Floats, usable: Mask) -> Mask:
    """The rays on a plateau at the dark end: a floor under the counts, or a ceiling on the attenuation."""
    plateau = _plateau(values, log_transmission, usable, bright=False)
    if not plateau.any():
        return plateau
    # Where zeros were kept, the lowest count is a measurement, however often it occurs.
    zeros = np.count_nonzero(np.isfinite(values) & ~np.isfinite(log_transmission) & _beside(plateau))
    is_dark = np.median(log_transmission[plateau]) < -0.5
    return plateau & (is_dark and zeros < 0.02 * plateau.sum())


def saturated(values: Floats, log_transmission: Floats, usable: Mask, *, are_counts: bool) -> Mask:
    """The rays on a plateau at the bright end. If it reads as air it is, unless at full scale."""
    plateau = _plateau(values, log_transmission, usable, bright=True)
    if not plateau.any():
        return plateau
    level, top = float(np.median(log_transmission[plateau])), float(values[plateau][0])
    if are_counts and top in _FULL_SCALES:
        return plateau
    if not _DIMMEST_LOG < level < -0.02:
        return np.zeros_like(plateau)
    stride = _stride(values)
    others = (usable & ~plateau).ravel()[::stride]
    readings, depths = values.ravel()[::stride][others], level - log_transmission.ravel()[::stride][others]
    if are_counts and (readings == np.round(readings)).all():
        return plateau
    # Simulated air under too large a flat is a plateau too. But a cut leaves the readings just below it
    # evenly spread, and an object's edge does not.
    width = min(-float(level), float(np.median(depths))) / 2
    counts = np.histogram(depths, 4, (0, max(width, 1e-9)))[0]
    return plateau & (width > 0.05 and counts.min() > 0.45 * counts.max() > 4)


def _stride(values: Floats) -> int:
    """Odd, so that a sample of a volume meets all of its columns."""
    return max(values.size // 1_000_000, 1) | 1


def _plateau(values: Floats, log_transmission: Floats, usable: Mask, *, bright: bool) -> Mask:
    nothing = np.zeros(values.shape, dtype=bool)
    stride = _stride(values)
    kept = usable.ravel()[::stride]
    sample, logs = values.ravel()[::stride][kept], log_transmission.ravel()[::stride][kept]
    if sample.size == 0:
        return nothing
    # Attenuation falls as the other kinds of values rise.
    sign = 1 if (sample[logs.argmax()] >= sample[logs.argmin()]) == bright else -1
    outwards = sign * sample
    limit = outwards.max()
    tolerance = 1e-6 * abs(limit) + 1e-300
    ties = np.count_nonzero(outwards >= limit - tolerance)
    # The other end may be a plateau too, or air.
    inner = outwards[outwards > outwards.min() + 1e-6 * abs(outwards.min())]
    if ties * stride < _FEWEST_RAYS or not 4 <= ties < inner.size:
        return nothing
    near = min(4 * ties, inner.size)
    below = np.sort(np.partition(inner, -near)[-near:])[:-ties]
    ends = np.searchsorted(below, below + 1e-6 * np.abs(below), side="right")
    if ties <= _PILE_UP * (ends - np.arange(len(below))).max():
        return nothing
    plateau = usable & (values >= sign * limit - tolerance) & (values <= sign * limit + tolerance)
    return plateau if plateau.reshape(len(values), -1).any(axis=1).sum() >= _FEWEST_VIEWS else nothing


def _beside(rays: Mask) -> Mask:
    return np.roll(rays, 1, axis=-1) | np.roll(rays, -1, axis=-1)
