"""An image that does not hold the object, solved inside a coarse whole."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from polyray.scan import Scan

# FDK fades a panel's ends, which must lie beside the image.
_SPARE, _SPARE_DETECTORS = 1.1, 4


def in_its_columns(scan: Scan) -> Scan:
    """Without the detectors that see nothing of the grid in any view. Glare needs them all."""
    channels, data, air_counts = [], [], []
    for channel, values, air in zip(scan.model.channels, scan.data, scan.air_counts, strict=True):
        rays, kept = channel.geometry, slice(None)
        corner_cm = math.hypot(*(scan.grid.width_cm / 2 + np.abs(rays.shift_cm[:2])))
        reach_cm = _SPARE * corner_cm + _SPARE_DETECTORS * rays.axis_pitch_cm
        seeing = np.flatnonzero(np.abs(rays.axis_distances_cm) < reach_cm)
        if 1 < len(seeing) < rays.detectors and not channel.glare:
            kept = slice(seeing[0], seeing[-1] + 1)
            move_cm = rays.positions_cm[kept].mean() - rays.positions_cm.mean()
            channel = replace(
                channel,
                geometry=replace(rays, detectors=len(seeing), offset_cm=rays.offset_cm + move_cm),
                spectrum=channel.spectrum.take(slice(None), kept),
                scatter=_columns(channel.scatter, kept),
            )
        channels.append(channel)
        data.append(values[..., kept])
        air_counts.append(_columns(air, kept))
    return scan.changed(channels, data=tuple(data), air_counts=tuple(air_counts))


def _columns(values: Any, kept: slice) -> Any:
    return values[..., kept] if np.ndim(values) and values.shape[-1] > 1 else values
