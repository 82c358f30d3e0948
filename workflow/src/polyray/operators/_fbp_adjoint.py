"""The exact adjoint of `Fbp` in double precision, for gradients: each of its steps transposed, last first."""

import math
from functools import partial

import numpy as np
from scipy import fft

from polyray._common import Floats, Ints
from polyray.operators._fbp import Fbp, _Slices
from polyray.operators._fdk import Fdk
from polyray.operators._kernels.compile import kernel
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._kernels.turn import turn
from polyray.operators._panel import view_pieces

_VIEWS_PER_PIECE = 16


class FbpWithAdjoint(Fbp):
    """For the plain `Fbp(grid, geometry)`."""

    def adjoint(self, images: Floats) -> Floats:
        """From a stack of images to one of sinograms."""
        return np.array([self._one(np.array(image, float, order="C")) for image in images])

    def _one(self, image: Floats) -> Floats:
        back = self._back_projector
        if isinstance(back, _Slices):
            return self._unfiltered(_from_slice(back, image))[:, 0]
        assert isinstance(back, Fdk)
        upright = self._unfiltered(_from_volume(back, image))
        upright /= back._panel.obliquity(slice(None), upright.dtype)
        if not back._geometry.tilt_rad:
            return upright
        real = np.zeros(self._shape)
        for view, values in zip(real, upright, strict=True):
            turn(view, back._panel._from_upright, values, True)
        return real

    def _unfiltered(self, values: Floats) -> Floats:
        """The ramp is symmetric, so only the padding and the weights change places."""
        filtered = fft.irfft(fft.rfft(values, self._length) * self._response, self._length)
        return filtered[..., self._first :][..., : self._weights.shape[1]] * self._weights[:, None]


def _from_slice(back: _Slices, image: Floats) -> Floats:
    xs, ys = np.ascontiguousarray(back._places[:, : len(image)])
    views = np.column_stack([back._views, np.tile([back._centre, 0, 0], (len(back._views), 1))])
    shares, layout = (
        (np.tile([0, 1], (len(views), 1)), np.ones((1, 1, 1))),
        (back._inverse_radius, 1, 0, 0, 0),
    )
    flat = _gathered(image[None], views, (xs, ys, *shares), layout, False, (1, back._entries))
    if not (flattening := back._flattening):
        return flat
    curved = np.zeros((*flat.shape[:2], back.columns))
    for columns, shares in zip((flattening._near, flattening._far), flattening._shares, strict=True):
        np.add.at(curved.T, columns, (flat * shares).T)
    return curved


def _from_volume(back: Fdk, volume: Floats) -> Floats:
    radius, left, top, _, in_columns, in_rows, farthest, per_zoom = back._layout
    steps, panel, pieces = np.arange(volume.shape[1]), (back.rays.rows, back.columns), []
    layout = 1 / radius, in_columns / radius, in_rows / radius, farthest, per_zoom / radius
    for views in view_pieces(back.rays):
        groups, shares = back.groups(views, volume.dtype)  # of one view each, in double precision
        places = left + steps, top - steps, groups[:, 2:].copy(), shares
        pieces.append(_gathered(volume, back._views[views], places, layout, back.rays.curved, panel))
    return np.concatenate(pieces)


def _gathered(
    volume: Floats, views: Floats, places: tuple, layout: tuple, is_curved: bool, panel: tuple[int, int]
) -> Floats:
    # With a column on either side for what misses the detector, and spares that get a weight of zero.
    out = np.zeros((len(views), panel[0] + 1, panel[1] + 3))
    work = partial(_gather, volume, views, *places, tuple(map(float, layout)), is_curved, out)
    in_pieces(work, len(views), _VIEWS_PER_PIECE)
    return out[:, :-1, 1:-2]


@kernel
def _gather(
    volume: Floats,
    views: Floats,
    xs: Floats,
    ys: Floats,
    spans: Ints,
    shares: Floats,
    layout: tuple,
    is_curved: bool,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """Add each voxel to the entries of `out` (views, rows, columns) that the back-projection read it from."""
    inverse_radius, across, up, farthest, per_zoom = layout
    for view in range(start, stop):
        cosine, sine, centre, level, lowest = views[view]
        table, first_slice = shares[min(view, len(shares) - 1)], spans[view, 0]
        for row in range(len(ys)):
            for column in range(len(xs)):
                aside = xs[column] * cosine + ys[row] * sine
                depth = 1 + (ys[row] * cosine - xs[column] * sine) * inverse_radius
                zoom, along = 1 / depth, aside / depth
                if is_curved:
                    zoom = 1 / math.hypot(aside * inverse_radius, depth)
                    along = math.atan(along * inverse_radius) / inverse_radius
                place = min(max(centre + across * along, 0.0), out.shape[2] - 2.0)
                left, far = int(place), place - int(place)
                own = min(max(int(farthest + per_zoom * zoom), 0), len(table) - 1)
                for index in range(first_slice, min(spans[view, 1], len(volume))):
                    height = min(max(level + up * (lowest + index) * zoom, 0.0), out.shape[1] - 2.0)
                    low, share = int(height), table[own, index - first_slice]
                    value = volume[index, row, column] * share * zoom * zoom
                    upper = value * (height - low)
                    out[view, low, left] += (value - upper) * (1 - far)
                    out[view, low, left + 1] += (value - upper) * far
                    out[view, low + 1, left] += upper * (1 - far)
                    out[view, low + 1, left + 1] += upper * far
