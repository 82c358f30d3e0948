"""A coarse copy of a scan, which costs about as little to solve whatever the size of the scan."""

from dataclasses import replace
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, Ints
from polyray.calibration._statistics import mean_where
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators import Channel
from polyray.scan import Scan

_RAYS_PER_PIXEL = 4 / 3


def binned(scan: Scan, grid: ImageGrid, most_views: int) -> Scan:
    """On this grid, with some of the views, and with neighbouring rays merged to suit the pixels."""
    parts = [
        binned_channel(*pair, grid.pixel_cm, most_views)
        for pair in zip(scan.model.channels, scan.data, strict=True)
    ]
    channels, data = zip(*parts, strict=True)
    return Scan(scan.model.with_channels(channels, grid), data)


def binned_channel(
    channel: Channel, data: Floats, pixel_cm: float, most_views: int
) -> tuple[Channel, Floats]:
    """The views come in the order of their angles. A merged ray is missing if all of its parts are."""
    rays = channel.geometry
    # Some lines of a panel are enough to tell a lost view.
    sample = data.reshape(len(data), -1, rays.detectors)[:, :: max(data[0].size // rays.detectors // 8, 1)]
    measured = np.isfinite(sample).mean(axis=(1, 2))
    views = np.flatnonzero(measured > 0.25 * measured.max())
    if not len(views):
        raise InputError(f"channel '{channel.name}' has too few usable rays")
    views = views[np.argsort(rays.angles_rad[views] % (2 * np.pi))]
    views = views[np.unique(np.arange(most_views) * len(views) // most_views)]

    groups = [_groups(rays.detectors, pixel_cm / rays.axis_pitch_cm)]
    changes: dict[str, Any] = {
        "angles_rad": rays.angles_rad[views],
        "detectors": len(groups[0]),
        "pitch_cm": groups[0].shape[1] * rays.pitch_cm,
        "offset_cm": rays.positions_cm[groups[0]].mean(),
    }
    if isinstance(rays, ConeBeam):
        groups.insert(0, rows := _groups(rays.rows, pixel_cm / rays.axis_row_pitch_cm))
        changes |= {
            "rows": len(rows),
            "row_pitch_cm": rows.shape[1] * rays.row_pitch_cm,
            "row_offset_cm": rays.row_positions_cm[rows].mean(),
        }

    def merged(view: Floats) -> Floats:
        blocks = view[tuple(slice(each[0, 0], each[-1, -1] + 1) for each in groups)]
        blocks = blocks.reshape([size for each in groups for size in each.shape])
        return mean_where(blocks, np.isfinite(blocks), tuple(range(1, blocks.ndim, 2)))

    *row, detector = middles = [each[:, each.shape[1] // 2] for each in groups]
    scatter = channel.scatter
    if isinstance(scatter, np.ndarray):
        scatter = np.broadcast_to(scatter, rays.shape)[np.ix_(views, *middles)]
    spectrum = channel.spectrum.take(views, detector, *row)
    coarse = replace(channel, geometry=replace(rays, **changes), spectrum=spectrum, scatter=scatter)
    return coarse, np.array([merged(data[view]) for view in views])


def _groups(count: int, per_pixel: float) -> Ints:
    """(groups, members): as many equal groups as fit, in the middle."""
    size = max(min(int(per_pixel / _RAYS_PER_PIXEL + 0.25), count // 2), 1)
    return np.arange(count // size * size).reshape(-1, size) + count % size // 2
