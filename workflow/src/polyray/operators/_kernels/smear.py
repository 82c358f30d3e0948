"""The pixel-driven back-projection of FBP, with linear interpolation along the detector.

The lanes of a table entry hold several materials and, where the views allow it, the views a quarter, a half
and three quarters of a turn later. Those meet a turned pixel at the same place on the detector, so one index
and weight serve them all, and only a quadrant of the image has to be visited.
"""

import numpy as np

from polyray._common import Floats, Ints
from polyray.operators._kernels.compile import inlined, kernel
from polyray.operators._kernels.simd import (
    WIDE,
    WIDTH,
    Lanes,
    Vector,
    floor,
    load,
    maximum,
    minimum,
    muladd,
    store,
    to_integers,
)

# The table rows that a tile of WIDTH × WIDTH pixels reads in this many views stay in the first-level cache.
BLOCK_VIEWS = 16


@inlined
def _interleave(filtered: Floats, partners: Ints, flipped: Ints, width: Lanes, table: Floats) -> None:
    """Fill one view's `table` (1 + detectors + 2, turns × materials); the outer rows stay zero."""
    materials, views, detectors = filtered.shape
    values, entries = filtered.reshape(-1), table.reshape(-1)
    for turn in range(len(partners)):
        step = -1 if flipped[turn] else 1
        for material in range(materials):
            source = (material * views + partners[turn]) * detectors + flipped[turn] * (detectors - 1)
            target = len(width) + turn * materials + material
            for detector in range(detectors):
                entries[np.uint64(target + detector * len(width))] = values[
                    np.uint64(source + detector * step)
                ]


@inlined
def _added(
    table: Floats, places: Ints, shares: Floats, view: int, pixel: int, width: Lanes, to: Vector
) -> Vector:
    place = places[view, pixel]
    near = muladd(load(table, place, width), shares[view, 0, pixel], to)
    return muladd(load(table, place + len(width), width), shares[view, 1, pixel], near)


@kernel
def smear(
    filtered: Floats,
    partners: Ints,
    flipped: Ints,
    views: Floats,
    xs: Floats,
    ys: Floats,
    inverse_radius: float,
    centre: float,
    width: Lanes,
    table: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """Add views `start:stop` to `out` (rows, columns padded to WIDTH, lanes), through a `table` of zeros.

    Lengths are in table rows at the axis: `xs` of the columns and `ys` of the rows, the source's
    `inverse_radius` (0 for parallel rays), and `centre`, the row that the central ray meets.
    """
    size, entries, columns = len(width), table.shape[1], out.shape[1]
    places = np.empty((BLOCK_VIEWS, WIDTH), np.int64)
    shares = np.empty((BLOCK_VIEWS, 2, WIDTH))
    for block in range(start, stop, BLOCK_VIEWS):
        in_block = min(BLOCK_VIEWS, stop - block)
        for view in range(in_block):
            _interleave(filtered, partners[block + view], flipped[block + view], width, table[view])
        for column in range(0, columns, WIDTH):
            x = load(xs, column, WIDE)
            for row in range(len(out)):
                y = ys[row]
                for view in range(in_block):
                    cosine, sine = views[block + view, 0], views[block + view, 1]
                    if inverse_radius == 0.0:
                        place = muladd(x, cosine, y * sine + centre)
                        place = minimum(maximum(place, 0.0), entries - 2.0)
                        whole = floor(place)
                        far = place - whole
                        near = 1.0 - far
                    else:
                        zoom = 1.0 / muladd(x, -sine * inverse_radius, 1.0 + y * cosine * inverse_radius)
                        place = muladd(muladd(x, cosine, y * sine), zoom, centre)
                        place = minimum(maximum(place, 0.0), entries - 2.0)
                        whole = floor(place)
                        far = (place - whole) * (zoom * zoom)
                        near = zoom * zoom - far
                    store(
                        places,
                        view * WIDTH,
                        to_integers(muladd(whole, size, view * entries * size)),
                    )
                    store(shares, 2 * view * WIDTH, near)
                    store(shares, (2 * view + 1) * WIDTH, far)

                # Four pixels at a time: the sums of eight would not fit into sixteen 256-bit registers.
                for at in range(0, WIDTH, 4):
                    first = (row * columns + column + at) * size
                    p0, p1 = load(out, first, width), load(out, first + size, width)
                    p2, p3 = load(out, first + 2 * size, width), load(out, first + 3 * size, width)
                    for view in range(in_block):
                        p0 = _added(table, places, shares, view, at, width, p0)
                        p1 = _added(table, places, shares, view, at + 1, width, p1)
                        p2 = _added(table, places, shares, view, at + 2, width, p2)
                        p3 = _added(table, places, shares, view, at + 3, width, p3)
                    for pixel, summed in enumerate((p0, p1, p2, p3)):
                        store(out, first + pixel * size, summed)
