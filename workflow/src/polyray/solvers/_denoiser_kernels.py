"""The passes of the denoiser's ADMM over images (materials, slices, rows, columns).

The differences `edges` are (axes, materials, slices, rows, columns): along the columns, the rows and, if
there are three, the slices. Each kernel works on the lines of pixels from `start` to `stop`. `constants` are
1, the relaxation, the threshold and the copy's penalty, in an array so that they have the images' precision.
"""

import numpy as np

from polyray._common import Floats
from polyray.operators._internal import kernel


@kernel
def shrink_edges(
    images: Floats, gains: Floats, edges: Floats, shares: Floats, constants: Floats, start: int, stop: int
) -> None:
    """Relax the edges towards the images' differences times `gains`, and split them anew.

    `edges` holds the sum of ADMM's copy and its multiplier, of which the multiplier has `shares`.
    """
    materials, slices, rows, columns = images.shape
    one, relaxation, threshold = constants[0], constants[1], constants[2]
    kept, sizes = np.empty(columns, images.dtype), np.empty(columns, images.dtype)
    for line in range(start, stop):
        z, y = line // rows, line % rows
        share = shares[z, y]
        for x in range(columns):
            kept[x], sizes[x] = one - relaxation * (one - share[x]), 0
        for material in range(materials):
            here, gain = images[material, z, y], relaxation * gains[material]
            for axis in range(len(edges)):
                edge = edges[axis, material, z, y]
                beyond = images[material, min(z + (axis == 2), slices - 1), min(y + (axis == 1), rows - 1)]
                beyond = beyond[int(axis == 0) :]
                for x in range(len(beyond)):
                    edge[x] = kept[x] * edge[x] + gain * (beyond[x] - here[x])
                    sizes[x] += edge[x] * edge[x]
        for x in range(columns):
            share[x] = threshold / max(np.sqrt(sizes[x]), threshold)


@kernel
def project_copy(
    images: Floats, normals: Floats, copy: Floats, pushes: Floats, constants: Floats, start: int, stop: int
) -> None:
    """Relax the constrained copy towards the images, and push it back to where `normals` · copy ≥ 0.

    This is a sweep of Hildreth's method, which goes on from the last `pushes`. One is exact for normals at
    right angles; for others it converges along with the ADMM.
    """
    materials, _, rows, columns = images.shape
    relaxation = constants[1]
    change = np.empty(columns, images.dtype)
    for line in range(start, stop):
        z, y = line // rows, line % rows
        for material in range(materials):
            here, target = images[material, z, y], copy[material, z, y]
            for x in range(columns):
                target[x] += relaxation * (here[x] - target[x])
        for face in range(len(normals)):
            push = pushes[face, z, y]
            change.fill(0)
            for material in range(materials):
                target, normal = copy[material, z, y], normals[face, material]
                for x in range(columns):
                    change[x] -= normal * target[x]
            for x in range(columns):
                change[x] = max(change[x], -push[x])
                push[x] += change[x]
            for material in range(materials):
                target, normal = copy[material, z, y], normals[face, material]
                for x in range(columns):
                    target[x] += normal * change[x]


@kernel
def gather_pull(
    edges: Floats,
    shares: Floats,
    gains: Floats,
    copy: Floats,
    pushes: Floats,
    normals: Floats,
    constants: Floats,
    pull: Floats,
    start: int,
    stop: int,
) -> None:
    """Fill `pull` with what the copies, less their multipliers, add to the linear system's right side."""
    materials, _, rows, columns = pull.shape
    one, penalty = constants[0], constants[3]
    # Summed in a line of its own, which the compiler knows to overlap no other array.
    total, along = np.empty(columns, pull.dtype), np.zeros(columns + 1, pull.dtype)
    for line in range(start, stop):
        z, y = line // rows, line % rows
        for material in range(materials):
            gain, share, edge = gains[material], shares[z, y], edges[0, material, z, y]
            for x in range(columns):
                along[x + 1] = gain * (one - share[x] - share[x]) * edge[x]
            for x in range(columns):
                total[x] = along[x] - along[x + 1]
            for axis in range(1, len(edges)):
                z_before, y_before = max(z - (axis == 2), 0), max(y - (axis == 1), 0)
                gain_before = gain if (z_before, y_before) != (z, y) else gain - gain
                edge, before = edges[axis, material, z, y], edges[axis, material, z_before, y_before]
                other = shares[z_before, y_before]
                for x in range(columns):
                    total[x] += (
                        gain_before * (one - other[x] - other[x]) * before[x]
                        - gain * (one - share[x] - share[x]) * edge[x]
                    )
            for face in range(len(normals)):
                source, normal = pushes[face, z, y], penalty * normals[face, material]
                for x in range(columns):
                    total[x] += normal * source[x]
            out, source = pull[material, z, y], copy[material, z, y] if len(normals) else total
            for x in range(columns):
                out[x] = total[x] + penalty * source[x]


@kernel
def solve_along_z(
    spectrum: Floats, data_term: Floats, diagonal: Floats, coupling: Floats, start: int, stop: int
) -> None:
    """Replace `spectrum` by x, where (diagonal + coupling ∇ᵀ∇) x = spectrum + data_term along the slices.

    The lines are those of `diagonal` and `coupling` (materials, rows, columns). This is Thomas's elimination.
    """
    _, slices, rows, columns = spectrum.shape
    ratios = np.empty((slices, columns), spectrum.dtype)
    pivot, one = np.empty(columns, spectrum.dtype), spectrum.dtype.type(1)
    for line in range(start, stop):
        material, y = line // rows, line % rows
        own, link = diagonal[material, y], coupling[material, y]
        for z in range(slices):
            here, data, ratio = spectrum[material, z, y], data_term[material, z, y], ratios[z]
            for x in range(columns):
                pivot[x] = own[x] + link[x] if z < slices - 1 else own[x]
                here[x] += data[x]
            if z:
                before, earlier = spectrum[material, z - 1, y], ratios[z - 1]
                for x in range(columns):
                    pivot[x] += link[x] - link[x] * earlier[x]
                    here[x] += link[x] * before[x]
            for x in range(columns):
                inverse = one / pivot[x]
                here[x] *= inverse
                ratio[x] = link[x] * inverse
        for z in range(slices - 2, -1, -1):
            here, after, ratio = spectrum[material, z, y], spectrum[material, z + 1, y], ratios[z]
            for x in range(columns):
                here[x] += ratio[x] * after[x]
