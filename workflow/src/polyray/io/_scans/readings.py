"""A channel's readings and its flat, dark and scatter fields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, Ints
from polyray._config import ChannelConfig, DataConfig, LevelConfig
from polyray.io._formats.arrays import is_array_file
from polyray.io._formats.projections import is_text
from polyray.io._scans.gather import axis_names, gather
from polyray.io._scans.layout import IMAGE_KEYS, Layout, Source, no_such_row

_TWO_GROUPS = (
    "`interpolate_flats` needs flat fields from two times or more: groups that `image_key` marks, a list as "
    "in `flat: [before/, after/]`, or a stack with an axis called frames"
)


@dataclass(frozen=True)
class Readings:
    """One energy bin: the part that the layout uses, binned, in the file's order.

    Arrays are (views, detectors) in float64, or (views, rows, detectors) in float32.
    """

    kind: str  # the description's `values`
    values: Floats  # as the file has them
    signal: Floats  # less dark and scatter
    air: Floats | None  # for counts: the flat less the dark; it broadcasts to the values

    def log_transmission(self) -> Floats:
        """A new array, with NaN where a reading has no logarithm."""
        if self.kind in ("counts", "transmission"):
            with np.errstate(divide="ignore", invalid="ignore"):
                logs = np.log(self.signal)
                if self.air is not None:
                    logs -= np.log(self.air)
        else:
            logs = -self.values if self.kind == "attenuation" else self.values.copy()
        logs[np.isinf(logs)] = np.nan
        return logs


def read_readings(channel: ChannelConfig, layout: Layout) -> list[Readings]:
    """For each of the channel's bins."""
    data = channel.data
    # Counts above thresholds need their neighbours, so all bins are read.
    wanted = range(channel.spectrum.channels) if data.cumulative else channel.bins
    is_volume = channel.geometry.beam == "cone"
    reader = _Reader(channel, layout, list(wanted), np.float32 if is_volume else np.float64)
    reader.stored_bins(layout.lengths["bins"], "the data")
    flat, shares = reader.flats_in_time() if data.interpolate_flats else (None, None)
    if shares is None and data.flat != "air":
        flat = reader.field(data.flat, "flat")
    dark, scatter = reader.field(data.dark, "dark"), reader.field(data.scatter, "scatter")
    values = reader.frames("views")
    if data.cumulative:
        if flat is not None and (np.diff([np.nanmean(each) for each in flat]) > 0).any():
            raise InputError("with `cumulative: true` the flat must fall from each threshold to the next")
        values = _between_thresholds(values, len(wanted))[channel.bins]
        flat, dark, scatter = (
            None if above is None else _between_thresholds(above, len(wanted))[channel.bins]
            for above in (flat, dark, scatter)
        )

    def of_bin(index: int, array: Floats | None) -> Floats | None:
        return None if array is None else array[index % len(array), :, slice(None) if is_volume else 0]

    arrays = values, flat, dark, scatter
    return [_of_one_bin(data, shares, *(of_bin(at, each) for each in arrays)) for at in range(len(values))]


def _of_one_bin(
    data: DataConfig, shares: Floats | None, values: Any, flat: Any, dark: Any, scatter: Any
) -> Readings:
    """With `shares` of (views, groups), the flat has the groups in place of the views."""
    groups, flat = flat, flat if shares is None else flat.mean(axis=0, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        signal = values if dark is None else values - dark
        air = flat if flat is None or dark is None else flat - dark
        if data.flat == "air":
            from polyray.calibration._internal import flat_from_air

            air = flat_from_air(signal).astype(signal.dtype)
        signal = signal if scatter is None else signal - scatter
        if shares is not None:
            # The drift goes into the signal, since a flat for each ray would double a volume's memory.
            signal, steady = signal.copy(), np.broadcast_to(air, signal.shape)
            for view, own in enumerate(shares):
                signal[view] *= steady[view] / (steady[view] + np.tensordot(own, groups, 1) - flat[0])
        return Readings(data.values, values, signal, air)


def _between_thresholds(above: Floats, thresholds: int) -> Floats:
    between = above if len(above) == thresholds else np.repeat(above, thresholds, axis=0)
    with np.errstate(invalid="ignore"):
        for index in range(thresholds - 1):
            between[index] -= between[index + 1]
    return between


@dataclass(frozen=True)
class _Reader:
    """Gives arrays of (bins, views, rows, detectors), with length 1 where they do not vary."""

    channel: ChannelConfig
    layout: Layout
    bins: list[int]
    dtype: Any
    # Which of a field's frames are averaged, given how many it has.
    some_frames: Callable[[int], Ints] = np.arange

    def stored_bins(self, count: int, what: str) -> list[int]:
        """Where the wanted bins are among `count` stored ones."""
        if count == self.channel.spectrum.channels:
            return self.bins
        if count == len(self.bins):
            return list(range(count))
        advice = "" if self.channel.data.cumulative else ", or pick one with the channel's `bin`"
        raise InputError(
            f"{what}: {count} energy bin(s) given, but the spectrum has {self.channel.spectrum.channels}. "
            f"Give a list with one entry per bin or an axis called bins{advice}"
        )

    def frames(self, kind: str) -> Floats:
        """From the data's own files: the views, or the mean of the flat or dark frames."""
        layout, axes = self.layout, list(map(str, self.channel.data.axes))
        is_marked = layout.image_key is not None
        marked = np.flatnonzero(layout.image_key == IMAGE_KEYS[kind])
        if kind == "views":
            picks = {"views": marked[layout.views] if is_marked else layout.views}
        else:
            picks = {"frames": marked[self.some_frames(len(marked))]}
            axes = ["frames" if axis == "views" else axis for axis in axes]
        stored, sources = self.stored_bins(layout.lengths["bins"], "the data"), layout.sources
        if len(sources) == 1:
            return self._gathered(sources[0], axes, picks | {"bins": np.array(stored)})
        return np.concatenate([self._gathered(sources[index], axes, picks) for index in stored])

    def flats_in_time(self) -> tuple[Floats, Floats]:
        """The mean of each group of flat fields, in place of the views; and each view's shares of them."""
        levels, marks, views = self.channel.data.flat, self.layout.image_key, self.layout.lengths["views"]
        if levels == "air" or not all(level.file for level in levels or ()):
            raise InputError(_TWO_GROUPS)
        groups: list[Any]
        if levels is None:
            assert marks is not None
            before = np.cumsum(marks == IMAGE_KEYS["views"])[marks == IMAGE_KEYS["flat"]]
            places = np.unique(before)
            picks = [lambda _, place=place: np.flatnonzero(before == place) for place in places]
            groups = [replace(self, some_frames=pick).frames("flat") for pick in picks]
        else:
            if levels[1:] and self.channel.spectrum.channels == 1:
                groups = [self.field([level], "flat") for level in levels]
            else:
                groups = [
                    replace(self, some_frames=partial(_half, half)).field(levels, "flat") for half in (0, 1)
                ]
            places = np.linspace(0, views, len(groups))
        if len(groups) < 2 or any(group.shape[1] > 1 for group in groups):
            raise InputError(_TWO_GROUPS)
        shares = [np.interp(self.layout.views + 0.5, places, own) for own in np.eye(len(groups))]
        return np.concatenate(np.broadcast_arrays(*groups), axis=1), np.transpose(shares)

    def field(self, levels: Sequence[LevelConfig] | None, name: str) -> Floats | None:
        image_key = self.layout.image_key
        if levels is None:
            if image_key is not None and name in IMAGE_KEYS and IMAGE_KEYS[name] in image_key:
                return self.frames(name)
            if name == "flat" and self.channel.data.values == "counts":
                raise InputError("`image_key` marks no frame as a flat field, so the counts need `flat`")
            return None
        # Without energy bins, a list can only be of frames.
        if self.channel.spectrum.channels == 1 and all(level.file for level in levels):
            parts = [self._level(levels, name, in_list=False)]
        else:
            parts = [self._level([level], name, in_list=len(levels) > 1) for level in levels]
        if len(parts) > 1 and any(len(part) > 1 for part in parts):
            raise InputError(
                f"{name}: give either a list with one entry per bin or an axis called bins, not both"
            )
        stacked = parts[0] if len(parts) == 1 else np.concatenate(np.broadcast_arrays(*parts))
        # The bins may share a dark level, but never the count in air.
        is_shared = name == "dark" and len(stacked) == 1
        return stacked if is_shared else stacked[self.stored_bins(len(stacked), name)]

    def _level(self, levels: Sequence[LevelConfig], name: str, in_list: bool) -> Floats:
        level, data = levels[0], self.channel.data
        if level.file is None:
            return np.full((1, 1, 1, 1), level.value, self.dtype)
        if any((other.key, other.axes, other.raw) != (level.key, level.axes, level.raw) for other in levels):
            raise InputError(f"{name}: the files of a list need the same `key`, `axes` and `raw`")
        source = Source.of([each.file for each in levels if each.file], level.key, level.raw)
        if data.raw and not level.raw and not is_array_file(source.files[0]) and not _is_table(source):
            # Any number of frames like the data's.
            frame = [-1 if axis == "views" else self.layout.lengths[axis] for axis in data.axes]
            source = replace(source, raw=data.raw.model_copy(update={"shape": frame}))
        shape = source.shape()
        what = f"the {name} field {source}"
        if max(shape, default=1) == 1:
            with source.open() as array:
                return np.full((1, 1, 1, 1), array.whole().item(), self.dtype)
        like = [
            axis for axis in data.axes if self.layout.lengths[axis] > 1 and not (in_list and axis == "bins")
        ]
        axes = level.axes or _axes_like_the_data(shape, like, self.layout, what, len(source.files) > 1)
        names = axis_names(shape, axes, what)
        for axis, size in zip(names, shape, strict=True):
            if axis == "rows" and data.row is not None:
                if size <= data.row:
                    raise no_such_row(what, size)
            elif axis not in ("frames", "bins") and size != (needed := self.layout.lengths[axis]):
                raise InputError(
                    f"{what} has shape {shape}. Read as [{', '.join(axes)}] that is {size} {axis}, but the "
                    f"data file has {needed}; set the {name} field's `axes` if they are in another order"
                )
        frames = max((size for axis, size in zip(names, shape, strict=True) if axis == "frames"), default=1)
        picks = {} if self.some_frames is np.arange else {"frames": self.some_frames(frames)}
        return self._gathered(source, axes, {"views": self.layout.views} | picks)

    def _gathered(self, source: Source, axes: Sequence[str], picks: dict[str, Any]) -> Floats:
        layout = self.layout
        with source.open() as array:
            names = axis_names(array.shape, axes, str(source))
            picks = picks | {"rows": layout.rows, "detectors": layout.detectors}
            return gather(array, names, picks, layout.binning, self.dtype)


def _half(which: int, frames: int) -> Ints:
    if frames % 2:
        raise InputError(f"{_TWO_GROUPS}. It has {frames} frame(s), which make no two halves")
    return np.arange(frames).reshape(2, -1)[which]


def _is_table(source: Source) -> bool:
    path = source.files[0]
    return path.suffix.lower() in (".csv", ".txt", ".tsv") and is_text(path)


def _axes_like_the_data(
    stored: tuple[int, ...], axes: Sequence[str], layout: Layout, what: str, is_series: bool
) -> Sequence[str]:
    shape = [length for length in stored if length > 1]
    if len(shape) == 1:
        return ["detectors"]
    per_view = [axis for axis in axes if axis != "views"]
    if len(shape) > len(axes):
        return ["frames"] * (len(shape) - len(per_view)) + per_view if is_series else axes
    if len(shape) < len(axes):
        return per_view
    if is_series:
        axes = ["views", *per_view]
    length, views = shape[axes.index("views")], layout.lengths["views"]
    if length == views:
        return axes
    if length == len(layout.views) and not layout.is_sample:
        raise InputError(
            f"{what} has {length} views, as many as `views` picks. A field per ray must cover all {views} "
            "views of the data file; if it is a stack to average, name that axis frames in its `axes`"
        )
    return ["frames" if axis == "views" else axis for axis in axes]
