"""The source's heights in a helix or a stack: what the header records, and which way the pictures move."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray.io._formats.arrays import read_array
from polyray.io._formats.text import read_text
from polyray.io._scanners.axis import sampled
from polyray.io._scanners.facts import Fact, Found, Travel, known, unknown, values
from polyray.io._scanners.geometry import SENSE, UNCONFIRMED
from polyray.io._scanners.headers import Header
from polyray.io._scans.description import FILL_IN
from polyray.io._scans.rays import DISTANCES

_VIEWS_OF_A_HELIX, _VIEWS_OF_A_CIRCLE = 64, 16
_SAMPLED_ROWS = 200
# Differences in attenuation below this tell nothing: they may be the flat field's.
_FLOOR = 0.002
# One direction must fit this many times better than the other.
_CLEARLY = 3


def add_helix(found: Found, header: Header) -> None:
    """Add the travel along the axis, if the header records any. The other geometry must be there."""
    geometry = found.geometry
    if (trajectory := header.text("trajectory")).upper() not in ("", "ROUND"):
        problem = f"{header.path.name} has the trajectory {trajectory[:40]}, whose feed polyray cannot read"
        geometry["heights_cm"] = unknown(f"{problem}; give the source's z as {{start, step}}, centred on 0")
        return
    travel = _fed(found, header) or _stored(header) or _tabled(found, header)
    pitch, to_axis, to_detector = (known(geometry.get(key)) for key in ("pitch_cm", *DISTANCES))
    pixel_cm = (pitch or 0) * (to_axis / to_detector if to_axis and to_detector else 1)
    # Less is the noise of the stage's encoder.
    if travel is None or np.ptp(travel.z_cm) <= pixel_cm / 2:
        return
    if geometry["beam"].value == "cone":
        found.travel = travel
    else:
        found.notes.append(
            f"The sample moves {np.ptp(travel.z_cm):.3g} cm along the axis ({travel.source}). Only a cone "
            "beam can follow that, so this slice will be wrong."
        )


def _fed(found: Found, header: Header) -> Travel | None:
    """From the feed in a turn."""
    feed, step = header.cm("feed", signed=True), header.number("step")
    if feed and step and "views" in found.shape:
        turns = abs(step.value) / 360 * np.arange(found.shape["views"])
        return Travel(feed.value * turns, f"{feed.source} per turn")
    if header.vendor.keys_of("feed"):
        found.geometry["heights_cm"] = header.lacks("step" if feed else "feed")
    return None


def _stored(header: Header) -> Travel | None:
    """From the sample's height in each frame of an HDF5 file."""
    entry, marks = header.entry("lifts"), header.entry("image_key")
    if entry is None or marks is None:
        return None
    lifts = read_array(header.path, entry.key).ravel()
    is_view = read_array(header.path, marks.key).ravel() == 0
    if len(np.unique(lifts)) == 1:
        return None
    if len(lifts) != len(is_view) or not np.isfinite(lifts).all():
        raise header.error("lifts", f"does not give a number for each of the {len(is_view)} frames")
    unit = header.unit("lifts", "mm")
    # The source sinks, as seen from a sample that rises.
    stored = {"file": header.path, "key": entry.key, "scale": -unit.value}
    return Travel(-unit.value * lifts[is_view], unit.source, stored)


def _tabled(found: Found, header: Header) -> Travel | None:
    """From a table of the stage's axes in each picture, which then gives the angles too."""
    if not header.vendor.stage_suffix:
        return None
    path = header.path.with_suffix(header.vendor.stage_suffix)
    lines = read_text(path).replace(",", ".").split("\n") if path.is_file() else []
    names = next((line.split() for line in lines if line.lstrip().startswith(";ImgNr")), [])
    if not {"YS", "RS"} <= set(names):
        if lines:
            found.notes.append(f"{path.name} has no columns YS and RS, so the orbit is taken to be a circle.")
        return None
    rows = [line.split() for line in lines if re.match(r"\s*\d+\s", line)]
    try:
        lifts_mm, angles = (
            np.array([row[names.index(name)] for row in rows], float) for name in ("YS", "RS")
        )
    except (IndexError, ValueError):
        lifts_mm = angles = np.array([np.nan])
    if not np.isfinite([lifts_mm, angles]).all():
        raise InputError(f"'{path}' has a line without numbers for YS and RS. Is the file cut short?")
    if not rows or np.ptp(lifts_mm) < 0.01:
        return None
    views, is_closed = found.shape.get("views", 0), "views" in found.data
    if not views <= len(rows) <= views + 1:
        raise InputError(f"'{path}' lists {len(rows)} pictures, but the scan has {views}")
    # A closing picture may have a line or not.
    pictures = np.minimum(np.arange(views + is_closed), len(rows) - 1)
    listed = np.unwrap(angles, period=360)[pictures].tolist()
    found.geometry["angles_deg"] = Fact(listed, f"{path.name}: RS; {SENSE}")
    return Travel(-0.1 * lifts_mm[pictures], f"{path.name}: YS, taken as mm")


def settle_heights(channels: Sequence[Found]) -> None:
    """Write the heights of all channels, about their common middle and in the direction that fits."""
    tall = [(found, found.travel) for found in channels if found.travel]
    if not tall:
        return
    heights = np.concatenate([travel.z_cm for _, travel in tall])
    middle = (heights.min() + heights.max()) / 2
    measured = _direction([found for found, _ in tall])
    sign = measured or 1
    verdict = "the direction is measured in the projections" if measured else UNCONFIRMED
    for found, travel in tall:
        z, source = sign * (travel.z_cm - middle), f"{travel.source} ({verdict})"
        if found.parts:
            found.data["parts"] = [  # type: ignore[assignment]
                Fact(own | {"heights_cm": round(float(height), 9)}, f"{part.data['file'].source}; {source}")
                for own, part, height in zip(values(found.data)["parts"], found.parts, z, strict=True)
            ]
        else:
            found.geometry["heights_cm"] = Fact(_by_view(z, travel.stored, sign, middle), source)
        if not measured:
            found.notes.append(
                "The projections do not show which way the source moves along the axis. If the volume is "
                "jumbled along z, negate heights_cm."
            )


def _by_view(z: Floats, stored: dict[str, Any] | None, sign: int, middle: float) -> Any:
    if stored:
        return stored | {"scale": sign * stored["scale"], "plus": float(-sign * middle)}
    if np.ptp(np.diff(z)) < 1e-9:
        return {"start": float(z[0]), "step": float(z[1] - z[0])}
    return np.round(z, 9).tolist()


def _direction(channels: Sequence[Found]) -> int:
    """1 or -1 if that sign of the heights puts the same matter at the same z, and 0 if both or neither do."""
    sums = np.zeros((2, 3))
    for found in channels:
        for (z, rows_cm, first), (other_z, _, second) in combinations(_profiles(found), 2):
            for sum_, sign in zip(sums, (1, -1), strict=True):
                moved = np.interp(rows_cm + sign * (other_z - z), rows_cm, first, np.nan, np.nan)
                a, b = (profile[np.isfinite(moved + second)] for profile in (moved, second))
                sum_ += np.sum((a - b) ** 2), np.sum(a**2 + b**2), len(a)
    if not sums[:, 2].all():
        return 0
    # Relative, or else the air above the object would match the air below it best.
    upwards, downwards = (sums[:, 0] + _FLOOR**2 * sums[:, 2]) / (sums[:, 1] + _FLOOR**2 * sums[:, 2])
    return int(_CLEARLY * upwards < downwards) - int(_CLEARLY * downwards < upwards)


def _profiles(found: Found) -> Iterator[tuple[float, Floats, Floats]]:
    """The source's z, the rows' heights above it, and their mean attenuation, alike from all sides."""
    assert found.travel
    for index, part in enumerate(found.parts or [found]):
        geometry = values(part.geometry) | {"angles_deg": {"step": 20}}
        if FILL_IN in [*geometry.values(), *values(part.data).values()]:
            return
        views = _VIEWS_OF_A_CIRCLE if found.parts else _VIEWS_OF_A_HELIX
        binning = min(part.shape["rows"], part.shape["detectors"]) // _SAMPLED_ROWS + 1
        rays, logs = sampled(part, views, geometry, binning=binning)
        with np.errstate(invalid="ignore"):
            profiles = -np.nansum(logs, axis=2) / np.isfinite(logs).sum(axis=2)
        profiles = profiles[:, :: -1 if geometry.get("reversed_rows") else 1]
        rows_cm = rays.axis_heights_cm  # type: ignore[attr-defined]
        if found.parts:
            yield found.travel.z_cm[index], rows_cm, np.median(profiles, axis=0)
        else:
            heights = found.travel.z_cm[:: max(part.shape["views"] // views, 1)]
            yield from ((z, rows_cm, profile) for z, profile in zip(heights, profiles, strict=False))
