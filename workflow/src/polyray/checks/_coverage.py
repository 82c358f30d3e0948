"""Whether a channel's angles can make an image."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polyray._common import Floats, InputError
from polyray.geometry._internal import Geometry
from polyray.scan import Finding
from polyray.scan._internal import warning

# With a wider wedge of directions unmeasured, no solver here gives a usable image.
_LARGEST_WEDGE_DEG = 30.0


def coverage_warnings(geometry: Geometry, advice: str = "Check the angles.") -> list[Finding]:
    """Refuse views that leave a wide wedge of directions unmeasured; warn of lesser gaps."""
    if np.abs(geometry.positions_cm[[0, -1]].sum()) > geometry.detectors * geometry.pitch_cm:
        raise InputError(
            f"offset_cm ({abs(geometry.offset_cm):g}) moves the whole detector, which is "
            f"{geometry.detectors * geometry.pitch_cm:g} cm wide, past the axis. Is it in cm?"
        )
    span, views = np.ptp(geometry.angles_rad), len(geometry.angles_rad)
    if np.isclose([[span], [span * views / max(views - 1, 1)]], [180, 360], rtol=1e-4).any():
        return [warning("angular-range", f"the angles span {span:.4g} radians. Are they in degrees?")]
    return [warning("angular-range", each) for each in _range_warnings(geometry, advice)]


def unmeasured_lines(geometry: Geometry, log_transmission: Floats) -> Iterator[Finding]:
    """The same for what only a slice's data show: lost views, and how far the object reaches."""
    seen = np.isfinite(log_transmission).any(axis=1)
    left = replace(geometry, angles_rad=geometry.angles_rad[seen])
    arc, _, step = _arc_wedge_and_step(left)
    if not seen.all():
        lost = f"{(~seen).sum()} views are dark, blocked or listed, and without them {arc:.3g}° remain."
        for one in _range_warnings(left, lost):
            if one not in _range_warnings(geometry, ""):
                yield warning("lost-views", f"{lost} So {one}")

    distances = geometry.axis_distances_cm
    both_sides = min(-distances.min(), distances.max())
    profile = -np.nan_to_num(log_transmission).mean(axis=0)
    shaded = profile - profile.min() > 0.1 * profile.max()
    one_sided = shaded & (np.abs(distances) > both_sides + geometry.axis_pitch_cm)
    if one_sided.sum() > 1 and 360 - arc > max(2 * step, 2.0):
        yield warning(
            "unmeasured-lines",
            "some lines through the object are never measured, which biases the densities. The offset "
            f"detector reaches {both_sides:.3g} cm past the axis and the object "
            f"{np.abs(distances[one_sided]).max():.3g} cm, so it needs a full turn, but the angular "
            f"range is {arc:.4g}°.",
        )


def _range_warnings(geometry: Geometry, advice: str) -> list[str]:
    arc, wedge, step = _arc_wedge_and_step(geometry)
    if wedge > _LARGEST_WEDGE_DEG:
        raise InputError(
            f"the angular range is too small: the {len(geometry.angles_rad)} views leave {wedge:.3g}° of the "
            f"180° of directions unmeasured. {advice}"
        )
    needed = 180 + np.rad2deg(np.ptp(geometry.fan_angles_rad))
    if arc < needed - 1.5 * step:
        return [f"the angular range is {arc:.4g}°, but complete data need {needed:.4g}°; expect streaks."]
    if wedge > max(2 * step, 2.0) and arc < 360 - 2 * step:
        return [f"the views leave a gap of {wedge:.3g}° in the angular range; expect streaks."]
    return []


def _arc_wedge_and_step(geometry: Geometry) -> tuple[float, float, float]:
    """In degrees: the part of the circle that is scanned, the widest range of directions that is not."""
    angles = np.rad2deg(geometry.angles_rad)
    gaps = _gaps(angles, 360)
    step = float(np.median(gaps[:-1])) if len(gaps) > 1 else 0.0
    return 360 - gaps[-1] + step, _gaps(angles, 180)[-1] - step, step


def _gaps(angles: Floats, period: float) -> Floats:
    """The spaces between distinct angles around a circle, smallest first."""
    distinct = np.unique(np.round(angles % period, 6) % period)
    return np.sort(np.diff(distinct, append=distinct[0] + period))
