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
    for line in range(start, stop):
        z, y = line // rows, line % rows
        for material in range(materials):
            out, gain = pull[material, z, y], gains[material]
            out.fill(0)
            if len(normals):
                source = copy[material, z, y]
                for x in range(columns):
                    out[x] = penalty * source[x]
            for face in range(len(normals)):
                source, normal = pushes[face, z, y], penalty * normals[face, material]
                for x in range(columns):
                    out[x] += normal * source[x]
            for axis in range(len(edges)):
                edge, share = edges[axis, material, z, y], shares[z, y]
                for x in range(columns):
                    out[x] -= gain * (one - share[x] - share[x]) * edge[x]
                z_before, y_before = z - (axis == 2), y - (axis == 1)
                if min(z_before, y_before) >= 0:
                    edge, share = edges[axis, material, z_before, y_before], shares[z_before, y_before]
                    target = out[int(axis == 0) :]
                    for x in range(len(target)):
                        target[x] += gain * (one - share[x] - share[x]) * edge[x]


@kernel
def solve_along_z(
    spectrum: Floats, data_term: Floats, diagonal: Floats, coupling: Floats, start: int, stop: int
) -> None:
    """Replace `spectrum` by x, where (diagonal + coupling ∇ᵀ∇) x = spectrum + data_term along the slices.

    The lines are those of `diagonal` (materials, rows, columns). This is Thomas's elimination.
    """
    _, slices, rows, columns = spectrum.shape
    ratios = np.empty((slices, columns), spectrum.dtype)
    pivot = np.empty(columns, spectrum.dtype)
    for line in range(start, stop):
        material, y = line // rows, line % rows
        own, link = diagonal[material, y], coupling[material]
        for z in range(slices):
            here, data, ratio = spectrum[material, z, y], data_term[material, z, y], ratios[z]
            onward = link if z < slices - 1 else link - link
            for x in range(columns):
                pivot[x] = own[x] + onward
                here[x] += data[x]
            if z:
                before, earlier = spectrum[material, z - 1, y], ratios[z - 1]
                for x in range(columns):
                    pivot[x] += link - link * earlier[x]
                    here[x] += link * before[x]
            for x in range(columns):
                here[x] /= pivot[x]
                ratio[x] = link / pivot[x]
        for z in range(slices - 2, -1, -1):
            here, after, ratio = spectrum[material, z, y], spectrum[material, z + 1, y], ratios[z]
            for x in range(columns):
                here[x] += ratio[x] * after[x]
