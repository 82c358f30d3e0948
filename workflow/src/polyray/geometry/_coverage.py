"""What a set of views covers: integration weights, redundant rays, symmetry."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from polyray._common import Floats, Ints
from polyray.geometry._beams import FanBeam, Geometry

AnyGeometry = TypeVar("AnyGeometry", bound=Geometry)

_SAME_ANGLE_RAD = 1e-9
# A gap this wide, and this many ordinary steps, is a part of the circle that was not scanned.
_OPEN_GAP_RAD = np.radians(10)
_OPEN_GAP_STEPS = 6
_TAPER_RAD = np.radians(30)
_TAPER_DETECTORS = 16


def ray_weights(geometry: Geometry, as_centred: bool = False) -> Floats:
    """The angle that each ray stands for, such that every line counts once: (views, detectors or 1).

    `as_centred` takes every line to be seen from both sides, even if the detector is offset. Where the source
    changes its height, all views get the usual step, and `TurnShares` does the rest.
    """
    is_offset = not as_centred and _lacking_columns(geometry) != 0
    # Parallel views repeat after half a turn, unless the detector is offset (half acquisition).
    has_opposites = isinstance(geometry, FanBeam) or is_offset
    period = 2 * np.pi if has_opposites else np.pi
    steps, arc = _steps_and_arc(geometry, period)
    steps = np.broadcast_to(_step_of_turns(geometry) or steps, steps.shape)[:, None]
    if not has_opposites:
        return steps
    own, opposite = _detector_trust(geometry) if is_offset else (np.ones(1), np.ones(1))
    if arc is None:
        return steps * (own / (own + opposite))

    # A short scan: the weight of a line measured twice is split smoothly, tapering to the ends of the arc.
    def trust(angle: Floats) -> Floats:
        along = (angle - arc[0]) % period
        return taper(np.minimum(along, arc[1] - along) / _TAPER_RAD)

    angles, fan = geometry.angles_rad[:, None], geometry.fan_angles_at(geometry.view_positions_cm)
    own = own * trust(angles)
    return steps * own / (own + opposite * trust(angles + np.pi - 2 * fan))


def view_steps(geometry: Geometry) -> Floats:
    """The part of the circle that is nearest to each view, whatever its height."""
    return _steps_and_arc(geometry, 2 * np.pi)[0]


def _steps_and_arc(geometry: Geometry, period: float) -> tuple[Floats, tuple[float, float] | None]:
    """With the start and the length of the arc that was scanned, unless that is all of the period."""
    angles = geometry.angles_rad % period
    order = np.argsort(angles, kind="stable")
    gaps = np.diff(angles[order], append=angles[order[0]] + period)
    widest, arc = int(gaps.argmax()), None
    ordinary = (period - gaps[widest]) / max(np.count_nonzero(gaps > _SAME_ANGLE_RAD) - 1, 1)
    ordinary = _step_of_turns(geometry) or ordinary
    if ordinary > 0 and gaps[widest] > max(_OPEN_GAP_RAD, _OPEN_GAP_STEPS * ordinary):
        arc = angles[order[(widest + 1) % len(order)]] - ordinary / 2, period - gaps[widest] + ordinary
        gaps[widest] = ordinary
    steps = np.empty(len(angles))
    steps[order] = (gaps + np.roll(gaps, 1)) / 2
    return steps, arc


def _step_of_turns(geometry: Geometry) -> float | None:
    return None if getattr(geometry, "is_circle", True) else getattr(geometry, "angular_step_rad", None)


def widened(geometry: AnyGeometry) -> AnyGeometry:
    """With the columns that an offset detector lacks to reach as far to either side of the axis.

    The ramp filter spreads the weighted values past the near edge, where pixels need them too.
    """
    lacking = _lacking_columns(geometry)
    offset_cm = geometry.offset_cm - lacking * geometry.pitch_cm / 2
    return replace(geometry, detectors=geometry.detectors + abs(lacking), offset_cm=offset_cm)


def _lacking_columns(geometry: Geometry) -> int:
    """Positive before the first column. 0 if the detector is about centred, or has no opposite views."""
    lacking = 2 * geometry.mean_offset_cm / geometry.pitch_cm
    return round(lacking) if abs(lacking) > 2 and (isinstance(geometry, FanBeam) or _circles(geometry)) else 0


def _circles(geometry: Geometry) -> bool:
    """Whether the views cover most of a full turn, rather than half of one."""
    angles = np.sort(geometry.angles_rad % (2 * np.pi))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    ordinary = np.median(gaps[gaps > _SAME_ANGLE_RAD])
    is_open = gaps > np.clip(_OPEN_GAP_STEPS * ordinary, _OPEN_GAP_RAD, np.pi / 2)
    return bool(gaps[is_open].sum() < np.pi / 2)


def _detector_trust(geometry: Geometry) -> tuple[Floats, Floats]:
    """The weight of each ray, and of its opposite, fading towards the detector's near edge."""
    offset = abs(geometry.mean_offset_cm)
    outwards = np.sign(geometry.mean_offset_cm) * geometry.view_positions_cm
    # With jitter, only those lines count as seen from both sides that every view reaches.
    overlap = geometry.pitch_cm / 2 - outwards.min(axis=1).max()
    # A small offset leaves most rays at one half, which has the least noise.
    width = max(min(overlap, max(4 * offset, _TAPER_DETECTORS * geometry.pitch_cm)), geometry.pitch_cm)
    # Never quite zero: if jitter takes the panel off the axis, some rays have no opposite either.
    return np.maximum(taper((overlap + outwards) / width), 1e-100), taper((overlap - outwards) / width)


def taper(share: Floats) -> Floats:
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2


def quarter_turns(geometry: Geometry) -> tuple[Ints, Ints]:
    """For each view, the views 0 to 3 quarter turns later, and whether their detector runs the other way.

    Both are (views, 4), or (views, 1) if the views have no such symmetry about the grid's centre.
    """
    angles = geometry.angles_rad
    views = len(angles)
    can_flip = not isinstance(geometry, FanBeam) and geometry.offset_cm == 0
    is_centred = not any(geometry.shift_cm[:2])
    wanted = angles[:, None] + np.arange(4) * (np.pi / 2)
    for offered in [angles, np.concatenate([angles, angles + np.pi])][: 1 + can_flip if is_centred else 0]:
        found = nearest_angles(offered, wanted, 2 * np.pi)
        partners = found % views
        is_exact = np.abs(np.exp(1j * offered[found]) - np.exp(1j * wanted)).max() < _SAME_ANGLE_RAD
        if is_exact and (np.sort(partners, axis=0) == np.arange(views)[:, None]).all():
            return partners, found // views
    return np.arange(views)[:, None].copy(), np.zeros((views, 1), np.int64)


def nearest_places(offered: Floats, wanted: Floats) -> Ints:
    """The index of the offered place closest to each wanted one. The offered ones rise."""
    return np.rint(np.interp(wanted, offered, np.arange(len(offered)))).astype(np.int64)


def nearest_angles(offered: Floats, wanted: Floats, period: float) -> Ints:
    """The index of the offered angle closest to each wanted one."""
    order = np.argsort(offered % period, kind="stable")
    ring = offered[order] % period
    ring = np.concatenate([ring[-1:] - period, ring, ring[:1] + period])
    return order[(np.searchsorted((ring[1:] + ring[:-1]) / 2, wanted % period) - 1) % len(order)]
