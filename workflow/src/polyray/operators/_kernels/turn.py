"""Cubic interpolation of a detector's image on a turned lattice, and its adjoint."""

from polyray._common import Floats
from polyray.operators._kernels.compile import inlined, kernel


@inlined
def _taps(place: float, count: int) -> tuple:
    """The four samples around a place, and their shares in a Catmull-Rom spline. The edges continue."""
    place = min(max(place, 0.0), count - 1.0)
    whole = int(place)
    t = place - whole
    u = 1.0 - t
    samples = max(whole - 1, 0), whole, min(whole + 1, count - 1), min(whole + 2, count - 1)
    return samples, (-0.5 * t * u * u, u + t * u * (1 - 1.5 * t), t + t * u * (1 - 1.5 * u), -0.5 * u * t * t)


@kernel
def turn(image: Floats, mapping: Floats, turned: Floats, is_adjoint: bool) -> None:
    """turned[i, j] = `image` at mapping @ (i, j, 1). The adjoint adds `turned` to `image` instead."""
    for i in range(turned.shape[0]):
        for j in range(turned.shape[1]):
            rows, by_row = _taps(mapping[0, 0] * i + mapping[0, 1] * j + mapping[0, 2], image.shape[0])
            columns, by_column = _taps(mapping[1, 0] * i + mapping[1, 1] * j + mapping[1, 2], image.shape[1])
            value = 0.0
            for a in range(4):
                for b in range(4):
                    if is_adjoint:
                        image[rows[a], columns[b]] += by_row[a] * by_column[b] * turned[i, j]
                    else:
                        value += by_row[a] * by_column[b] * image[rows[a], columns[b]]
            if not is_adjoint:
                turned[i, j] = value
