"""The files of a calibrated description: corrections by energy bin, and what is left uncertain."""

import io
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import reduce
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from polyray._common import InputError, Ints, positive
from polyray._config import ChannelConfig, ScanConfig
from polyray.calibration import Calibration
from polyray.calibration._internal import (
    AddScatter,
    Aligned,
    DetectorGains,
    Fitted,
    Outliers,
    Parameters,
    ViewGains,
)
from polyray.geometry._internal import is_tall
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
_PARAMETERS = ("causes", "modes", "energies_kev", "mean", "covariance", "is_fitted", "references")
_AGAIN = "Calibrate again, or remove the key"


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


def covariance_file(known: Parameters, channels: Sequence[str], checksums: Sequence[Ints]) -> bytes:
    """`channels` are the names that the calibrated description gives them."""
    kept = known.of_the_scanner() if known.rough_scatter else known  # which is not stored
    arrays = {name: np.asarray(getattr(kept, name)) for name in _PARAMETERS}
    arrays |= {f"checksums_{index}": each for index, each in enumerate(checksums)}
    np.savez_compressed(content := io.BytesIO(), allow_pickle=False, channels=np.array(channels), **arrays)
    return content.getvalue()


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
    steps = []
    for key, (kind, _, label) in _KINDS.items():
        arrays = {name: own[key] for name, (_, own) in stored.items() if key in own}
        if arrays and key not in config.calibrate.asked:
            values = {
                name: {label: len(a) if key == "outliers" else a.tolist()} for name, a in arrays.items()
            }
            steps.append(Fitted(key, {name: (kind(array),) for name, array in arrays.items()}, values))
    scatter = {name: own["scatter"] for name, (_, own) in stored.items() if "scatter" in own}
    if scatter and "scatter" not in config.calibrate.asked:
        changes = {name: (change,) for name, (change, _) in scatter.items()}
        steps.append(Fitted("scatter", changes, option=next(iter(scatter.values()))[1]))
    known = _read_covariance(config.covariance, list(shapes)) if config.covariance else Calibration()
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


@contextmanager
def _opened(path: Path, key: str, purpose: str = "") -> Iterator[Any]:
    """Whatever fails in the block is put down to the file."""
    try:
        with np.load(path, allow_pickle=False) as file:
            yield file
    except (OSError, LookupError, ValueError, TypeError, EOFError, BadZipFile, zlib.error):
        problem = f"is not a file that `calibrate` wrote{purpose}, or it is damaged"
        raise InputError(f"{key}: '{path}' {problem}. {_AGAIN}") from None


def _read(path: Path, number: int) -> dict[str, Any]:
    with _opened(path, "corrections", " for this channel") as file:
        stored = {key: file[f"{key}_{number}"] for key in _KINDS if f"{key}_{number}" in file}
        stored["checksums"] = file[f"checksums_{number}"]
        for key, array in stored.items():
            is_numeric = array.dtype.kind in "iuf" and array.ndim and np.isfinite(array).all()
            if not is_numeric or (key in ("gain", "rings") and (array <= 0).any()):
                raise ValueError(key)
        if f"scatter_keys_{number}" in file:
            field = ScatterField(*(file[f"scatter_{each.name}_{number}"] for each in fields(ScatterField)))
            options = TransportOptions.model_validate_json(file[f"scatter_keys_{number}"].item())
            stored["scatter"] = AddScatter(field, positive("gain", file[f"scatter_gain_{number}"])), options
    return stored


def _read_covariance(path: Path, channels: Sequence[str]) -> Calibration:
    """The description may have dropped channels, or put them in another order."""
    with _opened(path, "covariance") as file:
        names = file["channels"].tolist()
        unknown, listed = [name for name in channels if name not in names], ", ".join(names)
    if unknown:
        raise InputError(f"covariance: '{path}' has no channel '{unknown[0]}', only {listed}. {_AGAIN}")
    with _opened(path, "covariance") as file:
        order = [names.index(name) for name in channels]
        causes, modes, *arrays, references = (file[name] for name in _PARAMETERS)
        known = Parameters(tuple(causes.tolist()), modes[:, order], *arrays, tuple(references.tolist()))  # type: ignore[call-arg]
        known.require_sound()
        checksums = {name: file[f"checksums_{index}"] for name, index in zip(channels, order, strict=True)}
    return Calibration((Fitted("covariance", parameters=known),), checksums, is_stored=True)


def _require_fit(stored: dict[str, np.ndarray], shape: tuple[int, ...], path: Path) -> None:
    shapes = {"gain": shape[:1], "rings": shape[1:], "alignment": (5,)}
    places = stored.get("outliers", np.zeros((0, len(shape)), dtype=np.int64))
    is_inside = places.dtype.kind == "i" and places.shape[1:] == (len(shape),) and (abs(places) < shape).all()
    if not is_inside or any(stored[key].shape != own for key, own in shapes.items() if key in stored):
        raise InputError(f"corrections: the arrays in '{path}' do not fit the data's shape {shape}")
