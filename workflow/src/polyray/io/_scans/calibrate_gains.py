"""Outliers and the gains of views and detectors: measured, or from an earlier run on the same readings."""

import io
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from polyray._common import Floats, InputError, Ints
from polyray.io._scans.calibrate_findings import Findings

_Arrays = dict[str, np.ndarray]
_KINDS = ("outliers", "gain", "rings")


class Gains:
    """A file of corrections holds each kind for each bin, and a checksum of every row of the readings."""

    def __init__(self, found: Findings, rows: Mapping[str, slice]) -> None:
        self._found = found
        self._known: list[_Arrays] = []  # by channel: what holds for these readings
        self._earlier: list[_Arrays] = []  # what was found in others
        for name, entry in found.config.channels.items():
            for index, number in zip(found.entries[name], entry.bins, strict=True):
                label, data = found.channels[index].name, found.data[index]
                stored = _read(entry.corrections, number) if entry.corrections else {}
                stored = _in_rows(stored, rows[label]) if stored and label in rows else stored
                self._earlier.append(stored)
                self._known.append({"checksums": _checksums(data)} if self._kinds(index) else {})
                if stored and np.array_equal(stored["checksums"], self._known[index]["checksums"]):
                    _require_fit(stored, data, f"'{entry.corrections}'")
                    kinds = [kind for kind in _KINDS if kind in stored and not self._is_asked(kind)]
                    self._known[index] |= {kind: stored[kind] for kind in kinds}
                    found.note(label, f"The stored corrections are applied ({', '.join(kinds) or 'none'}).")
                elif stored:
                    found.note(
                        label, "The stored corrections are those of other readings, so they are renewed."
                    )

    def _is_asked(self, kind: str) -> bool:
        return bool(getattr(self._found.config.calibrate, kind))

    def _kinds(self, index: int) -> list[str]:
        return [kind for kind in _KINDS if self._is_asked(kind) or kind in self._earlier[index]]

    def _wanted(self, index: int, kind: str, measure: Callable[[int], np.ndarray]) -> np.ndarray | None:
        if kind in self._kinds(index) and kind not in self._known[index]:
            self._known[index][kind] = measure(index)
        return self._known[index].get(kind)

    def correct_views(self) -> None:
        for index, data in enumerate(self._found.data):
            if (outliers := self._wanted(index, "outliers", self._outliers)) is not None:
                data[tuple(outliers.T)] = np.nan
                self._found.store(index, outliers=len(outliers))
            if (gains := self._wanted(index, "gain", self._view_gains)) is not None:
                data -= np.log(gains).reshape(-1, *[1] * (data.ndim - 1))
                self._found.store(index, view_gains=gains.tolist())

    def correct_detectors(self) -> None:
        for index, data in enumerate(self._found.data):
            if (gains := self._wanted(index, "rings", self._detector_gains)) is not None:
                data -= np.log(gains)
                self._found.store(index, detector_gains=gains.tolist())
        for name, entry in self._found.config.channels.items():
            bins = zip(self._found.entries[name], entry.bins, strict=True)
            arrays: dict[str, Any] = {
                f"{key}_{number}": each for index, number in bins for key, each in self._known[index].items()
            }
            if arrays:
                np.savez_compressed(content := io.BytesIO(), **arrays)
                self._found.corrections[name] = content.getvalue()

    def _outliers(self, index: int) -> Ints:
        from polyray.calibration._internal import find_outliers

        data = self._found.data[index]
        places = np.argwhere(find_outliers(data))
        share = f"{len(places)} wild reading(s), or {100 * len(places) / data.size:.2g} %, are left out."
        self._found.note(
            self._found.channels[index].name, share if len(places) else "No reading is an outlier."
        )
        return places

    def _view_gains(self, index: int) -> Floats:
        from polyray.calibration._internal import view_gains

        name, fit = self._found.channels[index].name, view_gains(self._found.data[index])
        self._found.note(
            name,
            f"The tube's output varies by {100 * fit.gains.std():.2g} % rms from view to view, around "
            f"{fit.gains.mean():.4g} times the flat field; that is corrected.",
        )
        if blind := np.count_nonzero(~fit.has_air):
            self._found.note(
                name,
                f"{blind} of {len(fit.gains)} views show no air beside the object. Their jumps are "
                "corrected, but a slow drift cannot be identified.",
            )
        return fit.gains

    def _detector_gains(self, index: int) -> Floats:
        from polyray.calibration._internal import detector_gains

        channel, data = self._found.channels[index], self._found.data[index]
        gains = detector_gains(channel.geometry, data, self._earlier[index].get("rings"))
        self._found.note(
            channel.name,
            f"The detectors' gains vary by {100 * gains.std():.2g} % rms, from {gains.min():.4g} to "
            f"{gains.max():.4g}; that is corrected."
            if (gains != 1).any()
            else "No rings stand out of the noise, so the detectors' gains are kept.",
        )
        return gains


def _checksums(data: Floats) -> Ints:
    panel = data.reshape(len(data), -1, data.shape[-1])
    # In single precision, the last digits of another machine's logarithm hardly ever show.
    return np.array([zlib.crc32(row.astype("<f4", order="C").tobytes()) for row in panel.swapaxes(0, 1)])


def _read(path: Path, number: int) -> _Arrays:
    try:
        with np.load(path, allow_pickle=False) as file:
            stored = {
                key: file[f"{key}_{number}"] for key in (*_KINDS, "checksums") if f"{key}_{number}" in file
            }
    except (OSError, ValueError, TypeError, EOFError, BadZipFile, zlib.error):
        stored = {}
    is_sound = all(
        array.dtype.kind in "iuf" and array.ndim and np.isfinite(array).all() for array in stored.values()
    )
    if (
        "checksums" not in stored
        or not is_sound
        or any((stored.get(kind, np.ones(1)) <= 0).any() for kind in _KINDS[1:])
    ):
        raise InputError(
            f"corrections: '{path}' is not a file that `calibrate` wrote for this channel, or it is damaged. "
            "Calibrate again, or remove the key"
        )
    return stored


def _in_rows(stored: _Arrays, rows: slice) -> _Arrays:
    part = stored | {key: stored[key][rows] for key in ("checksums", "rings") if key in stored}
    if "outliers" in stored:
        kept, places = range(len(stored["checksums"]))[rows], stored["outliers"]
        part["outliers"] = places[(kept.start <= places[:, 1]) & (places[:, 1] < kept.stop)] - (
            0,
            kept.start,
            0,
        )
    return part


def _require_fit(stored: _Arrays, data: Floats, what: str) -> None:
    shapes = {"gain": data.shape[:1], "rings": data.shape[1:]}
    places = stored.get("outliers", np.zeros((0, data.ndim), dtype=np.int64))
    is_inside = (
        places.dtype.kind == "i" and places.shape[1:] == (data.ndim,) and (abs(places) < data.shape).all()
    )
    if not is_inside or any(stored[kind].shape != shape for kind, shape in shapes.items() if kind in stored):
        raise InputError(f"corrections: the arrays in {what} do not fit the data's shape {data.shape}")
