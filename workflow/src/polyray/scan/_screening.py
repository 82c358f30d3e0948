"""Leaving out the rays of a scan from arrays that carry no measurement, as reading a file does."""

import numpy as np

from polyray._common import naming
from polyray.scan._missing import find_missing
from polyray.scan._scan import Scan


def screened(scan: Scan) -> Scan:
    """With NaN for dead detectors, blocked views and clipped readings."""
    if scan.missing is not None:
        return scan
    missing, data = {}, []
    for (name, rays), logs in zip(scan.geometries.items(), scan.data, strict=True):
        with naming(f"channel '{name}'"):
            offset, heights_cm = rays.mean_offset_cm / rays.pitch_cm, getattr(rays, "heights_cm", 0.0)
            missing[name] = find_missing(logs, logs, None, (), offset, heights_cm=heights_cm)
        data.append(np.where(missing[name].mask, np.nan, logs) if missing[name].count else logs)
    return scan.changed(data=tuple(data), missing=missing)
