"""A channel's data against themselves: opposite rays run along one line, and must read the same."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from polyray._common import Floats
from polyray.calibration._internal import (
    AGREEMENT,
    Axis,
    Sinogram,
    find_axis,
    fit_tilt,
    is_reversed,
    refine_axis,
)
from polyray.geometry import ConeBeam, ParallelBeam
from polyray.geometry._internal import Geometry
from polyray.scan import Finding
from polyray.scan._internal import warning

# Another geometry is named if it leaves at most this share of the mismatch.
_MUCH_BETTER = 0.5
# Less of a mismatch, or of a shift in detectors, does no visible harm.
_HARMLESS_MISMATCH = 2e-4
_HARMLESS_SHIFT = 0.75
_GROSS_MISMATCH = 0.015
_ARCS_DEG = np.arange(180, 740, 6)
# The keys of some rays in the user's terms: see `Statement.geometry`.
Stated = Callable[[Geometry], dict[str, float]]


@dataclass(frozen=True)
class _Rival:
    """Another geometry than the stated one."""

    factor: float  # of all angles
    axis: Axis


def geometry_warnings(sinogram: Sinogram, stated: Stated) -> Iterator[Finding]:
    """Name the offset, the sense of rotation or the angular range that fits, if the stated one does not."""
    mismatch = sinogram.mismatch()
    if not mismatch > _HARMLESS_MISMATCH / 10:
        return
    is_far_off = mismatch > 2.5 * sinogram.floor
    turned = [sinogram.turned(sense) for sense in _senses(sinogram)]
    own, *other = [(is_far_off and find_axis(one)) or refine_axis(one, 0.0) for one in turned]
    # From the simple to the far-fetched, each rival must be much better than what came before it.
    best = _Rival(1, own) if own and own.mismatch < min(_MUCH_BETTER * mismatch, AGREEMENT) else None
    if other and other[0] and is_reversed([own], other, 1 / _MUCH_BETTER):
        is_better = other[0].mismatch < (mismatch if own else _MUCH_BETTER * mismatch)
        best = _Rival(-1, other[0]) if is_better else best
    least = min(mismatch, best.axis.mismatch if best else np.inf, own.mismatch if own else np.inf)
    if least > max(2.5 * sinogram.floor, _HARMLESS_MISMATCH):
        best = _other_range(sinogram, least) or best
    if best:
        yield from _findings(best, sinogram, stated)
    elif (own.moving if own else mismatch) > _GROSS_MISMATCH and sinogram.typical_excess() > 20:
        yield warning(
            "inconsistent-rays",
            "opposite rays, which run along the same line, disagree far beyond the noise, and no offset, "
            "sense of rotation or angular range explains it. Check the views' order and the distances, "
            "and whether the object moved.",
        )


def _senses(sinogram: Sinogram) -> tuple[int, ...]:
    """The other sense only mirrors the image of a parallel beam."""
    return (1,) if isinstance(sinogram.geometry, ParallelBeam) else (1, -1)


def _arc_deg(sinogram: Sinogram) -> float:
    """From the first view to one step past the last."""
    angles = np.unwrap(sinogram.geometry.angles_rad)
    return float(np.rad2deg(np.ptp(angles) + np.median(np.abs(np.diff(angles)))))


def _other_range(sinogram: Sinogram, least: float) -> _Rival | None:
    """The angular range that fits, if it leaves far less than `least` of a mismatch."""
    arc, geometry = _arc_deg(sinogram), sinogram.geometry
    if arc > 2 * _ARCS_DEG[-1]:
        return None

    def best_of(data: Sinogram, trials: Iterable[tuple[float, float]], views: int) -> tuple[float, float]:
        return min(
            trials, key=lambda one: np.nan_to_num(data.turned(one[0]).mismatch(one[1], views), nan=np.inf)
        )

    # Over a turn, whatever its angles, the mean shadow is centred on the axis.
    profile = np.maximum(np.nan_to_num(sinogram.shadow).mean(axis=0), 1e-12)
    centring = -float(np.average(geometry.positions_cm, weights=profile))
    shifts = [0.0, centring][: 1 + (abs(centring) > geometry.pitch_cm)]
    factors = np.outer(_senses(sinogram), _ARCS_DEG / arc).ravel()
    factor, shift = best_of(sinogram.coarse, product(factors, shifts), 24)
    for spacing in (1.0, 0.2):
        factor, _ = best_of(sinogram, product(factor + spacing * np.arange(-4, 5) / arc, [shift]), 48)
        if (axis := refine_axis(sinogram.turned(factor), shift)) is None:
            return None
        shift = axis.shift_cm
    # In half a turn only the first and the last view face each other, and a step more or less proves nothing.
    step = arc / len(geometry.angles_rad)
    least_change = max(0.9, 3 * step) if arc < 180 + 2 * step else 0.9
    assert axis is not None
    if abs(abs(factor) - 1) * arc < least_change or axis.mismatch > min(_MUCH_BETTER**2 * least, AGREEMENT):
        return None
    return _Rival(factor, axis)


def _findings(rival: _Rival, sinogram: Sinogram, stated: Stated) -> Iterator[Finding]:
    geometry, factor = sinogram.geometry, abs(float(rival.factor))
    if factor != 1:
        arc, step = _arc_deg(sinogram), stated(geometry).get("step_deg")
        key = f"a `step` of {factor * step:.4g}" if step else f"angles times {factor:.4g}"
        yield warning(
            "angular-step",
            f"the angles do not fit the data: opposite rays agree if the views cover "
            f"{factor * arc:.0f}°, not {arc:.0f}°. Check angles_deg; {key} would fit.",
            factor=factor,
        )
    if rival.factor < 0:
        yield warning(
            "sense-of-rotation",
            "the other sense of rotation fits the data better. Negate the angles (`clockwise` in "
            "angles_deg), or set `reversed_detector`, which gives the mirror image; or use "
            "`calibrate: {geometry: true}`.",
        )
    shift = rival.axis.shift_cm
    if abs(shift) > max(_HARMLESS_SHIFT * geometry.pitch_cm, 3 * rival.axis.error_cm):
        offset = stated(replace(geometry, offset_cm=geometry.offset_cm + shift))["offset_cm"]
        # To the digits that the fit supports.
        digits = max(int(np.ceil(-np.log10(0.2 * geometry.pitch_cm))), 0)
        yield warning(
            "axis-offset",
            f"the axis of rotation is {abs(shift) / geometry.pitch_cm:.1f} detectors from where it is "
            f"stated. An offset of {round(offset, digits) + 0:g} cm fits the data, not "
            f"{stated(geometry)['offset_cm']:g}: "
            "set offset_cm, or use `calibrate: {geometry: true}`.",
            offset_cm=offset,
        )


def tilt_warnings(cone: ConeBeam, log_transmission: Floats, stated: Stated) -> tuple[list[Finding], float]:
    """Name the tilt that fits, if the stated one moves the outer rows visibly, and return the better."""
    views = slice(None, None, max(len(cone.angles_rad) // 180, 1))
    harmless = 2 * cone.pitch_cm / (float(np.ptp(cone.row_positions_cm)) or 1)
    # A wrong sense of rotation blurs the axis' place, but leaves its lean.
    fit = fit_tilt(replace(cone, angles_rad=cone.angles_rad[views]), log_transmission[views], 0.0, harmless)
    if fit is None or abs(fit.tilt_rad - cone.tilt_rad) < max(harmless, 4 * fit.error_rad):
        return [], cone.tilt_rad
    found, given = (stated(each)["tilt_deg"] for each in (replace(cone, tilt_rad=fit.tilt_rad), cone))
    message = (
        f"the detector is tilted in its plane: {found:.1f}° fits the data, not {given:g}°. Set tilt_deg, or "
        "use `calibrate: {geometry: true}`."
    )
    return [warning("detector-tilt", message, tilt_deg=found)], fit.tilt_rad
