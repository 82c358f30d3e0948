"""A description's terms for a scan: its detectors and rows may run against the library's."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray._config import ScanConfig, user_path
from polyray.geometry._internal import Geometry
from polyray.io._formats.slab_files import read_slabs
from polyray.scan._internal import Statement


@dataclass(frozen=True, eq=False)
class Described(Statement):
    config: ScanConfig
    offsets_cm: Mapping[str, float]  # of each source's rays as they were read, after any crop and flip
    truth: Floats | None = None

    def geometry(self, source: str, rays: Geometry) -> dict[str, float]:
        stated = self.config.channels[source].geometry
        across, up = (-1 if flipped else 1 for flipped in (stated.reversed_detector, stated.reversed_rows))
        return {
            "offset_cm": float(stated.offset_cm + across * (rays.offset_cm - self.offsets_cm[source])),
            "tilt_deg": float(across * up * np.degrees(getattr(rays, "tilt_rad", 0.0))) + 0.0,
        } | ({"step_deg": stated.angles_deg.step} if stated.angles_deg.step else {})

    def is_cumulative(self, source: str) -> bool:
        return self.config.channels[source].data.cumulative

    def gives_scatter(self, source: str) -> bool:
        entry = self.config.channels[source]
        return "scatter" in entry.model_fields_set or bool(entry.data.scatter)

    def resolved(self, keys: Mapping[str, Any], channels: list[str]) -> Mapping[str, Any]:
        spectra = keys.get("spectra")
        if not isinstance(spectra, Mapping) or not isinstance(spectra.get("slabs"), str | PathLike):
            return keys
        return {**keys, "spectra": {**spectra, "slabs": read_slabs(user_path(spectra["slabs"]), channels)}}
