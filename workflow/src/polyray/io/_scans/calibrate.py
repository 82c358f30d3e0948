"""A scan with the corrections that its description states or asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray._config import ScanConfig
from polyray.io._scans.calibrate_description import description_files
from polyray.io._scans.calibrate_findings import Findings
from polyray.io._scans.calibrate_gains import Gains
from polyray.io._scans.calibrate_geometry import correct_geometry
from polyray.io._scans.calibrate_spectra import References
from polyray.io._scans.load import Scan


@dataclass(frozen=True, eq=False)
class Calibration:
    """What was fitted and corrected. It is empty if nothing was."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    values: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by channel, as plain data
    # Energies, and the central ray's stated and fitted spectrum, for the channels that have `references`.
    spectra: Mapping[str, tuple[Floats, Floats, Floats]] = field(default_factory=dict)
    references: tuple[str, ...] = ()  # "regions", "slabs" or both
    files: Mapping[str, bytes] = field(default_factory=dict)  # the calibrated description, and what it names


def calibrated(
    scan: Scan, config: ScanConfig, rows: Mapping[str, slice] | None = None
) -> tuple[Scan, Calibration]:
    """The data are corrected in place. `rows` is what `load_scan` was given, if it read only a part."""
    found = Findings(scan, config)
    for name, entry in config.channels.items():
        for index, share in zip(
            found.entries[name], np.broadcast_to(entry.scatter, len(entry.bins)), strict=True
        ):
            if share:
                found.channels[index] = replace(found.channels[index], scatter=float(share))
    # Whatever the user gave is checked before the first fit.
    references = config.calibrate.spectra and References(config.calibrate.spectra, scan.model)
    gains = Gains(found, rows or {})

    gains.correct_views()
    if config.calibrate.geometry:
        correct_geometry(found)
    # Telling rings from a centred object needs the axis.
    gains.correct_detectors()
    if references:
        references.correct(found)

    is_same = all(new is old for new, old in zip(found.channels, scan.model.channels, strict=True))
    model = scan.model if is_same else scan.model.with_channels(found.channels)
    return replace(scan, model=model, data=tuple(found.data)), Calibration(
        tuple(found.notes),
        tuple(found.warnings),
        found.values,
        found.spectra,
        tuple(found.references),
        description_files(found) if config.calibrate.is_asked else {},
    )
