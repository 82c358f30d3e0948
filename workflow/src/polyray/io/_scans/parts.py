"""A channel as the parts that it joins. Each is read like a channel of its own; most channels have one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, naming
from polyray._config import MAX_VIEWS, ChannelConfig, LengthsConfig
from polyray.calibration._internal import Change
from polyray.geometry._internal import Crop, Geometry, is_tall, turns
from polyray.io._scans.layout import Layout, read_layout
from polyray.io._scans.rays import lengths_cm, used_geometry
from polyray.operators import Channel
from polyray.physics import Spectrum

# Counts in air only weigh the rays, so flat fields that differ less than this count as one.
_SAME_FLAT = 0.1
_ROUNDING_CM = 1e-10


@dataclass(frozen=True, eq=False)
class Part:
    config: ChannelConfig
    layout: Layout
    rays: Geometry
    name: str  # for messages; empty for a channel without `parts`
    first_view: int  # how many views the files of the earlier parts hold

    def take(self, layout: Layout) -> "Part":
        return replace(self, layout=layout, rays=used_geometry(self.config.geometry, layout))

    def sample(self, most_views: int) -> "Part":
        """With that many in each turn of a helix, or circle of a stack."""
        circles = max(turns(self.rays), 1) if is_tall(self.rays) else 1
        return self.take(self.layout.sample(round(most_views * circles)))


def read_parts(channel: ChannelConfig) -> list[Part]:
    """From the files' headers alone."""
    parts: list[Part] = []
    for index, config in enumerate(channel.parts):
        with naming(name := f"data.parts[{index}]" if channel.data.parts else ""):
            layout = read_layout(config)
            earlier = sum(each.layout.lengths["views"] for each in parts)
            parts.append(Part(config, layout, used_geometry(config.geometry, layout), name, earlier))
            own, first = (" × ".join(map(str, each.rays.shape[1:])) for each in (parts[-1], parts[0]))
            if own != first:
                raise InputError(f"its views have {own} detectors, but those of the first part {first}")
    if (views := sum(part.rays.shape[0] for part in parts)) > MAX_VIEWS:
        raise InputError(f"data.parts have {views} views together; the limit is {MAX_VIEWS}")
    return parts


def cropped(parts: Sequence[Part], crop: Crop) -> list[Part]:
    """Those that hold some of these rays of the joined channel, with just those."""
    starts = np.cumsum([0, *(part.rays.shape[0] for part in parts)])
    views, kept = np.arange(starts[-1])[crop.views], []
    for part, start, stop in zip(parts, starts, starts[1:], strict=False):
        if len(own := views[(views >= start) & (views < stop)] - start):
            layout = part.layout.only_rows(crop.rows, part.config.geometry.directions[1])
            is_sample = len(own) < stop - start
            kept.append(part.take(replace(layout, views=layout.views[own], is_sample=is_sample)))
    return kept


def joined_rays(parts: Sequence[Part]) -> Geometry:
    beams: list[Any] = [part.rays for part in parts]
    keys = ("angles_rad", "offset_cm", "row_offset_cm", "heights_cm")[: 4 if len(beams[0].shape) == 3 else 1]
    by_view = {
        key: np.concatenate([np.broadcast_to(getattr(beam, key), beam.shape[0]) for beam in beams])
        for key in keys
    }
    return replace(beams[0], **by_view)


def joined_channel(channels: Sequence[Channel], rays: Geometry) -> Channel:
    """The first part's spectra serve all, unless they vary by view."""
    first = channels[0].spectrum
    table, view_factor = (
        np.concatenate([getattr(each.spectrum, key) for each in channels]) if len(own) > 1 else own
        for key in ("table", "view_factor")
        for own in [max((getattr(each.spectrum, key) for each in channels), key=len)]
    )
    spectrum = Spectrum._of(first.energies_kev, table, view_factor, first.row_factor)
    return replace(channels[0], geometry=rays, spectrum=spectrum)


def joined_air(counts: Sequence[Any], parts: Sequence[Part]) -> Floats | None:
    """A flat field for each ray would double a volume's memory, so it varies either by view or by row."""
    if counts[0] is None or len(counts) == 1:
        return counts[0]
    if np.ptp(np.log([each.mean() for each in counts])) < _SAME_FLAT and max(map(len, counts)) == 1:
        return np.mean(np.broadcast_arrays(*counts), axis=0)
    by_view = [each.mean(axis=1, keepdims=True) if each.ndim == 3 else each for each in counts]
    pairs = zip(by_view, (part.rays.shape for part in parts), strict=True)
    return np.concatenate(
        [np.broadcast_to(air, (shape[0], *air.shape[1:-1], shape[-1])) for air, shape in pairs]
    )


def joined_data(logs: Sequence[Floats]) -> Floats:
    whole = logs[0] if len(logs) == 1 else np.concatenate(logs)
    whole.flags.writeable = False  # so that the Scan needs no copy
    return whole


def restated(parts: Sequence[Part], changes: Sequence[Change]) -> Iterator[dict[str, Any]]:
    """For each part, the keys of the lengths that these changes move, with their new values."""
    start, views = 0, sum(part.rays.shape[0] for part in parts)
    for part in parts:
        stated, keys = part.config.geometry, {}
        own = slice(start, start := start + part.rays.shape[0])
        for key, sign in (("offset_cm", stated.directions[0]), ("heights_cm", 1)):
            added = sign * np.broadcast_to(sum(change.added_to(key) for change in changes), views)[own]
            if np.abs(added).max() > _ROUNDING_CM:
                before = lengths_cm(stated, part.layout, slice(None))[key]
                keys[key] = _with_added(getattr(stated, key), before, added, part.layout)
        yield keys


def _with_added(given: float | LengthsConfig, before: Any, added: Floats, layout: Layout) -> Any:
    """In the user's own form, if a factor and a shift will do. Unused views follow those beside them."""
    before = np.broadcast_to(before, layout.lengths["views"])
    used = before[layout.views]
    slope, shift = (
        np.polyfit(used, added, 1) if np.ptp(added) > _ROUNDING_CM < np.ptp(used) else (0, added[0])
    )
    if np.abs(slope * used + shift - added).max() > _ROUNDING_CM:
        return (before + np.interp(np.arange(len(before)), layout.views, added)).tolist()
    if not isinstance(given, LengthsConfig):
        return float(given + shift)
    scale, plus = float(given.scale * (1 + slope)), float(given.plus * (1 + slope) + shift)
    return given.model_copy(update={"scale": scale, "plus": plus})
