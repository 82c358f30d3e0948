"""Channels that were given each other's data or spectra. The solver fits those well, with wrong images."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Geometry
from polyray.operators import Channel, ForwardModel
from polyray.scan import Finding
from polyray.scan._internal import warning


def mixup_warnings(model: ForwardModel, log_transmissions: Sequence[Floats]) -> Iterator[Finding]:
    # A sample of a panel's rows is enough.
    samples = [
        logs if logs.ndim == 2 else logs[:, :: max(logs.shape[1] // 8, 1)] for logs in log_transmissions
    ]
    measured = list(zip(model.channels, samples, strict=True))
    for pair in combinations(measured, 2):
        names = f"Channels '{pair[0][0].name}' and '{pair[1][0].name}'"
        (soft, soft_logs), (hard, hard_logs) = sorted(pair, key=lambda one: _mean_kev(one[0], model))
        if _are_copies(soft_logs, hard_logs):
            yield warning("same-data", f"{names} hold the same data; check their `file`, `key` and `views`.")
        elif (
            _mean_kev(hard, model) > 1.1 * _mean_kev(soft, model)
            and np.array_equal(soft.geometry.axis_distances_cm, hard.geometry.axis_distances_cm)
            and _see_the_same(soft.geometry, hard.geometry)
            and soft_logs.shape[1:] == hard_logs.shape[1:]
            and max(np.isnan(logs).mean() for logs in (soft_logs, hard_logs)) < 0.05
            and -np.nanmean(hard_logs) > 1.05 * max(-np.nanmean(soft_logs), 0.05)
        ):
            yield warning(
                "swapped-channels",
                f"{names}: '{hard.name}' has the harder spectrum, but is attenuated more. Unless a "
                "K-edge explains that, their spectra or data are swapped.",
            )


def _see_the_same(first: Geometry, second: Geometry) -> bool:
    """Whether two cones run between the same heights, to about a row."""
    if not (isinstance(first, ConeBeam) and isinstance(second, ConeBeam)):
        return True
    ends = [np.quantile(cone.heights_cm, [0, 1]) for cone in (first, second)]
    return bool(np.ptp(ends, axis=0).max() < first.axis_row_pitch_cm)


def _mean_kev(channel: Channel, model: ForwardModel) -> float:
    photons = channel.spectrum.table.reshape(-1, len(model.energies_kev)).sum(axis=0)
    return float(np.average(model.energies_kev, weights=photons))


def _are_copies(first: Floats, second: Floats) -> bool:
    """Whether two log-transmissions show an object, and differ only by the level of their flats."""
    if first.shape != second.shape:
        return False
    rounding = max(1e-9, 100 * float(np.finfo(first.dtype).eps))
    both = np.isfinite(first) & np.isfinite(second)
    return bool(both.any() and np.ptp(first[both] - second[both]) < rounding * np.ptp(first[both]))
