"""Kernels for exact line integrals through pixels, and their adjoint, for any set of rays.

Take a ray that runs more down the image than across it. Within one column its integral is the difference of
two values of that column's running sum. Collecting the terms at each column boundary b leaves

    integral = length per row × (± Σ_b D_b(y_b) + the sum of the column in which the ray ends),

where y_b is the height at which the ray crosses b, and D_b is the running sum of the left column minus the
right one. So the work is one table look-up per column crossed, 2.4 times fewer on average than one per row.
D_b is linear within a row: the table holds its intercept and slope for a few materials, as one vector. Rays
that run more across than down use a second table, of the transposed image.

Tables are (2, boundaries, `table_rows`, 2 × lanes). Lengths are in pixels, heights counted from the centre.
"""

import numpy as np

from polyray._common import Floats, Ints
from polyray.operators._kernels.compile import inlined, kernel
from polyray.operators._kernels.simd import (
    WIDE,
    WIDTH,
    Lanes,
    absolute,
    floor,
    fold,
    if_negative,
    join,
    lane,
    load,
    maximum,
    minimum,
    muladd,
    splat,
    store,
    to_integers,
)

# A ray this close to an axis runs along it. On a pixel edge it belongs to the pixel to the right, or below.
AXIS_TOLERANCE = 1e-10
EDGE_TOLERANCE = 1e-9

_FRACTION_BITS = 35
_FIXED_ONE = float(1 << _FRACTION_BITS)
# Neighbouring rays read the same part of the table.
TILE_DETECTORS = 16


def table_rows(pixels: int) -> int:
    """The rows, a spare at each end for rounding, and the column's sum; odd, to use all cache sets."""
    return (pixels + 3) | 1


@inlined
def _trace(view: Floats, rays: Floats, pixels: int, rows: int, whole: Ints, real: Floats) -> None:
    """Where a tile's rays read the tables.

    `whole` gets the number of crossings, the first entry's index and its increment in fixed point, and the
    entry of the last column's sum. `real` gets the first height, its increment, the length per row and ±1.
    """
    half, view_cosine, view_sine = 0.5 * pixels, view[0], view[1]
    for at in range(0, TILE_DETECTORS, WIDTH):
        fan_cosine, fan_sine = load(rays, at, WIDE), load(rays, TILE_DETECTORS + at, WIDE)
        cosine = fan_cosine * view_cosine + fan_sine * view_sine
        sine = fan_cosine * view_sine - fan_sine * view_cosine
        x, y = load(rays, 3 * TILE_DETECTORS + at, WIDE), load(rays, 4 * TILE_DETECTORS + at, WIDE)
        distance = load(rays, 2 * TILE_DETECTORS + at, WIDE) - (x * cosine + y * sine)
        runs_across = absolute(cosine) - absolute(sine)
        along, across = if_negative(runs_across, sine, cosine), if_negative(runs_across, cosine, sine)
        inverse = 1.0 / along
        slope, middle = across * inverse, if_negative(runs_across, 0.0 - distance, distance) * inverse + half
        on_axis = absolute(slope) - AXIS_TOLERANCE
        slope, middle = if_negative(on_axis, 0.0, slope), middle + if_negative(on_axis, EDGE_TOLERANCE, 0.0)
        # Column numbers plus one, so that 0 and pixels + 1 are outside.
        entry = floor(minimum(maximum(middle - slope * half + 1.0, 0.0), pixels + 1.0))
        leave = floor(minimum(maximum(middle + slope * half + 1.0, 0.0), pixels + 1.0))
        count, boundary = absolute(leave - entry), minimum(entry, leave)
        step = if_negative(count - 0.5, 0.0, along / across)
        height = (boundary - middle) * step
        step = minimum(maximum(step, -2.0 * pixels), 2.0 * pixels)
        first = if_negative(runs_across, pixels + 2.0, 0.0)
        place = to_integers((first + boundary) * rows) << _FRACTION_BITS
        store(whole, at, to_integers(count))
        store(whole, TILE_DETECTORS + at, place + to_integers((height + (half + 1.0)) * _FIXED_ONE))
        store(whole, 2 * TILE_DETECTORS + at, to_integers(step * _FIXED_ONE) + (rows << _FRACTION_BITS))
        store(whole, 3 * TILE_DETECTORS + at, to_integers((first + leave + 1.0) * rows - 1.0))
        store(real, at, height)
        store(real, TILE_DETECTORS + at, step)
        store(real, 2 * TILE_DETECTORS + at, absolute(inverse))
        store(real, 3 * TILE_DETECTORS + at, if_negative(slope, -1.0, 1.0))


@inlined
def _traced(values: Floats | Ints, ray: int) -> tuple:
    return values[0, ray], values[1, ray], values[2, ray], values[3, ray]


@kernel
def fill_tables(padded: Floats, width: Lanes, tables: Floats, side: int) -> None:
    """Fill `tables[side]` from (pixels + 2, pixels + 2, lanes) images with a border of zeros."""
    pixels, rows, size = len(padded) - 2, tables.shape[2], len(width)
    down, right = (len(padded) * size, size) if side == 0 else (size, len(padded) * size)
    zero = splat(0.0, width)
    for boundary in range(pixels + 2):
        entry = (side * (pixels + 2) + boundary) * rows
        running = column_sum = zero
        for row in range(pixels + 2):
            left = load(padded, row * down + boundary * right, width)
            slope = left - load(padded, row * down + min(boundary + 1, pixels + 1) * right, width)
            store(
                tables, (entry + row) * 2 * size, join(muladd(slope, 0.5 * pixels + 1 - row, running), slope)
            )
            running += slope
            column_sum += left
        store(tables, (entry + rows - 1) * 2 * size, join(column_sum, zero))


@kernel
def project(
    tables: Floats,
    views: Floats,
    rays: Floats,
    scale: float,
    width: Lanes,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """Fill `out[:, start:stop]`. `views` holds cos and sin.

    `rays` is (tiles, 5, TILE_DETECTORS), with the five numbers of `detector_rays`.
    """
    pixels, rows, size, both = tables.shape[1] - 2, tables.shape[2], 2 * len(width), width + width
    zero, one = splat(0.0, width), splat(1.0, width)
    whole, real = np.empty((4, TILE_DETECTORS), np.int64), np.empty((4, TILE_DETECTORS))
    for tile in range(len(rays)):
        first = tile * TILE_DETECTORS
        for view in range(start, stop):
            _trace(views[view], rays[tile], pixels, rows, whole, real)
            for ray in range(min(TILE_DETECTORS, out.shape[2] - first)):
                count, place, advance, column_sum = _traced(whole, ray)
                height, step, length, sign = _traced(real, ray)
                # Four sums side by side, because each addition has to wait for the one before.
                stride = join(zero, splat(step, width))
                at0 = join(one, splat(height, width))
                at1 = at0 + stride
                stride += stride
                at2, at3 = at0 + stride, at1 + stride
                stride += stride
                sum0 = sum1 = sum2 = sum3 = join(zero, zero)
                for _ in range(count >> 2):
                    sum0 = muladd(load(tables, (place >> _FRACTION_BITS) * size, both), at0, sum0)
                    sum1 = muladd(load(tables, (place + advance >> _FRACTION_BITS) * size, both), at1, sum1)
                    sum2 = muladd(
                        load(tables, (place + 2 * advance >> _FRACTION_BITS) * size, both), at2, sum2
                    )
                    sum3 = muladd(
                        load(tables, (place + 3 * advance >> _FRACTION_BITS) * size, both), at3, sum3
                    )
                    place += 4 * advance
                    at0, at1, at2, at3 = at0 + stride, at1 + stride, at2 + stride, at3 + stride
                if count & 3 > 0:
                    sum0 = muladd(load(tables, (place >> _FRACTION_BITS) * size, both), at0, sum0)
                if count & 3 > 1:
                    sum1 = muladd(load(tables, (place + advance >> _FRACTION_BITS) * size, both), at1, sum1)
                if count & 3 > 2:
                    sum2 = muladd(
                        load(tables, (place + 2 * advance >> _FRACTION_BITS) * size, both), at2, sum2
                    )
                crossed = fold((sum0 + sum1) + (sum2 + sum3))
                integral = muladd(crossed, sign, load(tables, column_sum * size, width)) * (length * scale)
                for material in range(len(width)):
                    if material < len(out):
                        out[material, view, first + ray] = lane(integral, material)


@kernel
def scatter(
    sinograms: Floats,
    views: Floats,
    rays: Floats,
    scale: float,
    width: Lanes,
    tables: Floats,
    start: int,
    stop: int,
) -> None:
    """The adjoint of `project`: add views `start:stop` into `tables`."""
    pixels, rows, size, both = tables.shape[1] - 2, tables.shape[2], 2 * len(width), width + width
    zero = splat(0.0, width)
    values = np.zeros((TILE_DETECTORS, len(width)))
    whole, real = np.empty((4, TILE_DETECTORS), np.int64), np.empty((4, TILE_DETECTORS))
    for tile in range(len(rays)):
        first = tile * TILE_DETECTORS
        in_tile = min(TILE_DETECTORS, sinograms.shape[2] - first)
        for view in range(start, stop):
            for material in range(len(sinograms)):
                for ray in range(in_tile):
                    values[ray, material] = sinograms[material, view, first + ray]
            _trace(views[view], rays[tile], pixels, rows, whole, real)
            for ray in range(in_tile):
                count, place, advance, column_sum = _traced(whole, ray)
                height, step, length, sign = _traced(real, ray)
                value = load(values, ray * len(width), width) * (length * scale)
                store(tables, column_sum * size, load(tables, column_sum * size, width) + value)
                value = value * sign
                share, stride = join(value, value * height), join(zero, value * step)
                following = share + stride
                stride += stride
                for _ in range(count >> 1):
                    index = (place >> _FRACTION_BITS) * size
                    store(tables, index, load(tables, index, both) + share)
                    index = (place + advance >> _FRACTION_BITS) * size
                    store(tables, index, load(tables, index, both) + following)
                    place += 2 * advance
                    share, following = share + stride, following + stride
                if count & 1:
                    index = (place >> _FRACTION_BITS) * size
                    store(tables, index, load(tables, index, both) + share)


@kernel
def spread_tables(tables: Floats, width: Lanes, padded: Floats) -> None:
    """The adjoint of `fill_tables`: add both tables into `padded`."""
    pixels, rows, size = len(padded) - 2, tables.shape[2], len(width)
    for side in range(2):
        down, right = (len(padded) * size, size) if side == 0 else (size, len(padded) * size)
        for boundary in range(pixels + 1):
            entry = (side * (pixels + 2) + boundary) * rows
            column_sum = load(tables, (entry + rows - 1) * 2 * size, width)
            below = splat(0.0, width)
            for row in range(pixels + 1, 0, -1):
                intercept = load(tables, (entry + row) * 2 * size, width)
                slope = load(tables, (entry + row) * 2 * size + size, width)
                difference = muladd(intercept, 0.5 * pixels + 1 - row, slope) + below
                below += intercept
                left = row * down + boundary * right
                store(padded, left, load(padded, left, width) + difference + column_sum)
                store(padded, left + right, load(padded, left + right, width) - difference)
