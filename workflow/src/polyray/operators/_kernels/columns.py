"""Cone-beam kernels: Joseph's projector, its adjoint, and the back-projection of FDK.

At any height, the rays of one detector column lie in one upright plane. Where that plane passes a column of
voxels, the rows and the slices are two evenly spaced rulers side by side. So every kernel has z innermost,
in the vector lanes, and does the same two things: blend two neighbouring columns, and resample the blend
from one ruler to the other. The samples of one vector lie in a short window, which a permutation reads.
Resampling costs the most, so a `group` of steps or views whose rulers nearly agree may share their mean one.

Volumes are (pixels + 2, pixels + 2, entries) with a border of zeros around each slice, and with slice k in
entry k + 1. Projections are (views, detectors, entries). Entries fill whole vectors. Lengths are in voxels.
`project` and `smear` take a stack of each, and `lanes` for the length of that stack and of a vector.
"""

import math

import numpy as np

from polyray._common import Floats, Ints
from polyray.operators._kernels.compile import inlined, kernel, line_aligned
from polyray.operators._kernels.simd import (
    WIDE,
    WIDTH,
    Lanes,
    Vector,
    absolute,
    floor,
    lane,
    lane_numbers,
    load,
    maximum,
    minimum,
    muladd,
    pick,
    pick_or,
    splat_like,
    square_root,
    store,
    to_floats,
    to_integers,
)

# Neighbours read the same columns, which stay in the cache between them.
TILE_DETECTORS = 16
TILE_PIXELS = WIDTH
_BAND = 2  # groups of steps
# Nothing is sampled this close to the source.
_NEAREST = 1e-2
# More than the rounding error of a place in single precision.
_SLACK = 0.02
_FRACTION_BITS = 32


@inlined
def _fixed(value: float) -> int:
    return int(value * (1 << _FRACTION_BITS))


@inlined
def _windows(step: float, entries: float, width: Lanes) -> int:
    """How many vectors are spanned by one vector of samples that lie `step` apart, allowing for rounding."""
    return int(min((len(width) - 1) * step + 1 + 2 * _SLACK, entries + 1)) // len(width) + 1


@inlined
def _gathered(values: Floats, base: int, offsets: Vector, windows: int, width: Lanes) -> Vector:
    """values[base + offsets]"""
    found = pick(load(values, base, width), offsets)
    for window in range(1, windows):
        found = pick_or(load(values, base + window * len(width), width), offsets - window * len(width), found)
    return found


@inlined
def _add_samples(
    values: Floats, ruler: tuple, windows: int, out: Floats, span: tuple, shares: Floats | None, lanes: tuple
) -> None:
    (first, step, last), (at, start, stop, to_shares), (images, width) = ruler, span, lanes
    numbers = lane_numbers(out, width) + start
    # The window is found apart, in fixed point, so that its loads need not wait for the vector arithmetic.
    window, advance = _fixed(first + step * start - _SLACK), _fixed(step * len(width))
    for entry in range(at + start, at + stop, len(width)):
        places = minimum(maximum(muladd(numbers, step, first), 0.0), last)
        indices, base = to_integers(places), min(max(window >> _FRACTION_BITS, 0), int(last))
        beyond = places - to_floats(indices)
        for image in range(len(images)):
            own, to = base + image * values.shape[1], entry + image * (out.size // len(images))
            near = _gathered(values, own, indices - base, windows, width)
            far = _gathered(values, own + 1, indices - base, windows, width)
            if shares is None:
                store(out, to, muladd(far - near, beyond, near + load(out, to, width)))
            else:
                share = load(shares, entry + to_shares, width)
                store(out, to, muladd(muladd(far - near, beyond, near), share, load(out, to, width)))
        numbers += len(width)
        window += advance


@inlined
def _blend_pairs(columns: Floats, pairs: tuple, count: int, span: tuple, blend: Floats, lanes: tuple) -> None:
    images, width = lanes
    for image in range(len(images)):
        for entry in range(span[0], span[1], len(width)):
            at, total = entry + image * (columns.size // len(images)), splat_like(0.0, blend, width)
            for index in range(count):
                near, far, near_share, far_share = pairs[index]
                total = muladd(load(columns, at + near, width), near_share, total)
                total = muladd(load(columns, at + far, width), far_share, total)
            store(blend, entry + image * blend.shape[1], total)


@inlined
def _blend(columns: Floats, pairs: tuple, count: int, span: tuple, blend: Floats, lanes: tuple) -> None:
    """Sum the first `count` of four `pairs`. Each is where two columns start, and their shares."""
    # Each count gets a loop of its own, which keeps the pairs in registers.
    if count == 1:
        _blend_pairs(columns, pairs, 1, span, blend, lanes)
    elif count == 2:
        _blend_pairs(columns, pairs, 2, span, blend, lanes)
    elif count == 3:
        _blend_pairs(columns, pairs, 3, span, blend, lanes)
    else:
        _blend_pairs(columns, pairs, 4, span, blend, lanes)


@inlined
def _read_entries(ruler: tuple, start: int, stop: int, width: Lanes) -> tuple[int, int]:
    """Those that the samples from `start` to `stop` read, with one to spare at either end."""
    first, step, last = ruler
    lowest = int(min(max(first + step * start - 1.0, 0.0), last))
    return lowest & -len(width), int(min(max(first + step * stop + 1.0, 0.0), last)) + 2


@inlined
def _add_resampled(
    blend: Floats, ruler: tuple, out: Floats, span: tuple, shares: Floats | None, lanes: tuple
) -> None:
    """out[at + i] += `blend` at the place first + i step, kept from 0 to last; `ruler` holds those three.

    That is for each of the stack. `span` is `at`, the start and the stop of i, and the way from an
    entry to its factor in `shares`.
    """
    # The usual numbers of windows get loops of their own, in which they are constants.
    windows = _windows(ruler[1], ruler[2], lanes[1])
    if windows == 1:
        _add_samples(blend, ruler, 1, out, span, shares, lanes)
    elif windows == 2:
        _add_samples(blend, ruler, 2, out, span, shares, lanes)
    else:
        _add_samples(blend, ruler, windows, out, span, shares, lanes)


@inlined
def _track(view: Floats, ray: Floats, pixels: int, radius: float) -> tuple:
    """A detector column's path through a slice, one step per row of pixels or, if it runs across, per column.

    Returns whether it runs across; two things that are linear in the step, each as its value at step 0 and
    its increment: the place in the bordered row, and the distance from the source; and the last place.
    """
    cosine, sine = ray[0] * view[0] + ray[1] * view[1], ray[0] * view[1] - ray[1] * view[0]
    middle, end = (pixels - 1) / 2, pixels + 1.0
    # How far the ray passes from the grid's centre, and how far from the source it does so.
    distance = ray[2] - (ray[3] * cosine + ray[4] * sine)
    closest = radius * ray[0] + (ray[4] * cosine - ray[3] * sine)
    if abs(cosine) >= abs(sine):
        x = (distance - middle * sine) / cosine
        return 0.0, middle + 1 + x, sine / cosine, closest - x * sine + middle * cosine, -1 / cosine, end
    y = (distance + middle * cosine) / sine
    return 1.0, middle + 1 - y, cosine / sine, closest + middle * sine + y * cosine, -1 / sine, end


@inlined
def _ruler(
    track: tuple, start: int, stop: int, matter: tuple, ray: Floats, level: float, last: float
) -> tuple:
    """Where a column's rays pass the slices in the middle of some steps. The rise is 0 beside `matter`."""
    places = track[1] + start * track[2], track[1] + (stop - 1) * track[2]
    distance = track[3] + (start + stop - 1) / 2 * track[4]
    is_inside = max(places) > matter[0] and min(places) < matter[1] + 1 and distance > _NEAREST
    return level + distance * ray[5], distance * ray[6] * is_inside, last


@inlined
def _pair(volume: Floats, track: tuple, step: int) -> tuple:
    """Where the voxel columns on either side of a track start, and their shares; outside, the border's."""
    side, entries, place = len(volume), volume.shape[2], min(max(track[1] + step * track[2], 0.0), track[5])
    along, across = (entries, side * entries) if track[0] else (side * entries, entries)
    whole = min(int(place), side - 2)
    near = (step + 1) * along + whole * across
    return near, near + across, whole + 1 - place, place - whole


@kernel
def project(
    volumes: Floats,
    views: Floats,
    rays: Floats,
    layout: tuple,
    group: int,
    spans: Ints,
    lanes: tuple,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """Fill `out[:, :, start:stop]` with the sum of each ray's samples, for at most TILE_DETECTORS columns.

    `views` holds cos, sin and the entry at the source's height. `rays` is (views or 1, detectors, 7): the
    five numbers of `detector_rays`, and then the rise per voxel of travel of the lowest ray and from each ray
    to the next. `layout` is the source's distance from the axis, the number of slices, and whether the end
    entries, which stand for all that lies beyond the slices, can be other than zero. `spans`
    (2, groups of steps, 2) are the starts and stops of the columns, and then of the rows, that hold anything.
    """
    radius, slices, has_open_ends = layout
    volume, (images, _, detectors, rows), width = volumes[0], out.shape, lanes[1]
    pixels, last = len(volume) - 2, slices + 1.0
    blend = line_aligned(images, 2 * volume.shape[2] + 2 * len(width), volume)
    tracks = np.empty((len(views), TILE_DETECTORS, 6))
    for view in range(len(views)):
        for detector in range(start, stop):
            ray = rays[min(view, len(rays) - 1), detector]
            for index, value in enumerate(_track(views[view], ray, pixels, radius)):
                tracks[view, detector - start, index] = value
            for image in range(images):
                for row in range(rows):
                    out[image, view, detector, row] = 0
    # Neighbouring views read the same voxels, which stay in the cache for a few steps.
    for band in range(0, spans.shape[1], _BAND):
        for view in range(len(views)):
            fan, level = rays[min(view, len(rays) - 1)], views[view, 2]
            for index in range(band, min(band + _BAND, spans.shape[1])):
                first_step, stop_step = index * group, min(index * group + group, pixels)
                for detector in range(start, stop):
                    own = tracks[view, detector - start]
                    track = own[0], own[1], own[2], own[3], own[4], own[5]
                    matter = spans[int(own[0]), index, 0], spans[int(own[0]), index, 1]
                    first, rise, _ = ruler = _ruler(
                        track, first_step, stop_step, matter, fan[detector], level, last
                    )
                    if rise == 0.0:
                        continue
                    low, high = 0, rows
                    if not has_open_ends:
                        per_rise = 1.0 / rise
                        low = int(min(max(-first * per_rise, 0.0), rows)) & -len(width)
                        high = int(min(max((last - first) * per_rise + 1.0, 0.0), rows))
                        high += -high & (len(width) - 1)
                    read = _read_entries(ruler, low, high, width)
                    pairs = (
                        _pair(volume, track, first_step),
                        _pair(volume, track, first_step + 1),
                        _pair(volume, track, first_step + 2),
                        _pair(volume, track, first_step + 3),
                    )
                    _blend(volumes, pairs, stop_step - first_step, read, blend, lanes)
                    span = (view * detectors + detector) * rows, low, high, 0
                    _add_resampled(blend, ruler, out, span, None, lanes)


@inlined
def _collect(
    values: Floats, rows: int, ruler: tuple, windows: int, out: Floats, span: tuple, width: Lanes
) -> None:
    """The adjoint of resampling: each entry in the `span` of `out` gets the rays less than one entry away."""
    (first, rise, _), (start, stop) = ruler, span
    numbers, taps = lane_numbers(out, width) + start, int(min(2.0 / rise + 1.0, rows))
    window, advance = _fixed((start - first - 1.0) / rise + 1.0 - _SLACK), _fixed(len(width) / rise)
    for entry in range(start, stop, len(width)):
        indices = to_integers(minimum(maximum(muladd(numbers - (first + 1.0), 1.0 / rise, 1.0), 0.0), rows))
        base, collected = min(max(window >> _FRACTION_BITS, 0), rows), splat_like(0.0, out, width)
        away = muladd(to_floats(indices), rise, first) - numbers
        for tap in range(taps):
            found = _gathered(values, base + tap, indices - base, windows, width)
            collected = muladd(found, maximum(1.0 - absolute(away), 0.0), collected)
            away += rise
        store(out, entry, collected)
        numbers += len(width)
        window += advance


@kernel
def scatter(
    values: Floats,
    views: Floats,
    rays: Floats,
    layout: tuple,
    group: int,
    width: Lanes,
    volume: Floats,
    runs_across: bool,
    start: int,
    stop: int,
) -> None:
    """The adjoint of `project`, for steps `start:stop` of the rays that run across, or of the others.

    Those steps alone touch their rows of pixels, so threads can share one volume.
    """
    radius, slices, has_open_ends = layout
    pixels, rows, last = len(volume) - 2, values.shape[2], slices + 1.0
    column = np.zeros(3 * rows + 2 * len(width), values.dtype)  # the windows reach past the last row
    blend = np.zeros(volume.shape[2], volume.dtype)
    for view in range(len(views)):
        fan, level = rays[min(view, len(rays) - 1)], views[view, 2]
        for detector in range(len(fan)):
            track = _track(views[view], fan[detector], pixels, radius)
            if track[0] != runs_across:
                continue
            for row in range(0, rows, len(width)):
                store(column, row, load(values, (view * len(fan) + detector) * rows + row, width))
            for first_step in range(start, stop, group):
                stop_step = min(first_step + group, pixels)
                first, rise, _ = ruler = _ruler(
                    track, first_step, stop_step, (0, pixels), fan[detector], level, last
                )
                if rise == 0.0:
                    continue
                span, windows = _read_entries(ruler, 0, rows, width), _windows(1.0 / rise, rows, width)
                if windows == 2:
                    _collect(column, rows, ruler, 2, blend, span, width)
                else:
                    _collect(column, rows, ruler, windows, blend, span, width)
                for row in range(rows if has_open_ends else 0):
                    blend[0] += column[row] * min(max(-first - row * rise, 0.0), 1.0)
                    blend[slices + 1] += column[row] * min(max(first + row * rise - last, 0.0), 1.0)
                for step in range(first_step, stop_step):
                    near, far, near_share, far_share = _pair(volume, track, step)
                    for at in range(span[0], span[1], len(width)):
                        share = load(blend, at, width)
                        store(volume, near + at, muladd(share, near_share, load(volume, near + at, width)))
                        store(volume, far + at, muladd(share, far_share, load(volume, far + at, width)))


@inlined
def _cast_shadows(
    views: Floats, view: int, left: float, y: float, panel: tuple, out: Floats, at: int
) -> None:
    """Four vectors for a tile's row of voxel columns, from `at` on: where the detector column before each
    starts, its share and the next one's, and the inverse depth."""
    (radius, centre, in_columns, detectors, rows, is_curved), x = panel, lane_numbers(out, WIDE) + left
    aside = muladd(x, views[view, 0], y * views[view, 1])
    depth = muladd(x, -views[view, 1], radius + y * views[view, 0])
    zoom = 1.0 / depth
    along = aside * zoom
    if is_curved:
        for own in range(WIDTH):
            out[at + own] = math.atan(lane(along, own))
        zoom, along = 1.0 / square_root(aside * aside + depth * depth), load(out, at, WIDE)
    place = minimum(maximum(muladd(along, in_columns, centre), 0.0), detectors - 1.0)
    whole, weight = minimum(floor(place), detectors - 2.0), zoom * zoom * radius**2
    store(out, at, (whole + view * detectors) * rows)
    store(out, at + WIDTH, weight - weight * (place - whole))
    store(out, at + 2 * WIDTH, weight * (place - whole))
    store(out, at + 3 * WIDTH, zoom)


@inlined
def _shadow(shadows: Floats, at: int, rows: int) -> tuple:
    """One of `_blend`'s pairs."""
    near = int(shadows[np.uint64(at)])
    return near, near + rows, shadows[np.uint64(at + WIDTH)], shadows[np.uint64(at + 2 * WIDTH)]


@kernel
def smear(
    filtered: Floats,
    views: Floats,
    layout: tuple,
    groups: Ints,
    shares: Floats,
    is_curved: bool,
    spans: Ints,
    lanes: tuple,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """Add the views to rows `start:stop` of `out`, which has no border, within each row's `spans`.

    `filtered` has a column of zeros on either side. `views` holds cos and sin, the column and the row that
    the central ray meets, and the first slice's z above the source. A row of `groups` is a start and a stop
    of views, and of the slices that they add to; `shares` (groups or 1, depths, those slices) multiplies what
    they add. `layout` is the source's distance from the axis, the first voxel's x and y, the last row, the
    source's distance from the detector in columns and in rows, and the index of a depth as a linear function
    of its inverse. Beyond the first and last row, those continue.
    """
    radius, left, top, last, in_columns, in_rows, farthest, per_zoom = layout
    (images, pixels, _, slices), (_, _, detectors, rows) = out.shape, filtered.shape
    blend = line_aligned(images, 2 * rows + 2 * len(lanes[1]), filtered)
    shadows, apart = np.zeros(16 * WIDTH), 4 * WIDTH  # of up to four views
    for tile in range(0, pixels, TILE_PIXELS):
        for group in range(len(groups)):
            first_view, stop_view = groups[group, 0], groups[group, 1]
            first_slice, stop_slice = groups[group, 2], groups[group, 3]
            centre, level, lowest = views[first_view, 2], views[first_view, 3], views[first_view, 4]
            table, count = min(group, len(shares) - 1) * shares.shape[1], stop_view - first_view
            panel = radius, centre, in_columns, detectors, rows, is_curved
            for row in range(start, stop):
                wanted = range(max(tile, spans[row, 0]), min(tile + TILE_PIXELS, spans[row, 1]))
                for view in range(count if len(wanted) else 0):
                    _cast_shadows(
                        views, first_view + view, left + tile, top - row, panel, shadows, view * apart
                    )
                for column in wanted:
                    own, zoom = column - tile, 0.0
                    one, two = _shadow(shadows, own, rows), _shadow(shadows, own + apart, rows)
                    three, four = (
                        _shadow(shadows, own + 2 * apart, rows),
                        _shadow(shadows, own + 3 * apart, rows),
                    )
                    for view in range(count):
                        zoom += shadows[np.uint64(own + view * apart + 3 * WIDTH)]
                    zoom *= 1.0 / count
                    ruler = level + lowest * in_rows * zoom, in_rows * zoom, last
                    read = _read_entries(ruler, first_slice, stop_slice, lanes[1])
                    own_shares = table + min(max(int(farthest + per_zoom * zoom), 0), shares.shape[1] - 1)
                    _blend(filtered, (one, two, three, four), count, read, blend, lanes)
                    at = (row * pixels + column) * slices
                    span = at, first_slice, stop_slice, own_shares * shares.shape[2] - first_slice - at
                    _add_resampled(blend, ruler, out, span, shares, lanes)
