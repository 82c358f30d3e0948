"""Mistakes in a scan description that only the data can show. A panel is judged on a few of its rows."""

from collections.abc import Iterator

import numpy as np

from polyray._common import Floats, InputError
from polyray.calibration._internal import plane
from polyray.geometry import ImageGrid
from polyray.geometry._internal import Geometry
from polyray.scan import Finding
from polyray.scan._internal import warning

# No detector resolves a transmission of exp(-40), so typical values beyond it are not logarithms.
_LARGEST_LOG = 40.0
_ROWS = 7


def check_logs(values: Floats, declared: str) -> None:
    """Refuse values that cannot be the `log_transmission` or `attenuation` they are declared as."""
    values = _some_rows(values)
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return
    as_counts = "use `values: counts` with a `flat`"
    whole = np.array_equal(finite, np.round(finite)) and np.ptp(finite) > 2
    if whole or np.median(np.abs(finite)) > _LARGEST_LOG:
        raise InputError(
            f"the data are declared as {declared}, but {'whole numbers' if whole else 'values'} from "
            f"{finite.min():.4g} to {finite.max():.4g} look like counts, not logarithms; {as_counts}"
        )
    edges, middle = _edges_and_middle(values)
    if finite.min() >= 0 and edges > 1.1 * middle and np.quantile(finite, 0.9) < 1.5 * edges:
        raise InputError(
            f"the data are declared as {declared}, but are highest, about {edges:.3g}, at the detector's "
            f"edges, where air would give 0. They look like counts or transmissions I/I0; {as_counts}, or "
            "`values: transmission`"
        )
    positive, negative = finite[finite > 0].sum(), -finite[finite < 0].sum()
    if declared == "attenuation" and negative > 2 * positive:
        raise InputError(
            "wrong sign: the data are declared as attenuation, -ln(I/I0), but are mostly negative; use "
            "`values: log_transmission`"
        )
    if declared == "log_transmission" and positive > 2 * negative:
        raise InputError(
            "wrong sign: the data are declared as log_transmission, ln(I/I0), but are mostly positive; use "
            "`values: attenuation`"
        )


def check_transmissions(values: Floats) -> None:
    """Refuse values that cannot be the transmissions they are declared as."""
    sample = values[:: len(values) // 32 + 1]
    finite = sample[np.isfinite(sample)]
    if finite.size == 0:
        return
    typical, brightest = np.quantile(finite, [0.5, 0.99])
    if finite.sum() < 0:
        advice = "are mostly negative; for ln(I/I0), use `values: log_transmission`"
    elif np.nanmedian(sample[..., [0, -1]]) < 0.1 * np.nanmedian(sample[..., sample.shape[-1] // 2]):
        advice = (
            "are lowest at the detector's edges, where air gives 1; for -ln(I/I0), use `values: attenuation`"
        )
    elif typical > 1.25 or brightest > 2:
        advice = f"reach {brightest:.4g}; use `values: counts` with a `flat`, which is 100 for percentages"
    else:
        return
    raise InputError(f"the data are declared as transmission, I/I0, but {advice}")


def check_counts(counts: Floats, signal: Floats, air: Floats) -> None:
    """Refuse counts that do not go with their flat field. `signal` and `air` have the dark removed."""
    if not (air > 0).any():
        raise InputError("the flat field is nowhere above the dark field (0 if none is given)")
    counts, signal, air = (_some_rows(array, counts.shape) for array in (counts, signal, air))
    finite = counts[np.isfinite(counts)]
    if finite.size == 0:
        return
    if -finite[finite < 0].sum() > finite[finite > 0].sum():
        raise InputError(
            "the data are declared as counts, but are mostly negative: a wrong sign, or logarithms that need "
            "`values: log_transmission`"
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        transmission = np.where(air > 0, signal / air, np.nan)
    known = transmission[np.isfinite(transmission)]
    if not (known > 0).any():
        raise InputError("no count is above the dark field (0 if none is given)")
    brightest = np.quantile(known, 0.999)
    edges, middle = _edges_and_middle(transmission)
    small = np.quantile(finite, 0.999) < _LARGEST_LOG and not np.array_equal(finite, np.round(finite))
    if small and (brightest < 0.05 or edges < 0.1 * middle):
        raise InputError(
            f"the data are declared as counts, but values from {finite.min():.3g} to {finite.max():.3g} look "
            "like logarithms; use `values: attenuation`, or `values: transmission` if they are "
            "transmissions I/I0"
        )
    if brightest < 1e-3:
        raise InputError(
            f"even the brightest rays reach only {brightest:.2g} of the flat field. Is `flat` too large?"
        )
    if np.median(known) > 1.25:
        raise InputError(
            f"the typical count is {np.median(known):.3g} times the flat field. Is `flat` too small?"
        )


def check_axes(log_transmission: Floats) -> None:
    """Refuse a transposed sinogram: an object shows in every view, but not on every detector."""
    log_transmission = _middle_row(log_transmission)
    per_view, per_detector = (_profile(log_transmission, axis) for axis in (1, 0))
    if min(per_view.size, per_detector.size) < 8 or per_detector.max() <= 0:
        return
    empty_ends = max(per_view[:2].mean(), per_view[-2:].mean()) < 0.1 * np.quantile(per_view, 0.9)
    if empty_ends and np.quantile(per_detector, 0.05) > 0.5 * np.quantile(per_detector, 0.95):
        raise InputError(
            f"the data, of shape {log_transmission.shape} as (views, detectors), look transposed: the first "
            "and last views show only air, and every detector sees the object. Correct the data's `axes`"
        )


def size_warnings(log_transmission: Floats, geometry: Geometry, grid: ImageGrid) -> Iterator[Finding]:
    """Say so if the object's shadow does not fit the image or the detector, or air does not read as air."""
    geometry, log_transmission = plane(geometry, log_transmission)
    log_transmission = log_transmission[np.isfinite(log_transmission).any(axis=1)]
    if log_transmission.size == 0:
        return
    attenuation = -np.nan_to_num(log_transmission)
    profile = _profile(log_transmission, 0)
    floor = max(min(profile[:2].mean(), profile[-2:].mean()), 0.0)
    if floor > 0.15:
        yield warning(
            "no-air",
            f"neither end of the detector sees air: they transmit {np.exp(-floor):.2g} or less. Either "
            "the flat field is too large or the object is wider than the detector; both bias the "
            "densities.",
            transmission=float(np.exp(-floor)),
        )
    # Above the floor, so that too large a flat does not pass for a shadow.
    shadow = attenuation - floor
    peak = np.quantile(shadow, 0.99)
    # The narrowest shadow of the square is its width.
    outside = np.abs(geometry.axis_distances_cm) > grid.width_cm / 2 + geometry.axis_pitch_cm
    shaded = outside & ((shadow > max(0.2 * peak, 0.05)).mean(axis=0) > 0.8)
    if shaded.sum() > 2:
        reach = np.abs(geometry.axis_distances_cm[shaded]).max()
        yield warning(
            "object-outside-image",
            f"the object's shadow reaches {reach:.3g} cm from the axis, but the image is "
            f"{grid.width_cm:g} cm wide. Check width_cm, and that pitch_cm is in cm.",
            reach_cm=float(reach),
        )
    seen_cm = 2 * np.abs(geometry.axis_distances_cm).max()
    if seen_cm < grid.width_cm / 4:
        yield warning(
            "narrow-detector",
            f"the detector sees only {seen_cm:.3g} cm of the image's {grid.width_cm:g} cm. Check "
            "pitch_cm, and that width_cm is in cm.",
            seen_cm=float(seen_cm),
        )
    air_level = float(np.quantile(np.median(attenuation, axis=0), 0.05))
    if air_level < -0.1:
        yield warning(
            "air-level",
            f"air transmits {np.exp(-air_level):.3g} where it should be 1; check the flat field.",
            transmission=float(np.exp(-air_level)),
        )


def has_air_at_an_end(log_transmission: Floats) -> bool:
    """Whether an outermost detector sees next to nothing, which rules out a transposed sinogram."""
    profile = _profile(_some_rows(log_transmission), 0)
    return bool(min(profile[0], profile[-1]) < 0.1 * np.quantile(profile, 0.9))


def _some_rows(array: Floats, shape: tuple[int, ...] | None = None) -> Floats:
    """A few rows of a panel, as if they were further views of a slice."""
    whole = np.broadcast_to(array, shape or array.shape)
    if whole.ndim == 2:
        return whole
    rows = np.unique(((np.arange(_ROWS) + 0.5) * whole.shape[1] / _ROWS).astype(int))
    return whole[:, rows].reshape(-1, whole.shape[2])


def _middle_row(array: Floats) -> Floats:
    return array if array.ndim == 2 else array[:, array.shape[1] // 2]


def _profile(log_transmission: Floats, axis: int) -> Floats:
    """Mean attenuation along an axis, for the lines that have any readings."""
    counted = np.isfinite(log_transmission).sum(axis=axis)
    return -np.nansum(log_transmission, axis=axis)[counted > 0] / counted[counted > 0]


def _edges_and_middle(values: Floats) -> tuple[float, float]:
    """The typical value on the outermost detectors, and the mean over the middle half."""
    detectors = values.shape[1]
    margin = max(detectors // 50, 1)
    edges = np.concatenate([values[:, :margin], values[:, -margin:]], axis=1)
    middle = values[:, detectors // 4 : detectors - detectors // 4]
    edges, middle = edges[np.isfinite(edges)], middle[np.isfinite(middle)]
    return (float(np.median(edges)), float(middle.mean())) if edges.size and middle.size else (np.nan, np.nan)
