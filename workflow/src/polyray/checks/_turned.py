"""Channels that are turned or mirrored against each other. The solver fits those well, with wrong images."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d

from polyray._common import Floats
from polyray.calibration._internal import Sinogram, mean_where
from polyray.scan import Finding
from polyray.scan._internal import warning

_DIRECTIONS, _DISTANCES = 360, 96
# A turn is named if the edges then correlate this well, and differ at most this share of what they did.
_ALIKE, _MUCH_BETTER, _MARGIN = 0.6, 0.5, 0.03
# A small turn hardly lowers the correlation, but a high peak shows it to a tenth of a degree.
_NEAR_DEG, _VERY_ALIKE = 10.0, 0.85
_OR_MOVED = " A sample that has shifted can look the same: `calibrate: {alignment: true}` corrects both."


def turn_warnings(sinograms: Mapping[str, Sinogram], pixel_cm: float) -> Iterator[Finding]:
    """Compare each channel's edges with the first channel's, at every turn."""
    (first, reference), *others = sinograms.items()
    reach_cm = min(_reach_cm(sinogram) for sinogram in sinograms.values())
    # Edges must be blurred beyond what they move from one view to the next.
    step_rad = max(one.views.step_rad for one in sinograms.values())
    blur_cm = reach_cm * max(2 / _DISTANCES, 0.5 * step_rad)
    if not others or reach_cm == 0:
        return
    fixed = _edges(reference, reach_cm, blur_cm)
    for name, sinogram in others:
        edges = _edges(sinogram, reach_cm, blur_cm)
        plain, mirrored = (_correlations(fixed, one) for one in (edges, np.roll(edges[::-1], 1, axis=0)))
        turn_deg, alike = _peak(plain)
        # Interpolating between views can pass for a small share of their step.
        is_visible = abs(turn_deg) > max(0.6, np.rad2deg(max(0.3 * pixel_cm / reach_cm, step_rad / 4)))
        if _beats(mirrored.max(), alike + _MARGIN):
            yield warning(
                "mirrored-channels",
                f"Channels '{first}' and '{name}' are mirror images of each other. Check the sign of "
                "their angles, and `reversed_detector`.",
            )
        elif is_visible and (_beats(alike, plain[0]) or (abs(turn_deg) < _NEAR_DEG and alike > _VERY_ALIKE)):
            yield warning(
                "turned-channels",
                f"Channels '{first}' and '{name}' are turned against each other. They agree if "
                f"{turn_deg:.1f}° is added to the angles of '{name}'; check the `start` of its "
                "angles_deg." + _OR_MOVED * (abs(turn_deg) < _NEAR_DEG),
                turn_deg=turn_deg,
            )


def _beats(correlation: float, other: float) -> bool:
    return bool(correlation > max(_ALIKE, other + _MARGIN) and 1 - correlation < _MUCH_BETTER * (1 - other))


def _reach_cm(sinogram: Sinogram) -> float:
    """How far from the axis the shadow extends."""
    profile = np.nan_to_num(sinogram.shadow).mean(axis=0)
    return float(np.abs(sinogram.geometry.axis_distances_cm[profile > 0.05 * profile.max()]).max(initial=0))


def _edges(sinogram: Sinogram, reach_cm: float, blur_cm: float) -> Floats:
    """The shadow's slope across parallel lines, (directions, distances), less what no turn changes."""
    geometry = sinogram.geometry
    # On a grid fine enough for the smoothing that the sinogram already has.
    fine = 2 * _DISTANCES
    distances = np.linspace(-reach_cm, reach_cm, fine)
    places = np.interp(distances, geometry.axis_distances_cm, np.arange(geometry.detectors), np.nan, np.nan)
    left = np.minimum(np.nan_to_num(places).astype(int), geometry.detectors - 2)
    columns = sinogram.shadow[:, left] + (places - left) * np.diff(sinogram.shadow, axis=1)[:, left]
    fan = np.interp(distances, geometry.axis_distances_cm, geometry.fan_angles_rad)
    directions = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    first, second, share = sinogram.views.locate(directions[:, None] + fan)
    before, after = (np.take_along_axis(columns, views, axis=0) for views in (first, second))
    lines = before + share * (after - before)
    lines = np.where(np.isnan(lines), np.roll(lines, _DIRECTIONS // 2, axis=0)[:, ::-1], lines)
    if any(geometry.shift_cm):
        shifts_cm = np.transpose([np.cos(directions), np.sin(directions)]) @ geometry.shift_cm[:2]
        lines = np.array(
            [np.interp(distances + by, distances, one) for by, one in zip(shifts_cm, lines, strict=True)]
        )
    blur = blur_cm / (distances[1] - distances[0])
    slopes = gaussian_filter1d(lines, blur, order=1, mode="nearest")[:, ::2]
    known = np.isfinite(slopes)
    return np.where(known, slopes - mean_where(slopes, known, 0), 0)


def _correlations(fixed: Floats, edges: Floats) -> Floats:
    """From -1 to 1, for each whole step by which `edges` can be turned on."""
    products = (np.fft.rfft(fixed, axis=0) * np.fft.rfft(edges, axis=0).conj()).sum(axis=1)
    return np.fft.irfft(products, _DIRECTIONS) / (np.linalg.norm(fixed) * np.linalg.norm(edges) + 1e-6)


def _peak(correlations: Floats) -> tuple[float, float]:
    """The best turn in degrees, and its correlation. Of those that a symmetric object allows, the least."""
    steps = (np.arange(_DIRECTIONS) + _DIRECTIONS // 2) % _DIRECTIONS - _DIRECTIONS // 2
    best = int(np.argmax(correlations - 0.01 * np.abs(steps) / _DIRECTIONS))
    before, here, after = correlations.take([best - 1, best, best + 1], mode="wrap")
    step = np.clip((after - before) / max(2 * (2 * here - before - after), 1e-12), -1, 1)
    return float((steps[best] + step) * 360 / _DIRECTIONS), float(here + (after - before) * step / 4)
