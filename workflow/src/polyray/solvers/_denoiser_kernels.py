"""The passes of the denoiser's ADMM over images (materials, slices, rows, columns in whole vectors).

Its `state` is (slices, rows, fields, columns). The fields are
- the edges: for each material, the differences along the columns, the rows and, in a volume, the slices.
  Each holds the sum of ADMM's copy and its multiplier;
- the share of that sum which is the multiplier's;
- the constrained copy of each material, and its push against each face. Without faces there are neither.

`lanes` has the numbers of materials, axes and faces, and the length of a vector.
"""

from polyray._common import Floats
from polyray.operators._internal import (
    Lanes,
    Vector,
    if_negative,
    inlined,
    kernel,
    lane_numbers,
    line_aligned,
    load,
    maximum,
    muladd,
    pick,
    pick_or,
    prefetch,
    splat_like,
    square_root,
    store,
    to_integers,
)

_SOLVED_TOGETHER = 256  # pixels, whose columns along z stay in the cache


@inlined
def _shrink_edges(
    images: Floats, state: Floats, line: int, gains: Floats, constants: tuple, lanes: tuple
) -> None:
    """Relax the edges towards the images' differences times `gains`, and split them anew."""
    (materials, axes, _, width), (pixels, relaxation, threshold, _) = lanes, constants
    _, slices, rows, columns = images.shape
    steps = 1, columns * (line % rows < rows - 1), rows * columns * (line // rows < slices - 1)
    for x in range(0, columns, len(width)):
        first, sizes = line * state.shape[2] * columns + x, splat_like(0.0, state, width)
        share = first + len(materials) * len(axes) * columns
        for field in range(state.shape[2]):
            prefetch(state, first + (state.shape[2] + field) * columns)
        kept = muladd(load(state, share, width), relaxation, 1 - relaxation)
        for material in range(len(materials)):
            here = (material * slices * rows + line) * columns + x
            prefetch(images, here + steps[len(axes) - 1] + columns)
            for axis in range(len(axes)):
                rise = load(images, here + steps[axis], width) - load(images, here, width)
                if axis == 0:
                    rise = if_negative(lane_numbers(state, width) + (x + 1 - pixels), rise, 0.0)
                at = first + (material * len(axes) + axis) * columns
                edge = muladd(rise, relaxation * gains[material], kept * load(state, at, width))
                store(state, at, edge)
                sizes = muladd(edge, edge, sizes)
        store(state, share, threshold / maximum(square_root(sizes), threshold))


@inlined
def _project_copy(
    images: Floats, state: Floats, line: int, normals: Floats, relaxation: float, lanes: tuple
) -> None:
    """Relax the constrained copy towards the images, and push it back to where `normals` · copy ≥ 0.

    This is a sweep of Hildreth's method, which goes on from the last pushes. One is exact for normals at
    right angles; for others it converges along with the ADMM.
    """
    (materials, axes, faces, width), (_, slices, rows, columns) = lanes, images.shape
    for x in range(0, columns if len(faces) else 0, len(width)):
        copy = (line * state.shape[2] + len(materials) * len(axes) + 1) * columns + x
        for material in range(len(materials)):
            here = load(images, (material * slices * rows + line) * columns + x, width)
            old = load(state, copy + material * columns, width)
            store(state, copy + material * columns, muladd(here - old, relaxation, old))
        for face in range(len(faces)):
            push, change = copy + (len(materials) + face) * columns, splat_like(0.0, state, width)
            for material in range(len(materials)):
                change = muladd(
                    load(state, copy + material * columns, width), -normals[face, material], change
                )
            change = maximum(change, 0.0 - load(state, push, width))
            store(state, push, load(state, push, width) + change)
            for material in range(len(materials)):
                at = copy + material * columns
                store(state, at, muladd(change, normals[face, material], load(state, at, width)))


@inlined
def _edge_pull(state: Floats, edge: int, share: int, width: Lanes) -> Vector:
    return muladd(load(state, share, width), -2.0, 1.0) * load(state, edge, width)


@inlined
def _gather_pull(
    images: Floats, state: Floats, line: int, gains: Floats, normals: Floats, penalties: tuple, lanes: tuple
) -> None:
    """Replace the images by what the copies, less their multipliers, add to the system's right side."""
    (materials, axes, faces, width), (_, slices, rows, columns) = lanes, images.shape
    apart, zero = state.shape[2] * columns, splat_like(0.0, state, width)
    backs = 0, apart * (line % rows > 0), rows * apart * (line >= rows)
    earlier = to_integers(lane_numbers(state, width)) - 1
    for material in range(len(materials)):
        along = zero
        for x in range(0, columns, len(width)):
            edge = line * apart + material * len(axes) * columns + x
            share = line * apart + len(materials) * len(axes) * columns + x
            before, along = along, _edge_pull(state, edge, share, width)
            pull = pick_or(along, earlier, pick(before, earlier)) - along
            for axis in range(1, len(axes)):
                at, back = edge + axis * columns, backs[axis]
                before = _edge_pull(state, at - back, share - back, width) if back else zero
                pull += before - _edge_pull(state, at, share, width)
            held = load(state, share + (1 + material) * columns, width) if len(faces) else zero
            for face in range(len(faces)):
                push = load(state, share + (1 + len(materials) + face) * columns, width)
                held = muladd(push, normals[face, material], held)
            pull = muladd(pull, penalties[0] * gains[material], held * penalties[1])
            store(images, (material * slices * rows + line) * columns + x, pull)


@kernel
def sweep(
    images: Floats,
    state: Floats,
    gains: Floats,
    normals: Floats,
    constants: tuple,
    lanes: tuple,
    updated: tuple[int, int],
    gathered: tuple[int, int],
) -> None:
    """Update the state in some lines of pixels, and replace the images by its pull in some, line by line.

    `constants` are the pixels in a line, the relaxation, the threshold, and the penalties of the edges and
    the copy. An update reads the images a slice ahead, and one entry past their end. A pull reads the state a
    slice back.
    """
    for line in range(min(updated[0], gathered[0]), max(updated[1], gathered[1])):
        if updated[0] <= line < updated[1]:
            _shrink_edges(images, state, line, gains, constants, lanes)
            _project_copy(images, state, line, normals, constants[1], lanes)
        if gathered[0] <= line < gathered[1]:
            _gather_pull(images, state, line, gains, normals, constants[3], lanes)


@kernel
def solve_along_z(
    spectrum: Floats,
    data_term: Floats,
    diagonal: Floats,
    coupling: Floats,
    width: Lanes,
    start: int,
    stop: int,
) -> None:
    """Replace `spectrum` by x, where (diagonal + coupling ∇ᵀ∇) x = spectrum + data_term along the slices.

    This is Thomas's elimination, for the pixels from `start` to `stop` of each slice.
    """
    (materials, slices, rows, columns), together = spectrum.shape, _SOLVED_TOGETHER
    # For each slice, the ratios and then the right side that elimination leaves.
    ratios, pixels = line_aligned(slices, 2 * together, spectrum), rows * columns
    for material in range(materials):
        for first in range(start, stop, together):
            for z in range(slices):
                for x in range(0, min(together, stop - first), len(width)):
                    own, kept = material * pixels + first + x, 2 * z * together + x
                    at, link = (material * slices + z) * pixels + first + x, load(coupling, own, width)
                    pivot = muladd(link, z < slices - 1, load(diagonal, own, width))
                    here = load(spectrum, at, width) + load(data_term, at, width)
                    if z:
                        pivot += link - link * load(ratios, kept - 2 * together, width)
                        here = muladd(link, load(ratios, kept - together, width), here)
                    inverse = 1.0 / pivot
                    store(ratios, kept, link * inverse)
                    store(ratios, kept + together, here * inverse)
            for z in range(slices - 1, -1, -1):
                for x in range(0, min(together, stop - first), len(width)):
                    at, kept = (material * slices + z) * pixels + first + x, 2 * z * together + x
                    here = load(ratios, kept + together, width)
                    if z < slices - 1:
                        here = muladd(load(ratios, kept, width), load(spectrum, at + pixels, width), here)
                    store(spectrum, at, here)
