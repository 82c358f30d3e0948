"""A channel with fewer and wider rays, for a coarser grid."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from polyray._common import Floats, Ints
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Crop
from polyray.operators._channel import Channel
from polyray.operators._kernels.threads import in_pieces

_RAYS_PER_PIXEL = 4 / 3


def merged_rays(channel: Channel, data: Floats, views: Ints, pixel_cm: float) -> tuple[Channel, Floats]:
    """These views, with neighbouring rays merged to suit the pixels. The means pass over missing rays."""
    rays = whole = channel.geometry
    rays = rays.take(Crop(views)) if isinstance(rays, ConeBeam) else rays
    groups = [_groups(rays.detectors, pixel_cm / rays.axis_pitch_cm)]
    changes: dict[str, Any] = {
        "angles_rad": whole.angles_rad[views],
        "detectors": len(groups[0]),
        "pitch_cm": groups[0].shape[1] * rays.pitch_cm,
        "offset_cm": rays.positions_cm[groups[0]].mean(),
    }
    if isinstance(rays, ConeBeam):
        groups.insert(0, rows := _groups(rays.rows, pixel_cm / rays.axis_row_pitch_cm))
        changes |= {
            "rows": len(rows),
            "row_pitch_cm": rows.shape[1] * rays.row_pitch_cm,
            "row_offset_cm": rays.row_positions_cm[rows].mean() + rays.jitter_cm[1],
            "offset_cm": changes["offset_cm"] + rays.jitter_cm[0],
        }
    *row, detector = middles = [each[:, each.shape[1] // 2] for each in groups]
    scatter = channel.scatter
    if isinstance(scatter, np.ndarray):
        scatter = np.broadcast_to(scatter, whole.shape)[np.ix_(views, *middles)]
    spectrum = channel.spectrum.take(views, detector, *row)
    coarse = replace(channel, geometry=replace(rays, **changes), spectrum=spectrum, scatter=scatter)
    return coarse, _means(data, views, groups)


def _groups(count: int, per_pixel: float) -> Ints:
    """(groups, members): as many equal groups as fit, in the middle."""
    size = max(min(int(per_pixel / _RAYS_PER_PIXEL + 0.25), count // 2), 1)
    return np.arange(count // size * size).reshape(-1, size) + count % size // 2


def _means(data: Floats, views: Ints, groups: list[Ints]) -> Floats:
    means = np.empty((len(views), *map(len, groups)), data.dtype)
    members = [[slice(first, each[-1, -1] + 1, len(each[0])) for first in each[0]] for each in groups]

    def sums(values: Floats) -> Floats:
        first, *others = (values[each] for each in product(*members))
        return sum(others, first)

    def merge(at: int, _: int) -> None:
        known = np.isfinite(values := data[views[at]])
        with np.errstate(invalid="ignore"):
            means[at] = sums(np.where(known, values, 0)) / sums(known.astype(values.dtype))

    in_pieces(merge, len(views), 1)
    return means
