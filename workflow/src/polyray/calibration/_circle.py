"""Any cone-beam scan as one plain circle at a height, for all that works near the plane of an orbit.

Of a stack that is the nearest circle. Of a helix it is the nearest turn, with each view's rows shifted so
that they cross the axis where a circle's would (single-slice rebinning). A detector that jitters is resampled
to its mean place.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from polyray._common import Floats, Ints
from polyray.calibration._statistics import filled, mean_where
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Crop, Geometry, circles, turns
from polyray.operators import Channel
from polyray.operators._internal import Blur
from polyray.physics import Spectrum
from polyray.scan import Scan

# A helix whose turn leaves fewer rows around a plane than this gives up views instead.
_FEWEST_ROWS = 4
_FEWEST_VIEWS = 8
# Of the largest mean attenuation.
_MUCH = 0.6


def is_plain(rays: Geometry) -> bool:
    """Whether these are the rays of a slice, or of a steady detector on a circle."""
    return not isinstance(rays, ConeBeam) or (rays.is_circle and not rays.jitter_cm.any())


def brightest(scan: Scan, source: str) -> int:
    """A source's bins share their rays, and the one with the most photons shows them best."""
    return max(scan.sources[source], key=lambda index: scan.model.channels[index].spectrum.flux().mean())


def above_the_source_cm(cone: ConeBeam, height_cm: float) -> float:
    """How far this z of the grid lies above the plane of a circle."""
    return height_cm + cone.shift_cm[2] - float(np.mean(cone.heights_cm))


def circle_at(scan: Scan, height_cm: float, as_measured: bool = False) -> Scan:
    """The circle that shows this z of the grid best.

    `as_measured` gives the same data with the sloping rays that measured them, for a model to predict.
    """
    if all(map(is_plain, scan.geometries.values())):
        return scan
    pairs = (
        circle_of(channel, data, views_at(channel.geometry, height_cm), as_measured)
        for channel, data in zip(scan.model.channels, scan.data, strict=True)
    )
    channels, data = zip(*pairs, strict=True)
    # The checks need only the level of the counts in air.
    air_counts = tuple(
        air if air is None else air.mean(axis=tuple(range(air.ndim - 1)), keepdims=True)
        for air in scan.air_counts
    )
    return scan.changed(channels, data=data, air_counts=air_counts)


def views_at(cone: Geometry, height_cm: float) -> Ints:
    """Those of the circle or the turn whose panel's middle is nearest to this z of the grid."""
    assert isinstance(cone, ConeBeam)
    apart = np.abs(cone.view_heights_cm + cone.axis_heights_cm.mean() - cone.shift_cm[2] - height_cm)
    if stack := circles(cone):
        return min(stack, key=lambda views: apart[views].mean())
    count = round(max(2 * np.pi / cone.angular_step_rad, len(apart) / max(turns(cone), 1)))
    nearest = np.argsort(apart, kind="stable")[:count]
    # All of them must have some rows in common.
    span_cm = (cone.rows - _FEWEST_ROWS) * cone.axis_row_pitch_cm
    heights = cone.view_heights_cm[nearest]
    is_shared = np.maximum.accumulate(heights) - np.minimum.accumulate(heights) <= span_cm
    return np.sort(nearest[: max(is_shared.sum(), _FEWEST_VIEWS)])


def circle_of(
    channel: Channel, data: Floats, views: Ints, as_measured: bool = False
) -> tuple[Channel, Floats]:
    """Of these views, which are those of one circle or turn."""
    assert isinstance(channel.geometry, ConeBeam)
    crop = Crop(slice(views[0], views[-1] + 1) if np.ptp(views) < len(views) else views)
    channel, data, is_helix = channel.take(crop), crop.of(data), not circles(channel.geometry)
    cone = channel.geometry
    assert isinstance(cone, ConeBeam)
    source_cm = float(np.mean(cone.heights_cm))
    # How far each view's panel is to be read from where the circle's lies, along itself and up itself.
    lifts_cm = (source_cm - cone.view_heights_cm) * cone.source_to_detector_cm / cone.source_to_axis_cm
    moves_cm = np.outer([np.sin(cone.tilt_rad), np.cos(cone.tilt_rad)], lifts_cm)
    columns, rows = (moves_cm - cone.jitter_cm) / [[cone.pitch_cm], [cone.row_pitch_cm]]
    first = min(int(np.ceil(-rows.min())) * is_helix, cone.rows - 1)
    kept = slice(max(first, 0), max(cone.rows - max(int(np.ceil(rows.max())), 0) * is_helix, first + 1))
    steady = {"offset_cm": cone.mean_offset_cm, "row_offset_cm": float(np.mean(cone.row_offset_cm))}
    rays = replace(cone, heights_cm=source_cm, **steady)  # type: ignore[arg-type]
    circle = replace(channel, geometry=rays).take(Crop(rows=kept))
    if not (rows.any() or columns.any()):
        return circle, data

    middles = np.rint(rows + (kept.start + kept.stop - 1) / 2).astype(int).clip(0, cone.rows - 1)
    if is_helix and len((own := channel.spectrum).row_factor) > 1:  # Its heel effect changes with the view.
        factor = own.view_factor * own.row_factor[middles]
        circle = replace(circle, spectrum=Spectrum._of(own.energies_kev, circle.spectrum.table, factor))
    # Scatter and glare belong to places on the panel, so they are taken off and put on again.
    logs = np.empty(circle.geometry.shape, data.dtype)
    for view, values in enumerate(channel.without_scatter(data)):
        shifted = _interpolated(values, np.arange(cone.rows)[kept] + rows[view])
        logs[view] = _interpolated(shifted.T, np.arange(cone.detectors) + columns[view]).T
    for stage in circle.stages():
        signal = np.exp(logs)
        logs = np.log(stage.of_known(signal) if isinstance(stage, Blur) else stage(signal, slice(None)))
    if as_measured:
        rays = circle.geometry  # type: ignore[assignment]
        offsets = {key: getattr(rays, key) + by for key, by in zip(steady, moves_cm, strict=True)}
        circle = replace(circle, geometry=replace(rays, heights_cm=cone.heights_cm, **offsets))
    return circle, logs


def _interpolated(values: Floats, places: Floats) -> Floats:
    """Along the first axis, and level beyond its ends. A missing ray spoils only the places beside it."""
    places = np.round(places, 6).clip(0, len(values) - 1)
    below, above = (values[near(places).astype(int)] for near in (np.floor, np.ceil))
    return below + (places % 1)[:, None] * (above - below)


def axis_profile(cone: ConeBeam, by_row: Floats) -> tuple[Floats, Floats]:
    """Heights in the grid, and the mean of these (views, rows) over the rays that cross the axis there."""
    row_cm = cone.axis_row_pitch_cm
    lifts_cm = cone.view_heights_cm + cone.jitter_cm[1] * row_cm / cone.row_pitch_cm - cone.shift_cm[2]
    places = np.round((lifts_cm - lifts_cm.min()) / row_cm, 6)[:, None] + np.arange(cone.rows)
    below, known = places.astype(int), np.isfinite(by_row)
    total, weight = np.zeros((2, below.max() + 2))
    for index, share in ((below, 1 - places % 1), (below + 1, places % 1)):
        np.add.at(total, index[known], (share * by_row)[known])
        np.add.at(weight, index[known], share[known])
    count = int(np.ceil(places.max())) + 1
    with np.errstate(invalid="ignore"):
        return cone.axis_heights_cm[0] + lifts_cm.min() + row_cm * np.arange(count), (total / weight)[:count]


def depth_profile(cone: ConeBeam, data: Floats) -> tuple[Floats, Floats]:
    """The `axis_profile` of the attenuation, with no gap."""
    by_row = np.array([mean_where(view, np.isfinite(view), 1) for view in data])
    heights, depths = axis_profile(cone, -by_row)
    return heights, np.nan_to_num(filled(depths))


def telling_circle(scan: Scan) -> Scan:
    """The one nearest the scan's middle that shows much of the object."""
    cone = scan.model.channels[0].geometry
    if not isinstance(cone, ConeBeam) or cone.is_circle:
        return circle_at(scan, 0.0)
    heights, depths = depth_profile(cone, scan.data[0])
    middles = cone.view_heights_cm + cone.axis_heights_cm.mean() - cone.shift_cm[2]
    if stack := circles(cone):
        places = np.array([middles[views].mean() for views in stack])
    else:  # Within half a turn of its ends, no turn of a helix lies around the plane.
        places = heights.clip(*(middles[views_at(cone, end)].mean() for end in heights[[0, -1]]))
    places = places[np.argsort(np.abs(places - middles.mean()), kind="stable")]
    shown = np.interp(places, heights, ndimage.minimum_filter1d(depths, 3))
    return circle_at(scan, float(places[np.argmax(shown >= _MUCH * shown.max())]))


def plane(geometry: Geometry, data: Floats, height_cm: float = 0.0, rows: int = 1) -> tuple[Geometry, Floats]:
    """The fan of rays that meet the detector at this z, or as near to it as any that were measured.

    They are averaged over `rows` rows. A slice is returned as it is.
    """
    if not isinstance(geometry, ConeBeam):
        return geometry, data
    cos, sin = np.cos(geometry.tilt_rad), np.sin(geometry.tilt_rad)
    wanted_cm = (height_cm - geometry.positions_cm * sin) / cos
    places = np.interp(wanted_cm, geometry.row_positions_cm, np.arange(geometry.rows))
    alive = np.flatnonzero(np.isfinite(data[:: max(len(data) // 8, 1)]).any(axis=(0, 2)))
    if 0 < len(alive) < geometry.rows:
        nearest = alive[np.abs(alive - places[:, None]).argmin(axis=1)]
        places = np.where(np.abs(nearest - places) < 1, places, nearest)
    columns = np.arange(geometry.detectors)
    below = np.floor(places - (rows - 1) / 2).astype(int)
    share = places - (rows - 1) / 2 - below
    total, weight = np.zeros((2, len(data), geometry.detectors))
    for step in range(rows + 1):
        values = data[:, np.clip(below + step, 0, geometry.rows - 1), columns]
        own = np.isfinite(values) * (1 - share if step == 0 else share if step == rows else 1.0)
        total += own * np.nan_to_num(values, posinf=0, neginf=0)
        weight += own
    fan = replace(
        geometry.fan, pitch_cm=geometry.pitch_cm / cos, offset_cm=(geometry.offset_cm - height_cm * sin) / cos
    )
    return fan, total / np.where(weight > 0, weight, np.nan)
