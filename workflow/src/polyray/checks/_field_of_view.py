"""The part of the image that every channel measures."""

import numpy as np

from polyray._common import Mask
from polyray.calibration._internal import plane
from polyray.geometry import ConeBeam
from polyray.geometry._internal import covered_slices
from polyray.scan import Finding, Scan


def narrow_detectors(scan: Scan) -> list[Finding]:
    """A note on each channel that sees only the middle of an object which another sees whole."""
    reaches, object_cm = {}, 0.0
    for source, (index, *_) in scan.sources.items():
        rays, logs = plane(scan.model.channels[index].geometry, scan.data[index])
        is_alive = np.isfinite(logs).any(axis=0)
        if not is_alive.any():
            return []
        distances, depths = np.abs(rays.axis_distances_cm[is_alive]), -np.nan_to_num(logs[:, is_alive])
        is_shaded = np.quantile(depths, 0.9, axis=0) > max(0.1 * float(np.quantile(depths, 0.99)), 0.05)
        if is_shaded[distances.argmax()]:
            reaches[source] = float(distances.max())
        else:
            object_cm = max(object_cm, distances[is_shaded].max(initial=0) - rays.axis_pitch_cm)
    return [
        Finding(
            "narrow-channel",
            "note",
            f"The detector sees {reach:.3g} cm around the axis, and the object reaches {object_cm:.3g} cm. "
            "Further out than the detector, the materials cannot be told apart, so that part is marked as "
            "not covered. "
            "The rest settles slowly: if the run ends at its limit, give it 200 `iterations`.",
            {"radius_cm": reach},
        ).about(source)
        for source, reach in reaches.items()
        if reach < object_cm
    ]


def measured_slices(scan: Scan) -> Mask | None:
    """The slices that every cone covers, without the dead or collimated rows at the ends of its panel."""
    cones = []
    for rays, data in zip(scan.geometries.values(), scan.data, strict=True):
        if isinstance(rays, ConeBeam):
            alive = np.flatnonzero(np.isfinite(data[:: max(len(data) // 8, 1)]).any(axis=(0, 2)))
            cones.append(rays.take_rows(slice(alive[0], alive[-1] + 1)) if alive.size else rays)
    return covered_slices(scan.grid, cones)
