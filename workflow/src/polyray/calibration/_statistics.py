"""Averages that pass over missing rays and wild ones."""

import numpy as np
from scipy.special import ndtri

from polyray._common import Floats, Mask


def spread(deviations: Floats, bulk: float = 0.5) -> float:
    """The standard deviation of values that scatter around zero, judged by this share of the smallest."""
    finite = deviations[np.isfinite(deviations)]
    return float(np.quantile(np.abs(finite), bulk) / ndtri(0.5 + bulk / 2)) if finite.size else 0.0


def finite_mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean(dtype=float)) if known.size else np.nan


def finite_quantile(values: Floats, share: float) -> Floats:
    """Along the first axis, passing over NaN. NumPy's own loops over the other axes in Python."""
    places = (share * np.isfinite(values).sum(axis=0, keepdims=True)).astype(np.int64)
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)[0]


def rms(values: Floats) -> float:
    return float(np.sqrt(finite_mean(values**2)))


def mean_where(values: Floats, counted: Mask, axis: int | tuple[int, ...]) -> Floats:
    """NaN where nothing is counted."""
    with np.errstate(invalid="ignore"):
        return np.sum(values, axis=axis, where=counted, dtype=np.float64) / counted.sum(axis=axis)


def filled(values: Floats) -> Floats:
    """A copy with missing values interpolated along the last axis. Lines with no value at all stay NaN."""
    result = np.array(values, order="C")
    lines, places = result.reshape(-1, result.shape[-1]), np.arange(result.shape[-1])
    known = np.isfinite(lines)
    for index in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        lines[index] = np.interp(places, places[known[index]], lines[index, known[index]])
    lines[~known.any(axis=1)] = np.nan
    return result
