"""A cone beam's data at one height, which near the source's plane are those of a fan beam."""

from dataclasses import replace

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Geometry


def plane(geometry: Geometry, data: Floats, height_cm: float = 0.0, rows: int = 1) -> tuple[Geometry, Floats]:
    """The rays that meet the detector at this z, or as near to it as any that were measured.

    They are averaged over `rows` rows. A slice is returned as it is.
    """
    if not isinstance(geometry, ConeBeam):
        return geometry, data
    cos, sin = np.cos(geometry.tilt_rad), np.sin(geometry.tilt_rad)
    wanted_cm = (height_cm - geometry.positions_cm * sin) / cos
    places = np.interp(wanted_cm, geometry.row_positions_cm, np.arange(geometry.rows))
    alive = np.flatnonzero(np.isfinite(data[:: max(len(data) // 8, 1)]).any(axis=(0, 2)))
    if 0 < len(alive) < geometry.rows:
        nearest = alive[np.abs(alive - places[:, None]).argmin(axis=1)]
        places = np.where(np.abs(nearest - places) < 1, places, nearest)
    columns = np.arange(geometry.detectors)
    below = np.floor(places - (rows - 1) / 2).astype(int)
    share = places - (rows - 1) / 2 - below
    total, weight = np.zeros((2, len(data), geometry.detectors))
    for step in range(rows + 1):
        values = data[:, np.clip(below + step, 0, geometry.rows - 1), columns]
        own = np.isfinite(values) * (1 - share if step == 0 else share if step == rows else 1.0)
        total += own * np.nan_to_num(values, posinf=0, neginf=0)
        weight += own
    fan = replace(
        geometry.fan, pitch_cm=geometry.pitch_cm / cos, offset_cm=(geometry.offset_cm - height_cm * sin) / cos
    )
    return fan, total / np.where(weight > 0, weight, np.nan)
