"""A coarse copy of a scan, which costs about as little to solve whatever the size of the scan."""

import numpy as np

from polyray._common import Floats, InputError
from polyray.geometry import ImageGrid
from polyray.geometry._internal import is_tall, turns
from polyray.operators import Channel
from polyray.operators._internal import merged_rays
from polyray.scan import Scan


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
    """The views come in the order of their angles. A helix or a stack keeps that many in each turn."""
    rays = channel.geometry
    # Some lines of a panel are enough to tell a lost view.
    sample = data.reshape(len(data), -1, rays.detectors)[:, :: max(data[0].size // rays.detectors // 8, 1)]
    measured = np.isfinite(sample).mean(axis=(1, 2))
    views = np.flatnonzero(measured > 0.25 * measured.max())
    if not len(views):
        raise InputError(f"channel '{channel.name}' has too few usable rays")
    if is_tall(rays):
        most_views = round(most_views * max(turns(rays), 1))
    else:
        views = views[np.argsort(rays.angles_rad[views] % (2 * np.pi))]
    views = views[np.unique(np.arange(most_views) * len(views) // most_views)]
    return merged_rays(channel, data, views, pixel_cm)
