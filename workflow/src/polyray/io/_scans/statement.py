"""A description's terms for a scan: its detectors and rows may run against the library's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, naming, validated
from polyray._config import RegionConfig, ScanConfig, user_path
from polyray.geometry import ImageGrid
from polyray.geometry._internal import Geometry
from polyray.io._formats.slab_files import read_slabs
from polyray.io._scans.parts import Part
from polyray.io._scans.regions import regions_of
from polyray.scan import Scan
from polyray.scan._internal import Statement


@dataclass(frozen=True, eq=False)
class Described(Statement):
    config: ScanConfig
    parts: Mapping[str, Sequence[Part]]  # of each source, as they were read
    truth: Floats | None = None

    def geometry(self, source: str, rays: Geometry) -> dict[str, float]:
        first = self.parts[source][0]
        stated = first.config.geometry
        *_, cropped_cm = first.layout.sampling("detectors", stated.pitch_cm)
        across, up = stated.directions
        return {
            "offset_cm": round(across * rays.mean_offset_cm - cropped_cm, 12) + 0.0,
            "tilt_deg": float(across * up * np.degrees(getattr(rays, "tilt_rad", 0.0))) + 0.0,
        } | ({"step_deg": stated.angles_deg.step} if stated.angles_deg.step else {})

    def is_cumulative(self, source: str) -> bool:
        return self.config.channels[source].data.cumulative

    def gives_scatter(self, source: str) -> bool:
        entry = self.config.channels[source]
        return "scatter" in entry.model_fields_set or any(part.data.scatter for part in entry.parts)

    def gives_centre(self) -> bool:
        return self.config.image.centre_cm is not None

    def resolved(self, keys: Mapping[str, Any], scan: Scan) -> Mapping[str, Any]:
        return with_files_read(keys, scan)


def with_files_read(keys: Mapping[str, Any], scan: Scan) -> dict[str, Any]:
    """The keys of `calibrate`, with arrays for the table of slabs and the regions' masks that they name."""
    if not isinstance(keys.get("spectra"), Mapping):
        return dict(keys)
    spectra = dict(keys["spectra"])
    if isinstance(slabs := spectra.get("slabs"), str | PathLike):
        spectra["slabs"] = read_slabs(user_path(slabs), list(scan.geometries))
    if isinstance(regions := spectra.get("regions"), list):
        spectra["regions"] = [_with_mask(index, each, scan.grid) for index, each in enumerate(regions)]
    return {**keys, "spectra": spectra}


def _with_mask(index: int, region: Any, grid: ImageGrid) -> Any:
    if not isinstance(region, Mapping) or not isinstance(region.get("mask"), str | PathLike | Mapping):
        return region
    key = f"calibrate.spectra.regions[{index}].mask"
    with naming(key):
        found = regions_of("", validated(RegionConfig, region["mask"], origin="its keys"), grid)
    if len(found) > 1:
        raise InputError(f"{key}: the image marks {len(found)} regions; choose one with `label`")
    return {**region, "mask": found[0].mask}
