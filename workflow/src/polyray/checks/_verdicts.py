"""All checks of a loaded scan, before and after the solver."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from polyray._common import Floats, InputError, Mask
from polyray._config import ChannelConfig, ScanConfig
from polyray.calibration._internal import Sinogram, find_outliers, plane
from polyray.checks._consistency import geometry_warnings, tilt_warnings
from polyray.checks._coverage import unmeasured_lines
from polyray.checks._densities import Matter, noise_advice, unit_advice, unit_warnings
from polyray.checks._residuals import ChannelFit, structure_warnings
from polyray.checks._thresholds import threshold_warnings
from polyray.checks._turned import turn_warnings
from polyray.geometry import ConeBeam

if TYPE_CHECKING:
    from polyray.io._internal import Scan
    from polyray.solvers import Solution

# Outliers are counted on this many rows of a panel.
_OUTLIER_ROWS = 8


def data_warnings(scan: "Scan", config: ScanConfig) -> list[str]:
    """What the data say against their description. Raises InputError if lost views leave too short an arc."""
    found: dict[str, list[str]] = {}  # the channels that each sentence is about
    sound: dict[str, Sinogram] = {}
    outliers = cache(lambda index: find_outliers(_central_rows(scan.data[index])))
    first = 0
    for name, described in config.channels.items():
        bins = range(first, first := first + len(described.bins))
        try:
            sentences = list(_reading_warnings(scan, bins, described, config, outliers))
            about_rays, sinogram = _ray_warnings(scan, bins, described, outliers)
        except InputError as error:
            raise InputError(f"channel '{name}': {error}") from error
        for sentence in sentences + about_rays:
            found.setdefault(sentence, []).append(f"'{name}'")
        if sinogram and not about_rays:
            sound[name] = sinogram
    warnings = [
        f"Channel{'s' * (len(names) > 1)} {', '.join(names)}: {text}" for text, names in found.items()
    ]
    return warnings + (turn_warnings(sound, scan.model.grid.pixel_cm) if len(sound) > 1 else [])


def _reading_warnings(
    scan: "Scan", bins: range, described: ChannelConfig, config: ScanConfig, outliers: Callable[[int], Mask]
) -> Iterator[str]:
    channels = [scan.model.channels[index] for index in bins]
    if len(bins) > 1:
        slices = [plane(one.geometry, scan.data[index])[1] for one, index in zip(channels, bins, strict=True)]
        air_counts = [scan.air_counts[index] for index in bins]
        yield from threshold_warnings(channels, slices, air_counts, cumulative=described.data.cumulative)
    if any("saturated" in scan.missing[channel.name].causes for channel in channels):
        yield (
            "the detector saturated, and those rays are left out. If it did so in the flat field too, all "
            "other rays read too bright: give `flat` as the count that air would have without saturation."
        )
    if not getattr(getattr(config, "calibrate", None), "outliers", False):
        wild = [outliers(index) for index in bins]
        if count := sum(int(mask.sum()) for mask in wild):
            where = "" if wild[0].ndim == 2 else f" in the middle {wild[0].shape[1]} rows"
            yield (
                f"{count} single readings{where} are outliers, far from all their neighbours, and will leave "
                "streaks. `calibrate: {outliers: true}` removes them."
            )


def _central_rows(data: Floats) -> Floats:
    if data.ndim == 2:
        return data
    start = max((data.shape[1] - _OUTLIER_ROWS) // 2, 0)
    return data[:, start : start + _OUTLIER_ROWS]


def _ray_warnings(
    scan: "Scan", bins: range, described: ChannelConfig, outliers: Callable[[int], Mask]
) -> tuple[list[str], Sinogram | None]:
    """Also the data as they were compared; None for a panel that misses the source's plane."""
    # The bins share their rays, and the one with the most photons shows them best.
    index = max(bins, key=lambda one: scan.model.channels[one].spectrum.flux().mean())
    geometry, data = scan.model.channels[index].geometry, scan.data[index]
    warnings: list[str] = []
    if isinstance(geometry, ConeBeam):
        warnings, tilt_rad = tilt_warnings(geometry, data, described.geometry)
        geometry = replace(geometry, tilt_rad=tilt_rad)
    rays, logs = plane(geometry, data)
    if not np.isfinite(logs).any():
        return warnings, None
    warnings += unmeasured_lines(rays, logs)
    if (
        isinstance(geometry, ConeBeam)
        and np.abs(geometry.row_positions_cm).min() > geometry.source_to_detector_cm / 100
    ):
        return warnings, None
    wild = outliers(index) if data.ndim == 2 else find_outliers(logs)
    sinogram = Sinogram.of(rays, np.where(wild, np.nan, logs))
    return warnings + geometry_warnings(sinogram, described.geometry), sinogram


def result_warnings(
    scan: "Scan", config: ScanConfig, solution: "Solution", fits: Sequence[ChannelFit]
) -> list[str]:
    """What the images, and what they leave of the data, say against the description."""
    re_g = solution.metrics["re_g"]
    if solution.status == "diverged" or (solution.status == "limit" and len(re_g) < 3):
        return []
    # A solver that was stopped on its way leaves structure of its own.
    is_at_rest = solution.status != "limit" or (len(re_g) > 10 and re_g[-1] > 0.98 * re_g[-6])
    matter = Matter(solution.basis, scan.model)
    warnings = unit_warnings(matter, scan.model) if not matter.is_empty and re_g[-1] < 0.5 else []
    warnings += structure_warnings(fits) if is_at_rest else []
    return [warning[0].upper() + warning[1:] for warning in warnings]


def result_advice(scan: "Scan", config: ScanConfig, solution: "Solution") -> list[str]:
    """What is worth knowing about the images, but no reason to doubt the description."""
    matter = Matter(solution.basis, scan.model)
    if solution.status == "diverged" or matter.is_empty:
        return []
    advice = [] if "method" in config.model_fields_set else noise_advice(matter)
    return advice + (unit_advice(matter, scan.model) if solution.status != "limit" else [])
