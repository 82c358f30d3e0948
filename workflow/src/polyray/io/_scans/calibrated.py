"""A description that states what a calibration found, and so needs no fit."""

import io
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from pydantic import BaseModel

from polyray._config import ScanConfig, SpectrumConfig, names_code
from polyray.calibration._internal import SpectrumFactor
from polyray.geometry._internal import is_tall
from polyray.io._formats.named_array import NamedArray
from polyray.io._physics.source import Basis, source_spectra
from polyray.io._scans.corrections import bin_names, corrections_file, covariance_file
from polyray.io._scans.folder import LONGEST_NAME
from polyray.io._scans.parts import restated
from polyray.io._scans.statement import Described
from polyray.operators import Channel
from polyray.scan import Scan

DESCRIPTION = "calibrated.yaml"
_HEADING = """\
# This scan with its calibration written out. Reconstructing it gives the same images, with no fit.
# For the next sample on this scanner, change the files under `data`. The geometry, spectra, glare and their
# `covariance` carry over. Any `corrections` belong to these readings, and are measured anew in others.
"""
_STATED = ("geometry", "spectra", "glare")  # what these keys of `calibrate` find has keys of its own
# The keys of a spectrum that act behind its flat filters.
_KEPT_KEYS = ("materials", "bowtie", "heel", "detector")


def description_files(scan: Scan, config: ScanConfig) -> dict[str, bytes]:
    """By name. Users' files are named by absolute paths, so that these may lie in any folder."""
    writer = _Writer()
    keys = {key: value for key, value in _given(config).items() if key not in ("calibrate", "truth")}
    # What belongs to one set of readings is stored only if all of them were read.
    again = {key: value for key, value in config.calibrate.asked.items() if key not in _STATED}
    if again and not (scan.calibration and scan.calibration.checksums):
        keys["calibrate"] = again
    if any(map(is_tall, scan.geometries.values())):  # Fitted heights would give another default.
        keys["image"] = _given(config.image) | {"slices": scan.grid.slices}
    method = config.method
    if "method" in keys:
        keys["method"] = _given(method) | {"solver": method.solver}
    if names_code(method.model_dump()):
        del keys["method"]
    keys["channels"] = {
        label: entry
        for name in config.channels
        for label, entry in _entries(scan, config, name, writer).items()
    }
    keys.pop("covariance", None)
    if scan.calibration and (known := scan.calibration.parameters):
        names = [
            each
            for label in keys["channels"]
            for each in (bin_names(label, config.channels[label]) if label in config.channels else [label])
        ]
        checksums = [scan.calibration.checksums.get(name, np.zeros(0, int)) for name in scan.geometries]
        keys["covariance"] = writer.add("covariance.npz", covariance_file(known, names, checksums))
    text = yaml.safe_dump(
        writer.plain(keys), sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
    return writer.files | {DESCRIPTION: (_HEADING + text).encode()}


def _given(section: BaseModel) -> dict[str, Any]:
    return {key: value for key, value in section if key in section.model_fields_set and value is not None}


def _entries(scan: Scan, whole: ScanConfig, name: str, writer: "_Writer") -> dict[str, dict[str, Any]]:
    """Energy bins become entries of their own once each has its own spectrum."""
    config, calibration = whole.channels[name], scan.calibration
    assert calibration is not None
    channels = [scan.model.channels[index] for index in scan.sources[name]]
    fitted = calibration.values.get(channels[0].name, {})
    geometry = _given(config.geometry) | {key: fitted[key] for key in ("tilt_deg",) if key in fitted}
    parts = [_given(part) for part in config.data.parts]
    if sum(step.values.get(channels[0].name, {}).get("angles_negated", 0) for step in calibration.steps) % 2:
        for keys in (geometry, *parts):
            if angles := keys.get("angles_deg"):
                keys["angles_deg"] = angles.model_copy(update={"clockwise": not angles.clockwise})
    if config.geometry.beam == "cone":
        assert isinstance(scan.statement, Described)
        fitted_lengths = restated(scan.statement.parts[name], list(calibration.changes(channels[0].name)))
        for keys, lengths in zip(parts or [geometry], fitted_lengths, strict=True):
            keys.update(lengths)
    elif "offset_cm" in fitted:
        geometry["offset_cm"] = fitted["offset_cm"]
    entry = _given(config) | {"geometry": geometry}
    if parts:
        entry["data"] = _given(config.data) | {"parts": parts}
    entry.pop("scatter", None)
    if glare := channels[0].glare:
        entry["glare"] = {"share": float(glare.share), "width_cm": float(glare.width_cm)}
    if calibration.checksums and (corrections := corrections_file(calibration, bin_names(name, config))):
        entry["corrections"] = writer.add(f"{name}_corrections.npz", corrections)

    def scatter(*own: Channel) -> dict[str, Any]:
        shares = [float(channel.scatter or 0) for channel in own]
        return {"scatter": shares if len(shares) > 1 else shares[0]} if any(shares) else {}

    factors = [list(calibration.changes(channel.name, SpectrumFactor)) for channel in channels]
    if not any(factors):
        return {name: entry | scatter(*channels)}
    entries = {}
    for channel, number, changes in zip(channels, config.bins, factors, strict=True):
        label, own = (f"{name[:70]}-bin-{number}", {"bin": number}) if len(channels) > 1 else (name, {})
        spectrum = _spectrum(label, config.spectrum, scan.model.definitions, changes, writer)
        entries[label] = entry | own | {"spectrum": spectrum} | scatter(channel)
    return entries


def _spectrum(
    label: str, config: SpectrumConfig, basis: Basis, factors: list[SpectrumFactor], writer: "_Writer"
) -> dict[str, Any]:
    """The source takes the whole factor, and the bow-tie and the detector stay in the description."""
    source = source_spectra(config, basis)
    photons = source.table * np.prod([factor.at(source.energies_kev) for factor in factors], axis=0)
    keys = {key: value for key, value in _given(config).items() if key in _KEPT_KEYS}
    if photons.size == len(source.energies_kev):
        rows = zip(source.energies_kev.tolist(), photons.ravel().tolist(), strict=True)
        text = "energy_keV,photons\n" + "".join(f"{kev:.12g},{count:.16e}\n" for kev, count in rows)
        own = {"file": writer.add(f"{label}_spectrum.csv", text.encode())}
    else:
        np.savez_compressed(content := io.BytesIO(), energies_kev=source.energies_kev, photons=photons)
        name = writer.add(f"{label}_spectrum.npz", content.getvalue())
        own = {"file": name, "key": "photons", "energies_key": "energies_kev", "unit": "keV"}
    meaning = "split_bins" if (source.energies_kev % 1).any() else "per_bin"
    return own | {"photons": "lines" if config.photons == "lines" else meaning, "min_kev": 1} | keys


class _Writer:
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self._sections: dict[int, Any] = {}

    def add(self, name: str, content: bytes) -> str:
        name = f"calibrated_{name}"
        if len(whole := name.encode()) > LONGEST_NAME:
            name = f"{name[:40]}_{zlib.crc32(whole):08x}_{name.rpartition('_')[2]}"
        self.files[name] = content
        return name

    def plain(self, value: Any) -> Any:
        """What YAML can hold. A section that entries share is written once, under an anchor."""
        if isinstance(value, BaseModel):
            if id(value) not in self._sections:
                self._sections[id(value)] = self.plain(_given(value))
            return self._sections[id(value)]
        if isinstance(value, Mapping):
            return {key: self._single(key, self.plain(item)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.plain(item) for item in value]
        if isinstance(value, NamedArray):
            return self._array(value)
        return str(value.parent.resolve() / value.name) if isinstance(value, Path) else value

    @staticmethod
    def _single(key: str, value: Any) -> Any:
        """As users write it: a lone file or level stands without its list."""
        is_lone = key in ("file", "flat", "dark") and isinstance(value, list) and len(value) == 1
        return value[0] if is_lone else value

    def _array(self, path: NamedArray) -> str:
        """An array that came from Python has no file yet."""
        name = "".join(letter if letter.isalnum() else "_" for letter in path.name.strip("<>"))
        stem = f"{len(self.files)}_{name[-100:]}"
        if path.is_table:
            return self.add(f"{stem}.csv", path.as_text().encode())
        np.save(content := io.BytesIO(), path.array)
        return self.add(f"{stem}.npy", content.getvalue())
