"""The exact adjoint of `Fbp` in double precision, for gradients: each of its steps transposed, last first."""

import math
from functools import partial

import numpy as np
from scipy import fft

from polyray._common import Floats
from polyray.operators._fbp import Fbp, _Slices
from polyray.operators._fdk import Fdk
from polyray.operators._kernels.compile import kernel
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._kernels.turn import turn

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
        upright = self._unfiltered(_from_volume(back, image)) * back._cosines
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
    layout = back._inverse_radius, back._centre, 1.0, 0.0, 0.0
    flat = _gathered(image[None], back._views, (xs, ys, np.zeros(1)), layout, False, (1, back._entries))
    if not (flattening := back._flattening):
        return flat
    curved = np.zeros((*flat.shape[:2], back.columns))
    for columns, shares in zip((flattening._near, flattening._far), flattening._shares, strict=True):
        np.add.at(curved.T, columns, (flat * shares).T)
    return curved


def _from_volume(back: Fdk, volume: Floats) -> Floats:
    radius, left, top, lowest, centre, level, _, in_columns, in_rows = back._layout
    steps = np.arange(volume.shape[1])
    places = left + steps, top - steps, lowest + np.arange(len(volume))
    layout = 1 / radius, centre, in_columns / radius, level, in_rows / radius
    return _gathered(volume, back._views, places, layout, back.rays.curved, (back.rays.rows, back.columns))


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
    zs: Floats,
    layout: tuple,
    is_curved: bool,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """Add each voxel to the entries of `out` (views, rows, columns) that the back-projection read it from."""
    inverse_radius, centre, across, level, up = layout
    for view in range(start, stop):
        cosine, sine = views[view, 0], views[view, 1]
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
                for index in range(len(zs)):
                    height = min(max(level + up * zs[index] * zoom, 0.0), out.shape[1] - 2.0)
                    low, value = int(height), volume[index, row, column] * zoom * zoom
                    upper = value * (height - low)
                    out[view, low, left] += (value - upper) * (1 - far)
                    out[view, low, left + 1] += (value - upper) * far
                    out[view, low + 1, left] += upper * (1 - far)
                    out[view, low + 1, left + 1] += upper * far
