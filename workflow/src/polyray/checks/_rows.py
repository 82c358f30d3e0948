"""Rows of a panel that the images explain far worse than the others."""

import math
from collections.abc import Iterator

import numpy as np

from polyray._common import Floats
from polyray.calibration._internal import crossed_slices, mean_where
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Crop
from polyray.operators import Channel, ForwardModel
from polyray.scan import Finding, Scan
from polyray.scan._internal import warning

_BLOCKS, _BAND, _VOXELS_AT_ONCE = 8, 8, 2**22
# In log-transmission, and as a share of the attenuation: what a cone's outer rows leave on sound data.
_USUAL, _USUAL_SHARE = 0.02, 0.05


def row_warnings(coarse: Scan, grid: ImageGrid, basis: Floats) -> Iterator[Finding]:
    """`coarse` has all the rows of the scan, binned."""
    model = coarse.model.with_channels(coarse.model.channels, grid, has_open_ends=True)
    paths = [_line_integrals(model, channel, basis) for channel in model.channels]
    for channel, data, predicted in zip(model.channels, coarse.data, model.transmit(paths), strict=True):
        cone, known = channel.geometry, np.isfinite(data)
        assert isinstance(cone, ConeBeam)
        residual, depth = (
            _blocks(mean_where(each, known, 0)) for each in (data - predicted, np.abs(predicted))
        )
        heights, slices = cone.axis_heights_cm, cone.slice_heights_cm(grid)
        # A ray that leaves the volume meets what is not known, and a binned row blurs a level edge.
        apart, half = np.abs(heights - slices.mean()), np.ptp(slices) / 2
        leaves = apart + np.abs(heights) * grid.width_cm / 2 / cone.source_to_axis_cm > half
        steps = np.abs(np.gradient(depth, axis=0)) if len(depth) > 1 else 0
        allowed = _USUAL + np.where(leaves, 1, _USUAL_SHARE)[:, None] * depth + steps
        # What most rows share, such as the error at an upright edge, is no fault of a row.
        beyond = np.minimum(np.abs(residual), np.abs(residual - np.median(np.nan_to_num(residual), axis=0)))
        excess = np.nan_to_num(beyond / allowed)
        is_inside = apart <= half + grid.pixel_cm
        is_off = (excess.max(axis=1) > max(1, 3 * np.median(excess.max(axis=1)[is_inside]))) & is_inside
        if is_off.any():
            first, last = (int(np.abs(slices - height).argmin()) for height in heights[is_off][[0, -1]])
            worst = float(residual[is_off].flat[excess[is_off].argmax()])
            message = (
                f"the rows that see slices {first} to {last} read up to {100 * abs(np.expm1(worst)):.2g} % "
                f"{'brighter' if worst > 0 else 'darker'} than the images predict, unlike the others. "
                "Densities there are not within their intervals. Check the flat field and the collimator, or "
                "`crop` them."
            )
            yield warning("rows", message, slices=[first, last]).about(channel.name)


def _line_integrals(model: ForwardModel, channel: Channel, basis: Floats) -> Floats:
    """In a large volume some rows at a time, so that only the slices which they cross are read."""
    count = channel.geometry.shape[1]
    band = max(_BAND, count * _VOXELS_AT_ONCE // math.prod(model.grid.shape))
    bands = (slice(start, start + band) for start in range(0, count, band))
    parts = (crossed_slices(model, [channel.take(Crop(rows=rows))], basis) for rows in bands)
    return np.concatenate([own.line_integrals(images)[0] for own, images in parts], axis=2)


def _blocks(panel: Floats) -> Floats:
    parts = np.array_split(panel, min(_BLOCKS, panel.shape[1]), axis=1)
    return np.stack([mean_where(part, np.isfinite(part), 1) for part in parts], axis=1)
