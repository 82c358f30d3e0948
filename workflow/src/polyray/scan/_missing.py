"""Finding the rays that carry no measurement. Arrays are (views, detectors) or (views, rows, detectors)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from polyray._common import Floats, InputError, Ints, Mask, naming
from polyray.geometry._internal import stretches
from polyray.scan._blocked import blocked_views
from polyray.scan._dead import dead_detectors, dead_rows
from polyray.scan._plateaus import clipped, saturated
from polyray.scan._scan import Scan

# A panel's pixels are judged on about this many views, and its views on about this many pixels.
_SAMPLE_VIEWS, _SAMPLE_PIXELS = 48, 4096
_ALWAYS_COUNTED = ("dead", "not_finite", "no_flat", "not_positive")


@dataclass(frozen=True)
class Missing:
    """The rays left out, with the detectors in the file's order. Each counts under one cause."""

    _bits: np.ndarray  # a volume's mask stays in memory for the whole run, so it is packed
    _shape: tuple[int, ...]
    causes: dict[str, int]
    dead_detectors: tuple[int, ...]  # of a panel, whole columns
    dead_views: tuple[int, ...] = ()  # listed or found, by their index in the file
    dead_rows: tuple[int, ...] = ()  # the same

    @property
    def mask(self) -> Mask:
        return np.unpackbits(self._bits, count=math.prod(self._shape)).view(bool).reshape(self._shape)

    @staticmethod
    def joined(parts: "Sequence[Missing]") -> "Missing":
        """Of their views together."""
        if len(parts) == 1:
            return parts[0]
        mask = np.concatenate([part.mask for part in parts])
        causes = {
            cause: sum(each.causes.get(cause, 0) for each in parts) for part in parts for cause in part.causes
        }
        dead = (
            tuple(sorted({index for part in parts for index in getattr(part, key)}))
            for key in ("dead_detectors", "dead_views", "dead_rows")
        )
        return Missing(np.packbits(mask), mask.shape, causes, *dead)

    @property
    def count(self) -> int:
        return sum(self.causes.values())

    def sentence(self) -> str:
        views = self.dead_views
        wording = {
            "dead": f"on {len(self.dead_detectors)} dead detector(s) ({_listing(self.dead_detectors)})",
            "dead_row": f"in {len(self.dead_rows)} dead or collimated row(s) ({_listing(self.dead_rows)})",
            "dead_pixel": "on dead pixels",
            "dead_view": f"in {len(views)} dark, blocked or listed view(s) ({_listing(views)})",
            "not_finite": "NaN or infinite",
            "no_flat": "with a flat not above the dark",
            "not_positive": "with zero or negative counts",
            "clipped": "on a plateau where the values were clipped",
            "saturated": "on a plateau where the detector saturated",
        }
        causes = ", ".join(f"{count} {wording[cause]}" for cause, count in self.causes.items() if count)
        rays = math.prod(self._shape)
        return f"{self.count} of {rays} rays ({100 * self.count / rays:.2g} %) are missing: {causes}."


def find_missing(
    values: Floats,
    log_transmission: Floats,
    air: Floats | None,
    listed: Sequence[int],
    offset: float = 0.0,
    *,
    dead_views: Sequence[int] = (),
    views: Ints | None = None,
    rows: Ints | None = None,
    heights_cm: Floats | float = 0.0,
) -> Missing:
    """`values` are as in the file; `log_transmission` is not finite where they give no logarithm.

    `listed` detectors and `dead_views` are the user's. `offset` is the geometry's, in detectors. `views` has
    the file's index of each view, which is what `dead_views` lists, and `rows` that of each row.
    """
    views = np.arange(len(values)) if views is None else views
    lost = np.isin(views, dead_views)
    is_shut = np.zeros(values.shape[1] if values.ndim == 3 else 1, bool)
    if values.ndim == 3:
        is_shut = dead_rows(log_transmission[:: max(len(views) // 12, 1)], air)
    # Each circle of a stack sees another part of the object, and a helix sees it change.
    heights = np.broadcast_to(heights_cm, len(views))
    for own in stretches(heights):
        if (judged := np.isin(np.arange(len(views)), own) & ~lost).any():
            lost[judged] = _blocked(values, log_transmission, judged, ~is_shut, bool(np.ptp(heights[own])))
    pixels = _dead_pixels(values, log_transmission, np.flatnonzero(~lost), offset)
    columns = np.asarray(pixels[~is_shut].all(axis=0))
    columns[list(listed)] = True
    mask = np.zeros(values.shape, dtype=bool)

    def candidates() -> Iterator[tuple[str, Mask]]:
        yield "dead", columns
        yield "dead_row", is_shut[:, None]
        yield "dead_pixel", pixels
        yield "dead_view", lost.reshape(-1, *[1] * (values.ndim - 1))
        yield "not_finite", ~np.isfinite(values)
        if air is not None:
            yield "no_flat", ~(np.isfinite(air) & (air > 0))
        yield "not_positive", ~np.isfinite(log_transmission)
        yield "clipped", clipped(values, log_transmission, ~mask)
        yield "saturated", saturated(values, log_transmission, ~mask, are_counts=air is not None)

    causes, total = {}, 0
    for cause, rays in candidates():
        count = int(np.count_nonzero(np.logical_or(mask, rays, out=mask))) - total if rays.any() else 0
        total += count
        if count or cause in _ALWAYS_COUNTED[: 2 if air is None else None]:
            causes[cause] = count
    dead = tuple(np.flatnonzero(columns).tolist()), tuple(views[lost].tolist())
    shut = np.flatnonzero(is_shut) if rows is None else rows[is_shut]
    missing = Missing(np.packbits(mask), mask.shape, causes, *dead, tuple(shut.tolist()))
    if total - causes.get("saturated", 0) - causes.get("dead_row", 0) > 0.75 * mask.size * (~is_shut).mean():
        raise InputError(f"too little is left to reconstruct from: {missing.sentence()}")
    return missing


def _blocked(values: Floats, log_transmission: Floats, judged: Mask, rows: Mask, drifts: bool) -> Mask:
    stride = max(int(np.sqrt(values[0].size / _SAMPLE_PIXELS)), 1) if values.ndim == 3 else 1
    picked = (
        (slice(None), np.flatnonzero(rows)[::stride], slice(None, None, stride)) if values.ndim == 3 else ()
    )
    readings, logs = (array[picked][judged].reshape(judged.sum(), -1) for array in (values, log_transmission))
    return blocked_views(logs, dark=np.isfinite(readings) & ~np.isfinite(logs), drifts=drifts)


def _dead_pixels(values: Floats, log_transmission: Floats, views: Ints, offset: float) -> Mask:
    """(rows, detectors), with one row for a slice."""
    if views.size == 0:
        return np.zeros((1, values.shape[-1]), dtype=bool)
    if values.ndim == 2:
        return dead_detectors(values[views], log_transmission[views], offset)[None]
    views = views[:: max(len(views) // _SAMPLE_VIEWS, 1)]
    rows = range(values.shape[1])
    return np.array(
        [dead_detectors(values[views, row], log_transmission[views, row], offset) for row in rows]
    )


def _listing(indices: Sequence[int]) -> str:
    """Up to twelve numbers, with a long run as `65 to 109`."""
    runs = np.split(np.array(indices), np.flatnonzero(np.diff(indices) != 1) + 1)
    items = [str(item) for run in runs for item in ([f"{run[0]} to {run[-1]}"] if len(run) > 5 else run)]
    return ", ".join(items[:12]) + (", ..." if items[12:] else "")


def screened(scan: Scan) -> Scan:
    """A scan from arrays with NaN for dead detectors, blocked views and clipped readings, as from a file."""
    if scan.missing is not None:
        return scan
    missing, data = {}, []
    for (name, rays), logs in zip(scan.geometries.items(), scan.data, strict=True):
        with naming(f"channel '{name}'"):
            offset, heights_cm = rays.mean_offset_cm / rays.pitch_cm, getattr(rays, "heights_cm", 0.0)
            missing[name] = find_missing(logs, logs, None, (), offset, heights_cm=heights_cm)
        data.append(np.where(missing[name].mask, np.nan, logs) if missing[name].count else logs)
    return scan.changed(data=tuple(data), missing=missing)
