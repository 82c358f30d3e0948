"""What a channel's files hold and which part of it is used, known from their headers alone."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from polyray._common import InputError, Ints
from polyray._config import (
    MAX_DETECTORS,
    MAX_RAYS,
    MAX_VIEWS,
    MAX_VOLUME_RAYS,
    ChannelConfig,
    DataConfig,
    RawConfig,
)
from polyray.io._formats.arrays import array_shape, read_array
from polyray.io._formats.lazy_array import LazyArray
from polyray.io._formats.projections import open_projections
from polyray.io._formats.series import first_gap, is_series, series_files
from polyray.io._scans.gather import axis_names

# What NXtomo's image_key calls each kind of frame.
IMAGE_KEYS = {"views": 0, "flat": 1, "dark": 2}


@dataclass(frozen=True)
class Source:
    """One stored array. Several files make its first axis."""

    files: Sequence[Path]
    key: str | None
    raw: RawConfig | None

    @classmethod
    def of(cls, paths: Sequence[Path], key: str | None, raw: RawConfig | None) -> "Source":
        files = [file for path in paths for file in (series_files(path) if is_series(path) else [path])]
        return cls(files, key, raw)

    def open(self) -> AbstractContextManager[LazyArray]:
        return open_projections(self.files if len(self.files) > 1 else self.files[0], self.key, self.raw)

    def shape(self) -> tuple[int, ...]:
        with self.open() as array:
            return array.shape

    def __str__(self) -> str:
        first, last = self.files[0], self.files[-1]
        return f"'{first}'" if len(self.files) == 1 else f"the series '{first}' to '{last.name}'"


@dataclass(frozen=True)
class Layout:
    """Indices count in the file, and rise."""

    sources: Sequence[Source]  # one, or one for each energy bin
    lengths: dict[str, int]  # of the bins, views, rows and detectors in the files
    image_key: Ints | None  # what each frame is, if the file has more than views
    views: Ints
    rows: Ints
    detectors: Ints
    binning: dict[str, int]
    is_sample: bool = False  # whether these are fewer views than the description picks

    def sampling(self, axis: str, pitch_cm: float) -> tuple[int, float, float]:
        """The count and pitch of the binned rows or detectors, and how far cropping moves their middle."""
        used, binning = getattr(self, axis), self.binning[axis]
        shift = (used[0] + used[-1] - (self.lengths[axis] - 1)) / 2
        return len(used) // binning, pitch_cm * binning, float(shift * pitch_cm)

    def only_rows(self, rows: slice, direction: int) -> "Layout":
        """With these of the binned rows, counted upwards. `direction` is -1 if the file's run downwards."""
        groups = self.rows.reshape(-1, self.binning["rows"])
        return replace(self, rows=groups[::direction][rows][::direction].ravel())

    def sample(self, most_views: int) -> "Layout":
        return replace(self, views=self.views[:: -(-len(self.views) // most_views)], is_sample=True)

    def binned(self, factors: Mapping[str, int]) -> "Layout":
        """Further, by axis, as far as four pixels remain."""
        binning, kept = dict(self.binning), {}
        for axis, factor in factors.items():
            used = getattr(self, axis)
            binning[axis] *= max(min(factor, len(used) // binning[axis] // 4), 1)
            kept[axis] = used[: len(used) - len(used) % binning[axis]]
        return replace(self, binning=binning, **kept)

    def binned_detectors(self, in_file: Sequence[int]) -> list[int]:
        """Where these detectors of the file are among the used ones."""
        return (np.flatnonzero(np.isin(self.detectors, in_file)) // self.binning["detectors"]).tolist()

    def warnings(self) -> list[str]:
        return [
            f"the numbers in the files' names do not run evenly from '{gap[0].name}' to '{gap[1].name}'. If "
            "a file is missing or surplus, every later view has the wrong angle."
            for source in self.sources
            if (gap := first_gap(source.files))
        ]


def read_layout(channel: ChannelConfig) -> Layout:
    data, is_volume = channel.data, channel.geometry.beam == "cone"
    sources = _sources(data)
    found = [_lengths(source, data.axes) for source in sources]
    shared = ("views", "rows", "detectors") if is_volume else ("views", "detectors")
    if any(each[axis] != found[0][axis] for each in found for axis in shared):
        shapes = ", ".join(f"{source} {source.shape()}" for source in sources)
        raise InputError(f"the bins' files differ in shape: {shapes}")
    lengths = found[0] | {"bins": len(sources) * found[0]["bins"]}
    image_key = _image_key(data, sources[0], lengths["views"])
    if image_key is not None:
        lengths["views"] = int((image_key == IMAGE_KEYS["views"]).sum())

    binning = {"rows": data.binning if is_volume else 1, "detectors": data.binning}
    rows = _kept("rows", data.crop.rows, lengths["rows"], binning["rows"]) if is_volume else range(1)
    detectors = _kept("detectors", data.crop.detectors, lengths["detectors"], data.binning)
    _check_size(lengths["views"], len(rows) // binning["rows"], len(detectors) // data.binning, is_volume)
    for source, each in zip(sources, found, strict=True):
        if data.row is not None and data.row >= each["rows"]:
            raise no_such_row(str(source), each["rows"])
    for key, axis in (("dead_detectors", "detectors"), ("dead_views", "views")):
        if (last := max(getattr(data, key), default=0)) >= max(lengths[axis], 1):
            raise InputError(f"{key} lists {last}, but the data have {axis} 0 to {lengths[axis] - 1}")
    views = chosen_views(data, lengths["views"])
    picked_rows = np.array(rows) + (data.row or 0)
    return Layout(sources, lengths, image_key, views, picked_rows, np.array(detectors), binning)


def chosen_views(data: DataConfig, views: int) -> Ints:
    chosen = np.arange(views)[data.views.start : data.views.stop : data.views.step]
    if len(chosen) < 2:
        raise InputError(f"`views` leaves {len(chosen)} of the data's {views} views; a scan needs more")
    if data.views.stop is not None and data.views.stop > views:
        raise InputError(f"`views` stops at {data.views.stop}, but the data have only {views} views")
    return chosen


def no_such_row(what: str, rows: int) -> InputError:
    return InputError(f"{what} has {rows} rows, so the data's `row` must be from 0 to {rows - 1}")


def _sources(data: DataConfig) -> list[Source]:
    """A list has an entry for each energy bin if each is a whole sinogram or stack, or else for each view."""
    first = Source.of(data.file[:1], data.key, data.raw)
    if len(data.file) == 1:
        return [first]
    shape = first.shape()
    # A line detector's view may be saved as a picture of one row.
    if len(shape) < len(data.axes) or (len(shape) == 2 and 1 in shape):
        return [Source.of(data.file, data.key, data.raw)]
    if "bins" in data.axes:
        raise InputError("give either one file per bin or an axis called bins, not both")
    return [Source.of([path], data.key, data.raw) for path in data.file]


def _lengths(source: Source, axes: Sequence[str]) -> dict[str, int]:
    shape = source.shape()
    named = dict(zip(axis_names(shape, axes, str(source)), shape, strict=True))
    return {axis: named.get(axis, 1) for axis in ("bins", "views", "rows", "detectors")}


def _image_key(data: DataConfig, source: Source, frames: int) -> Ints | None:
    if data.image_key is None:
        return None
    path = source.files[0]
    if (shape := array_shape(path, data.image_key)) not in ((frames,), (frames, 1), (1, frames)):
        raise InputError(f"'{path}': '{data.image_key}' has shape {shape}, but the data have {frames} frames")
    return read_array(path, data.image_key).astype(np.int64).ravel()


def _kept(axis: str, crop: tuple[int, int] | None, length: int, binning: int) -> range:
    """What does not fill a last group is dropped."""
    start, stop = crop or (0, length)
    if stop > length:
        raise InputError(f"`crop` keeps {axis} up to {stop}, but the data have only {length}")
    return range(start, stop - (stop - start) % binning)


def _check_size(views: int, rows: int, detectors: int, is_volume: bool) -> None:
    most = MAX_VOLUME_RAYS if is_volume else MAX_RAYS
    sides = (rows, detectors) if is_volume else (detectors,)
    if min(sides) < 2 or max(sides) > MAX_DETECTORS or views > MAX_VIEWS or views * rows * detectors > most:
        raise InputError(
            f"the data have {views} views{f', {rows} rows' * is_volume} and {detectors} detectors; the "
            f"limits are {MAX_VIEWS} views, 2 to {MAX_DETECTORS} detectors{' or rows' * is_volume} and "
            f"{most} rays"
        )
