"""Counts above each threshold that are read as counts between thresholds, or the reverse."""

from collections.abc import Iterator, Sequence

import numpy as np

from polyray._common import Floats
from polyray.operators import Channel
from polyray.scan import Finding
from polyray.scan._internal import warning

# As logarithms of the ratios between bins. Spectra are rarely right to better than the first.
_CLEARLY_OFF, _CLOSER = 0.15, 0.4


def threshold_warnings(
    bins: Sequence[Channel],
    slices: Sequence[Floats],
    air_counts: Sequence[Floats | None],
    *,
    cumulative: bool,
) -> Iterator[Finding]:
    """For all bins of one detector, with the log-transmission of a slice of each."""
    expected = np.array([bin_.spectrum.flux().mean() for bin_ in bins])
    flats = np.array([np.nan if air is None else np.mean(air) for air in air_counts])
    if cumulative:
        if _fits_better(_above(flats), expected, than=_above(expected)):
            yield warning(
                "not-cumulative",
                "the flats look like counts between the thresholds already; remove `cumulative: true`.",
            )
    elif (np.diff(flats) < 0).all() and _fits_better(flats, _above(expected), than=expected):
        yield warning(
            "cumulative",
            f"the flats look like counts above each threshold: they fall as {_ratios(flats)}, where bins "
            f"between the thresholds would give {_ratios(expected)}. If so, set `cumulative: true` in "
            "its data.",
        )
    elif _share_photons(slices, _above(expected)):
        yield warning(
            "cumulative",
            "the bins' noise shows that they share photons, as counts above each threshold do. Give the "
            "counts with their flats, and set `cumulative: true` in its data.",
        )


def _above(bins: Floats) -> Floats:
    return np.cumsum(bins[::-1])[::-1]


def _ratios(levels: Floats) -> str:
    return " : ".join(f"{level / levels[0]:.2g}" for level in levels)


def _fits_better(flats: Floats, rival: Floats, *, than: Floats) -> bool:
    near, far = (np.ptp(np.log(flats / levels)) for levels in (rival, than))
    return bool(far > _CLEARLY_OFF and near < _CLOSER * far)


def _share_photons(slices: Sequence[Floats], above: Floats) -> bool:
    """Whether neighbouring bins' noise in air correlates as it does if one's photons include the other's."""
    depths = [np.abs(logs).mean(axis=0) for logs in slices]
    in_air = np.all([depth < 0.1 * np.nanmax(depth, initial=0) for depth in depths], axis=0)
    # Differences in both directions drop the flicker and the rings, which all bins share.
    details = np.array([np.diff(np.diff(logs[:, in_air], axis=0), axis=1).ravel() for logs in slices])
    if details.shape[1] < 500 or np.quantile(np.abs(details), 0.25, axis=1).min() < 1e-6:
        return False
    # By their signs, so that an edge that strays into the air counts for little.
    agreement = np.mean(np.sign(details[1:] * details[:-1]), axis=1)
    correlations = np.sin(np.pi / 2 * agreement)
    return bool((correlations > np.maximum(0.75 * np.sqrt(above[1:] / above[:-1]), 0.2)).all())
