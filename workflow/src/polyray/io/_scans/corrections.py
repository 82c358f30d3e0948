"""The file in which a calibrated description keeps what belongs to one set of readings, by energy bin."""

import io
import zlib
from collections.abc import Mapping
from dataclasses import fields
from functools import reduce
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from polyray._common import InputError, positive
from polyray._config import ChannelConfig, ScanConfig
from polyray.calibration import Calibration
from polyray.calibration._internal import AddScatter, Aligned, DetectorGains, Fitted, Outliers, ViewGains
from polyray.geometry._internal import is_tall
from polyray.io._scans.covariance import read_covariance
from polyray.operators import ScatterField
from polyray.operators._internal import TransportOptions
from polyray.scan import Scan
from polyray.scan._internal import correction

# Each kind's class, how two of its arrays join, and what `Calibration.values` calls it.
_KINDS: dict[str, tuple[Any, Any, str]] = {
    "outliers": (Outliers, lambda *places: np.concatenate(places), "outliers"),
    "gain": (ViewGains, np.multiply, "view_gains"),
    "rings": (DetectorGains, np.multiply, "detector_gains"),
    "alignment": (Aligned, np.add, "alignment"),
}


def corrections_file(calibration: Calibration, bins: Mapping[str, int]) -> bytes | None:
    """For the channels of these names and bin numbers; None if their readings were not corrected."""
    arrays: dict[str, Any] = {}
    for name, number in bins.items():
        for key, (kind, join, _) in _KINDS.items():
            if found := [change.array for change in calibration.changes(name, kind)]:
                arrays[f"{key}_{number}"] = reduce(join, found)
                arrays[f"checksums_{number}"] = calibration.checksums[name]
        if found := list(calibration.changes(name, AddScatter)):
            options = next(step.option for step in calibration.steps[::-1] if step.key == "scatter")
            gain = np.prod([change.gain for change in found])
            own = vars(found[-1].field) | {"gain": gain, "keys": options.model_dump_json()}
            arrays |= {f"scatter_{key}_{number}": value for key, value in own.items()}
            arrays[f"checksums_{number}"] = calibration.checksums[name]
    np.savez_compressed(content := io.BytesIO(), **arrays)
    return content.getvalue() if arrays else None


def with_stored_corrections(scan: Scan, config: ScanConfig, shapes: Mapping[str, tuple[int, ...]]) -> Scan:
    """What the description's `calibrate` asks for anyway is left to that. `shapes` are of all the rows."""
    stored = {
        name: (entry.corrections, _read(entry.corrections, number))
        for source, entry in config.channels.items()
        for name, number in bin_names(source, entry).items()
        if entry.corrections
    }
    if not stored and not config.covariance:
        return scan
    kinds = [key for key in _KINDS if key not in config.calibrate.asked]
    steps = [
        Fitted(
            key,
            {name: (_KINDS[key][0](array),) for name, array in arrays.items()},
            {
                name: {_KINDS[key][2]: len(a) if key == "outliers" else a.tolist()}
                for name, a in arrays.items()
            },
        )
        for key in kinds
        if (arrays := {name: own[key] for name, (_, own) in stored.items() if key in own})
    ]
    scatter = {name: own["scatter"] for name, (_, own) in stored.items() if "scatter" in own}
    if scatter and "scatter" not in config.calibrate.asked:
        changes = {name: (change,) for name, (change, _) in scatter.items()}
        steps.append(Fitted("scatter", changes, option=next(iter(scatter.values()))[1]))
    known = read_covariance(config.covariance, list(shapes)) if config.covariance else Calibration()
    checksums = {**known.checksums, **{name: own["checksums"] for name, (_, own) in stored.items()}}
    calibration = Calibration((*steps, *known.steps), checksums, True)
    message = "The stored corrections are those of other readings, so they are renewed."
    if calibration.is_for(scan):
        for name, (path, own) in stored.items():
            _require_fit(own, shapes[name], path)
        message = f"The stored corrections are applied ({', '.join(step.key for step in steps) or 'none'})."
    elif scan.rows and any(map(is_tall, scan.geometries.values())):
        raise InputError(
            "corrections: they cannot be matched with a helix or a stack that is too large to read at once. "
            "Raise memory_gb, or remove `corrections` and `covariance`"
        )
    notes = [correction("stored-corrections", message).about(*stored)] if stored else []
    return calibration.apply(scan.changed(findings=(*scan.findings, *notes)))


def bin_names(source: str, config: ChannelConfig) -> dict[str, int]:
    """The model's name for each of an entry's energy bins, and its number."""
    return {f"{source} bin {index}" if len(config.bins) > 1 else source: index for index in config.bins}


def _read(path: Path, number: int) -> dict[str, Any]:
    scatter = {}
    try:
        with np.load(path, allow_pickle=False) as file:
            keys = [key for key in (*_KINDS, "checksums") if f"{key}_{number}" in file]
            stored = {key: file[f"{key}_{number}"] for key in keys}
            if f"scatter_keys_{number}" in file:
                field = ScatterField(
                    *(file[f"scatter_{each.name}_{number}"] for each in fields(ScatterField))
                )
                options = TransportOptions.model_validate_json(file[f"scatter_keys_{number}"].item())
                gain = positive("gain", file[f"scatter_gain_{number}"])
                scatter["scatter"] = AddScatter(field, gain), options
    except (OSError, InputError, KeyError, ValueError, TypeError, EOFError, BadZipFile, zlib.error):
        stored = {}
    is_sound = all(
        array.dtype.kind in "iuf" and array.ndim and np.isfinite(array).all() for array in stored.values()
    ) and all((stored[key] > 0).all() for key in stored.keys() & {"gain", "rings"})
    if "checksums" not in stored or not is_sound:
        raise InputError(
            f"corrections: '{path}' is not a file that `calibrate` wrote for this channel, or it is damaged. "
            "Calibrate again, or remove the key"
        )
    return stored | scatter


def _require_fit(stored: dict[str, np.ndarray], shape: tuple[int, ...], path: Path) -> None:
    shapes = {"gain": shape[:1], "rings": shape[1:], "alignment": (5,)}
    places = stored.get("outliers", np.zeros((0, len(shape)), dtype=np.int64))
    is_inside = places.dtype.kind == "i" and places.shape[1:] == (len(shape),) and (abs(places) < shape).all()
    if not is_inside or any(stored[key].shape != own for key, own in shapes.items() if key in stored):
        raise InputError(f"corrections: the arrays in '{path}' do not fit the data's shape {shape}")
