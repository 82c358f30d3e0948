"""All checks of a scan's data, before any solver runs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from polyray._common import Floats, InputError, Mask, naming, require_type
from polyray.calibration._internal import (
    Sinogram,
    above_the_source_cm,
    brightest,
    circle_of,
    depth_profile,
    find_outliers,
    on_grid,
    plane,
    telling_circle,
    whole_of,
)
from polyray.checks._consistency import Stated, geometry_warnings, tilt_warnings
from polyray.checks._coverage import coverage_warnings, unmeasured_lines
from polyray.checks._field_of_view import narrow_detectors
from polyray.checks._mixups import mixup_warnings
from polyray.checks._plausibility import check_axes, check_logs, size_warnings
from polyray.checks._scatter import scatter_warnings
from polyray.checks._separation import separation_warnings
from polyray.checks._tall import centre_advice, feed_warnings, height_warnings, is_far_off
from polyray.checks._thresholds import threshold_warnings
from polyray.checks._truncation import truncation_warnings
from polyray.checks._turned import turn_warnings
from polyray.checks._zoom import zoom_findings
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Geometry, circles, is_tall
from polyray.operators import Channel
from polyray.scan import Finding, Scan
from polyray.scan._internal import screened, warning

# Outliers are counted on this many rows of a panel.
_OUTLIER_ROWS = 8
# Of the largest mean attenuation. A circle with less in its plane has too few edges to compare.
_SOME = 0.3
_OF_A_CIRCLE = ("angular-range", "unmeasured-lines")


def check(scan: Scan) -> list[Finding]:
    """What the data say against the scan's model, after what reading and calibrating it have found."""
    require_type("scan", scan, Scan, "a Scan")
    return check_inside(scan, whole_of(scan))


def check_inside(scan: Scan, whole: ImageGrid | None) -> list[Finding]:
    """The `whole` is checked in the place of a zoom."""
    try:
        zoom, scan = zoom_findings(scan, whole), on_grid(usable(scan), whole)
        assert scan.missing is not None
        left_out = [
            Finding("missing-rays", "note", rays.sentence(), rays.causes).about(name)
            for name, rays in scan.missing.items()
            if rays.count
        ]
        corrections = scan.calibration.findings if scan.calibration else []
        return [*scan.findings, *left_out, *corrections, *zoom, *_data_warnings(scan)]
    except InputError as error:
        return [*scan.findings, Finding("unusable", "error", str(error))]


def usable(scan: Scan) -> Scan:
    """The scan screened, or an error if no image can come of it. Reading a file has done all this."""
    if scan.missing is None:
        for (name, rays), data in zip(scan.geometries.items(), scan.data, strict=True):
            try:
                check_axes(data)
                check_logs(data, "log_transmission")
                coverage_warnings(rays)
            except InputError as error:
                cause = str(error).replace("declared as log_transmission", "taken as log_transmission")
                hint = ". A Scan takes ln(I/I0), as (views, detectors) or (views, rows, detectors)"
                raise InputError(f"channel '{name}': {cause.partition('; use')[0]}{hint}") from error
    return screened(scan)


def _data_warnings(scan: Scan) -> list[Finding]:
    found: dict[str, tuple[Finding, list[str]]] = {}  # by message, with the sources that it is about
    sound: dict[str, Sinogram] = {}
    outliers = cache(lambda index: find_outliers(_central_rows(scan.data[index])))
    about_heights = {source: _height_warnings(scan, source) for source in scan.sources}
    circle = telling_circle(scan)
    narrow = narrow_detectors(circle) if len(scan.sources) > 1 else []
    for source, bins in scan.sources.items():
        index = brightest(scan, source)
        whole, rays = scan.model.channels[index], circle.model.channels[index].geometry
        with naming(f"channel '{source}'"):
            warnings = list(_reading_warnings(circle, source, bins, outliers))
            stated = partial(scan.statement.geometry, source)
            about_rays, sinogram = _ray_warnings(rays, circle.data[index], stated, partial(outliers, index))
            warnings += _other_circles(
                whole, scan.data[index], rays, scan.grid, stated, warnings + about_rays
            )
        if is_tall(whole.geometry) and not circles(whole.geometry):
            # The turn that stands for a helix may lack views that the helix has.
            warnings, about_rays = (
                [each for each in own if each.code not in _OF_A_CIRCLE] for own in (warnings, about_rays)
            )
            if any(map(is_far_off, about_heights[source])):
                # Its rows were shifted by wrong heights, so its rays would blame the angles.
                about_rays, sinogram = [], None
        warnings += about_heights[source]
        if any(source in each.channels for each in narrow):
            warnings = [each for each in warnings if each.code != "no-air"]
        for each in warnings + about_rays:
            found.setdefault(each.message, (each, []))[1].append(source)
        if sinogram and not about_rays:
            sound[source] = sinogram
    # Which end of the detector must see air depends on where the axis is.
    is_off_centre = any(each.code == "axis-offset" for each, _ in found.values())
    return [
        *(each.about(*sources) for each, sources in found.values()),
        *narrow,
        *([] if is_off_centre else truncation_warnings(scan)),
        *mixup_warnings(scan.model, scan.data),
        *separation_warnings(scan),
        *scatter_warnings(scan),
        *(turn_warnings(sound, scan.grid.pixel_cm) if len(sound) > 1 else []),
    ]


def _height_warnings(scan: Scan, source: str) -> list[Finding]:
    index = brightest(scan, source)
    cone = scan.model.channels[index].geometry
    if not isinstance(cone, ConeBeam) or cone.is_circle:
        return []
    with naming(f"channel '{source}'"):
        grid, data = scan.grid, scan.data[index]
        return [*feed_warnings(cone, grid), *centre_advice(cone, grid), *height_warnings(cone, data)]


def _other_circles(
    channel: Channel, data: Floats, checked: Geometry, grid: ImageGrid, stated: Stated, known: list[Finding]
) -> Iterator[Finding]:
    """What is wrong with a stack's other circles, and not with the one that was `checked`."""
    cone = channel.geometry
    if not (isinstance(cone, ConeBeam) and isinstance(checked, ConeBeam)) or len(stack := circles(cone)) < 2:
        return
    heights, depths = depth_profile(cone, data)
    for own, logs in (circle_of(channel, data, views) for views in stack):
        rays = own.geometry
        assert isinstance(rays, ConeBeam)
        if rays.heights_cm == checked.heights_cm:
            continue
        with naming(where := f"in the circle at {rays.heights_cm:z.4g} cm"):
            warnings = [*coverage_warnings(rays), *size_warnings(logs, rays, grid)]
            if np.interp(-above_the_source_cm(rays, 0.0), heights, depths) > _SOME * depths.max():
                warnings += _ray_warnings(rays, logs, stated)[0]
        for each in warnings:
            if all(each.message != other.message for other in known):
                yield replace(each, message=f"{where}, {each.message}")


def _reading_warnings(
    scan: Scan, source: str, bins: list[int], outliers: Callable[[int], Mask]
) -> Iterator[Finding]:
    channels = [scan.model.channels[index] for index in bins]
    yield from coverage_warnings(channels[0].geometry)
    yield from size_warnings(scan.data[bins[0]], channels[0].geometry, scan.grid)
    if len(bins) > 1:
        slices = [plane(one.geometry, scan.data[index])[1] for one, index in zip(channels, bins, strict=True)]
        air_counts = [scan.air_counts[index] for index in bins]
        cumulative = scan.statement.is_cumulative(source)
        yield from threshold_warnings(channels, slices, air_counts, cumulative=cumulative)
    if scan.missing and any("saturated" in scan.missing[channel.name].causes for channel in channels):
        yield warning(
            "saturated",
            "the detector saturated, and those rays are left out. If it did so in the flat field too, all "
            "other rays read too bright: give `flat` as the count that air would have without saturation.",
        )
    if not (scan.calibration and any(step.key == "outliers" for step in scan.calibration.steps)):
        wild = [outliers(index) for index in bins]
        if count := sum(int(mask.sum()) for mask in wild):
            where = "" if wild[0].ndim == 2 else f" in the middle {wild[0].shape[1]} rows"
            yield warning(
                "outliers",
                f"{count} single readings{where} are outliers, far from all their neighbours, and will leave "
                "streaks. `calibrate: {outliers: true}` removes them.",
                count=count,
            )


def _central_rows(data: Floats) -> Floats:
    if data.ndim == 2:
        return data
    start = max((data.shape[1] - _OUTLIER_ROWS) // 2, 0)
    return data[:, start : start + _OUTLIER_ROWS]


def _ray_warnings(
    geometry: Geometry, data: Floats, stated: Stated, outliers: Callable[[], Mask] | None = None
) -> tuple[list[Finding], Sinogram | None]:
    """Also the data as they were compared; None for a panel that misses the source's plane."""
    warnings: list[Finding] = []
    misses_the_plane = False
    if isinstance(geometry, ConeBeam):
        misses_the_plane = np.abs(geometry.row_positions_cm).min() > geometry.source_to_detector_cm / 100
        warnings, tilt_rad = tilt_warnings(geometry, data, stated)
        geometry = replace(geometry, tilt_rad=tilt_rad)
    rays, logs = plane(geometry, data)
    if not np.isfinite(logs).any():
        return warnings, None
    warnings += unmeasured_lines(rays, logs)
    if misses_the_plane:
        return warnings, None
    wild = outliers() if outliers and data.ndim == 2 else find_outliers(logs)
    sinogram = Sinogram.of(rays, np.where(wild, np.nan, logs))
    return [*warnings, *geometry_warnings(sinogram, stated)], sinogram
