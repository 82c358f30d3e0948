"""The axis' offset, the sense of rotation and a panel's tilt, from the agreement of opposite rays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polyray._common import Floats
from polyray.calibration._axis import AGREEMENT, Axis, find_axis, is_reversed, refine_axis
from polyray.calibration._circle import plane
from polyray.calibration._opposites import Sinogram
from polyray.calibration._outliers import find_outliers
from polyray.geometry import ConeBeam, ParallelBeam
from polyray.geometry._internal import Geometry

# In detectors: with a larger standard error, the axis' place is not identified.
_LARGEST_ERROR = 0.25
# A sense of rotation is ruled out if it mismatches this many times as much as the other.
_DECISIVE = 1.4
_HEIGHTS = 9
_LEAST_RESPONSE = 0.15


@dataclass(frozen=True)
class GeometryFit:
    """What the data say about their geometry. None stands for what they cannot identify."""

    shift_cm: float | None  # to add to each stated offset
    shift_error_cm: float  # its standard error
    reverse: bool | None  # whether every angle is to be negated
    tilt_rad: float | None  # of a cone beam's detector
    doubts: tuple[str, ...]  # what was not identified, as sentences

    def applied_to(self, geometry: Geometry) -> Geometry:
        if isinstance(geometry, ConeBeam) and self.tilt_rad is not None:
            geometry = replace(geometry, tilt_rad=self.tilt_rad)
        angles = -geometry.angles_rad if self.reverse else geometry.angles_rad
        return replace(geometry, angles_rad=angles, offset_cm=geometry.offset_cm + (self.shift_cm or 0.0))


@dataclass(frozen=True)
class Tilt:
    tilt_rad: float
    error_rad: float
    shift_cm: float  # of the axis at the source's height, with that tilt
    shift_error_cm: float


def fit_geometry(
    geometries: Sequence[Geometry], log_transmissions: Sequence[Floats], rows: int | None = None
) -> GeometryFit:
    """One shift, sense and tilt for all these channels. NaN marks a missing ray.

    The tilt must be good for a panel of so many `rows`, if these cones have only some of them.
    """
    channels = list(zip(geometries, log_transmissions, strict=True))
    pitch_cm = min(geometry.pitch_cm for geometry in geometries)
    sinograms = [_telling_sinogram(*channel) for channel in channels]
    stated = [find_axis(sinogram) for sinogram in sinograms]
    reverse, doubts = None, []
    if all(isinstance(geometry, ParallelBeam) for geometry in geometries):
        doubts.append(
            "A parallel beam fits either sense of rotation, with mirrored images; the stated one is kept."
        )
    else:
        other = [find_axis(sinogram.turned(-1)) for sinogram in sinograms]
        reverse = is_reversed(stated, other, _DECISIVE)
        stated = other if reverse else stated
        if reverse is None:
            doubts.append("The data fit both senses of rotation about equally well; the stated one is kept.")
    shifts = [(axis.shift_cm, axis.error_cm) for axis in stated if axis]

    tilt_rad = None
    if cones := [(geometry, logs) for geometry, logs in channels if isinstance(geometry, ConeBeam)]:
        start, sense = _pooled(shifts)[0] if shifts else 0.0, -1 if reverse else 1
        fits = [
            fit_tilt(replace(cone, angles_rad=sense * cone.angles_rad), logs, start) for cone, logs in cones
        ]
        tilts = [fit for fit in fits if fit]
        tilt_rad, error = _pooled([(fit.tilt_rad, fit.error_rad) for fit in tilts])
        height_cm = ((rows or cones[0][0].rows) - 1) * cones[0][0].row_pitch_cm
        if error * height_cm / 2 < _LARGEST_ERROR * pitch_cm:
            shifts = [(fit.shift_cm, fit.shift_error_cm) for fit in tilts]
        else:
            tilt_rad = None
            doubts.append("The data do not show the detector's tilt; the stated one is kept.")

    shift_cm, error_cm = _pooled(shifts)
    if not shifts:
        doubts.append(
            "No opposite rays were found to agree, so the stated offset is kept. That needs an object with "
            "edges, the right angles, and half a turn or more."
        )
    elif error_cm > _LARGEST_ERROR * pitch_cm:
        doubts.append(
            f"The data give the axis only to {error_cm / pitch_cm:.2g} detectors (a shift of {shift_cm:.3g} "
            "cm), so the stated offset is kept."
        )
    found = shift_cm if error_cm <= _LARGEST_ERROR * pitch_cm else None
    return GeometryFit(found, error_cm, reverse, tilt_rad, tuple(doubts))


def fit_shift(geometry: Geometry, logs: Floats) -> Axis | None:
    """The axis' place alone, if the data identify it."""
    axis = find_axis(_telling_sinogram(geometry, logs))
    largest_cm = _LARGEST_ERROR * geometry.pitch_cm
    return axis if axis and axis.mismatch < AGREEMENT and axis.error_cm <= largest_cm else None


def _sinogram(geometry: Geometry, logs: Floats, height_cm: float) -> Sinogram:
    rows = max(geometry.rows // 64, 1) if isinstance(geometry, ConeBeam) else 1
    rays, values = plane(geometry, logs, height_cm, rows)
    return Sinogram.of(rays, np.where(find_outliers(values), np.nan, values))


def _heights_cm(cone: ConeBeam) -> Floats:
    low, high = cone.row_positions_cm[[0, -1]]
    return low + (high - low) * np.linspace(0.1, 0.9, min(_HEIGHTS, cone.rows))


def _telling_sinogram(geometry: Geometry, logs: Floats) -> Sinogram:
    """The source's plane, where opposite rays are exact, unless it misses the object."""
    height_cm = 0.0
    if isinstance(geometry, ConeBeam):
        heights = np.array(sorted([0.0, *_heights_cm(geometry)], key=abs))
        depths = [-np.nan_to_num(plane(geometry, logs[::8], one)[1]).mean() for one in heights]
        height_cm = heights[np.argmax(np.array(depths) > 0.3 * max(depths))]
    return _sinogram(geometry, logs, height_cm)


def _pooled(estimates: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The weighted mean of values with standard errors, and its error, which grows if they disagree."""
    if not estimates:
        return np.nan, np.inf
    values, errors = np.array(estimates).T
    weights = 1 / np.maximum(errors, 1e-9) ** 2
    mean = np.average(values, weights=weights)
    scatter = weights @ (values - mean) ** 2 / max(len(values) - 1, 1)
    return float(mean), float(np.sqrt(max(scatter, 1) / weights.sum()))


def fit_tilt(
    cone: ConeBeam, log_transmission: Floats, shift_cm: float = 0.0, harmless_rad: float = 0.0
) -> Tilt | None:
    """The tilt at which the axis has the same place at every height, by the secant method.

    `shift_cm` is roughly that place. None if too few heights show it, if it stays put whatever the tilt, or
    if the stated tilt is plainly right to within `harmless_rad`.
    """
    half_height_cm = np.ptp(cone.row_positions_cm) / 2
    if cone.rows < 4:
        return None
    probe = min(float(cone.pitch_cm / half_height_cm), 0.1)
    tilts, leans = [cone.tilt_rad], []
    response = 1.0  # of the lean to the tilt, for an object that is the same at all heights
    for _ in range(8):
        line = _axis_line(replace(cone, tilt_rad=tilts[-1]), log_transmission, shift_cm)
        if line is None:
            return None
        (shift_cm, lean), (shift_error_cm, lean_error) = line
        if len(tilts) == 1 and abs(lean) < _LEAST_RESPONSE * harmless_rad:
            return None
        leans.append(lean)
        if abs(tilts[-1] - tilts[0]) > 0.9 * probe:
            response = (lean - leans[0]) / (tilts[-1] - tilts[0])
        step = float(np.clip(-lean / response, -0.1, 0.1)) if abs(response) > _LEAST_RESPONSE else np.nan
        if np.isnan(step):
            return None
        if len(leans) > 1 and abs(step) * half_height_cm < 0.02 * cone.pitch_cm:
            return Tilt(tilts[-1] + step, lean_error / abs(response), shift_cm, shift_error_cm)
        # The first step is long enough to measure the response.
        tilts.append(tilts[-1] + (step if len(leans) > 1 else np.copysign(max(abs(step), probe), step)))
    return None


def _axis_line(cone: ConeBeam, logs: Floats, shift_cm: float) -> tuple[Floats, Floats] | None:
    """The axis' shift at z = 0 and its change with z, and their standard errors."""
    heights, found = _heights_cm(cone), []
    for height in heights:
        sinogram = _sinogram(cone, logs, height)
        axis = refine_axis(sinogram, shift_cm) or find_axis(sinogram)
        if axis and axis.mismatch < AGREEMENT:
            found.append((height, axis.shift_cm, np.hypot(axis.error_cm, 0.02 * cone.pitch_cm)))
    if len(found) < 3:
        return None
    heights, shifts, errors = np.array(found).T
    design = np.column_stack([1 / errors, heights / errors])
    covariance = np.linalg.inv(design.T @ design)
    line = covariance @ design.T @ (shifts / errors)
    scatter = np.sum((design @ line - shifts / errors) ** 2) / (len(found) - 2)
    return line, np.sqrt(np.diag(covariance) * max(scatter, 1))
