"""Kernels that update the images ray by ray: NKM's sweep, and ART's as its linear case.

Images are (pixels + 3, pixels + 3, lanes), with one border row and column before and two after. A ray meets
at most two pixels in each row (or column) along it; the lengths are those of the projector.
"""

import math

import numpy as np

from polyray._common import Floats, Ints
from polyray.operators._kernels.compile import inlined, kernel
from polyray.operators._kernels.elementary import MAX_EXPONENT, exp2
from polyray.operators._kernels.simd import (
    WIDE,
    WIDTH,
    Lanes,
    Vector,
    floor,
    lane,
    load,
    maximum,
    minimum,
    muladd,
    splat,
    store,
    to_integers,
    total,
)

BORDER = 3
# A ray that only clips a corner would put all its noise into a pixel or two, which then streaks the image. So
# ‖p‖² counts as at least this share of that of a ray right across.
_SHORTEST = 0.25
_LN2 = math.log(2.0)
_COUNTING = np.arange(float(WIDTH))


@inlined
def _trace(view: Floats, ray: Floats, ties: tuple, images: Floats, places: Ints, lengths: Floats) -> tuple:
    """Fill each row's `places` and two `lengths`. Return the rows, the stride to the second pixel, ‖p‖²."""
    pixels, size = len(images) - BORDER, images.shape[2]
    cosine, sine = view[0] * ray[0] + view[1] * ray[1], view[1] * ray[0] - view[0] * ray[1]
    distance = ray[2] - (ray[3] * cosine + ray[4] * sine)
    if abs(cosine) >= abs(sine):
        along, across, down, right = cosine, sine, len(images) * size, size
    else:
        along, across, distance, down, right = sine, cosine, -distance, size, len(images) * size
    half, length = 0.5 * pixels, abs(1.0 / along)
    slope, middle = across / along, distance / along + half
    if abs(slope) < ties[0]:
        slope, middle = 0.0, middle + ties[1]
    # Row r covers the columns from `left + slope r` to that plus |slope|.
    left, sharpness = middle - slope * half + min(slope, 0.0), 1.0 / max(abs(slope), 1e-300)
    inverse = math.copysign(sharpness, slope)
    enter, leave = (-1.0 - left) * inverse, (pixels - left) * inverse
    first = int(min(max(min(enter, leave), 0.0), pixels))
    count = int(min(max(max(enter, leave) + 1.0, 0.0), pixels)) - first
    squares = splat(0.0, WIDE)
    rows = load(_COUNTING, 0, WIDE) + float(first)
    for at in range(0, count, WIDTH):
        start = muladd(rows, slope, left)
        column = minimum(maximum(floor(start), -1.0), float(pixels))
        near = minimum(maximum((column + 1.0 - start) * sharpness, 0.0), 1.0)
        scale = minimum(maximum(float(first + count) - rows, 0.0), 1.0) * length
        is_inside = minimum(float(pixels) - column, 1.0)
        is_next_inside = minimum(maximum(pixels - 1.0 - column, 0.0), minimum(floor(start) + 2.0, 1.0))
        far = (1.0 - near) * maximum(is_next_inside, 0.0) * scale
        near = near * minimum(column + 1.0, is_inside) * scale
        squares = muladd(near, near, muladd(far, far, squares))
        store(places, at, to_integers(muladd(column, right, muladd(rows, down, down + right))))
        store(lengths, at, near)
        store(lengths, lengths.shape[1] + at, far)
        rows += WIDTH
    return count, right, max(total(squares), _SHORTEST * pixels)


@inlined
def _gather(images: Floats, places: Ints, lengths: Floats, count: int, right: int, width: Lanes) -> Vector:
    near = far = other_near = other_far = splat(0.0, width)
    for at in range(0, count - 1, 2):
        near = muladd(load(images, places[at], width), lengths[0, at], near)
        far = muladd(load(images, places[at] + right, width), lengths[1, at], far)
        other_near = muladd(load(images, places[at + 1], width), lengths[0, at + 1], other_near)
        other_far = muladd(load(images, places[at + 1] + right, width), lengths[1, at + 1], other_far)
    if count & 1:
        near = muladd(load(images, places[count - 1], width), lengths[0, count - 1], near)
        far = muladd(load(images, places[count - 1] + right, width), lengths[1, count - 1], far)
    return (near + far) + (other_near + other_far)


@inlined
def _add(
    images: Floats, places: Ints, lengths: Floats, count: int, right: int, width: Lanes, step: Vector
) -> None:
    for at in range(count):
        near, far = places[at], places[at] + right
        store(images, near, muladd(step, lengths[0, at], load(images, near, width)))
        store(images, far, muladd(step, lengths[1, at], load(images, far, width)))


@kernel
def art_sweep(
    images: Floats, views: Floats, rays: Floats, ties: tuple, data: Floats, order: Ints, width: Lanes
) -> None:
    """Project onto each ray's equation in turn. `data` is (views, detectors, lanes), in pixel lengths."""
    places, lengths = np.empty(len(images) + WIDTH, np.int64), np.empty((2, len(images) + WIDTH))
    for view in order:
        for detector in range(len(rays)):
            count, right, square = _trace(views[view], rays[detector], ties, images, places, lengths)
            if count > 0:
                measured = load(data, (view * len(rays) + detector) * len(width), width)
                step = (measured - _gather(images, places, lengths, count, right, width)) / square
                _add(images, places, lengths, count, right, width, step)


@kernel
def nkm_view(
    images: Floats,
    view: Floats,
    rays: Floats,
    ties: tuple,
    data: Floats,
    table: Floats,
    factor: Floats,
    rates: Floats,
    relaxation: float,
    width: Lanes,
) -> None:
    """One Newton step for each ray of a view in turn.

    `table` is (detectors or 1, energies) and `rates` -attenuation × pixel size / ln 2, (materials, energies),
    with the energies padded to a multiple of WIDTH.
    """
    places, lengths = np.empty(len(images) + WIDTH, np.int64), np.empty((2, len(images) + WIDTH))
    energies = len(factor)
    terms, weights = np.empty(energies), np.empty(len(width))
    for detector in range(len(rays)):
        if not math.isfinite(data[detector]):
            continue
        count, right, square = _trace(view, rays[detector], ties, images, places, lengths)
        if count <= 0:
            continue
        paths = _gather(images, places, lengths, count, right, width)

        highest = splat(-np.inf, WIDE)
        for energy in range(0, energies, WIDTH):
            exponent = splat(0.0, WIDE)
            for material in range(len(width)):
                exponent = muladd(
                    load(rates, material * energies + energy, WIDE), lane(paths, material), exponent
                )
            store(terms, energy, exponent)
            highest = maximum(highest, exponent)
        peak = -np.inf
        for index in range(WIDTH):
            peak = max(peak, lane(highest, index))
        flux = signal = splat(0.0, WIDE)
        spectrum = detector * energies if len(table) > 1 else 0
        for energy in range(0, energies, WIDTH):
            share = load(table, spectrum + energy, WIDE) * load(factor, energy, WIDE)
            term = share * exp2(maximum(load(terms, energy, WIDE) - peak, -MAX_EXPONENT))
            store(terms, energy, term)
            flux += share
            signal += term
        predicted = math.log(total(signal) / total(flux)) + peak * _LN2

        weight_square = 0.0
        for material in range(len(width)):
            moment = splat(0.0, WIDE)
            for energy in range(0, energies, WIDTH):
                moment = muladd(
                    load(terms, energy, WIDE), load(rates, material * energies + energy, WIDE), moment
                )
            weights[material] = total(moment) * _LN2 / total(signal)
            weight_square += weights[material] ** 2
        size = relaxation * (data[detector] - predicted) / (square * weight_square)
        _add(images, places, lengths, count, right, width, load(weights, 0, width) * size)
