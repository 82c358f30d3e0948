"""The memory that a reconstruction takes, from its sizes alone."""

from polyray.solvers._large import LARGE_PIXELS, thinning_for
from polyray.solvers._options import remembered_iterates

# Python, the libraries and Numba's compiler.
BASE_BYTES = 0.36e9
# What a solver holds at most: arrays like the data, and arrays like the basis images.
_HELD = {
    "raywise": (5.2, 7.0),
    "raywise-tv": (4.7, 10.7),
    "proposed": (6.0, 7.0),
    "afire": (7.0, 7.0),
    "ncpd": (7.0, 10.0),
    "image-domain": (9.0, 7.0),
    "projection-domain": (18.0, 7.0),
    "mechlem": (17.0, 12.0),
}
# For each ray that is worked on at once, and each material: paths, weights and their filtered copies.
_HELD_PER_PIECE = 6.0
# `raywise-tv` searches for its strength on the whole of a slice, with two denoisers at once.
_HELD_WHILE_SEARCHING = 8.0
# For `raywise-tv` in a large volume: the data and K(f); and the weights, with the paths that make them.
_HELD_WITHOUT_WEIGHTS, _HELD_PER_WEIGHT = 2.1, 1.5


def solving_bytes(
    method: object, *, rays: int, voxels: int, materials: int, piece: int | None, across: int = 0
) -> float:
    """The peak of a process that runs a method, which is a config with the key `solver`.

    `rays` counts all channels, and `voxels` one basis image with its margins. A volume is solved in single
    precision, a `piece` of so many rays at a time. A slice has no piece: it is solved whole, in double.
    `across` is a volume's width in voxels.
    """
    per_ray, per_voxel = _HELD.get(getattr(method, "solver", ""), _HELD["raywise-tv"])
    has_prior = getattr(method, "solver", "raywise-tv") == "raywise-tv"
    if has_prior and piece is None:
        per_voxel += _HELD_WHILE_SEARCHING
    if has_prior and across >= LARGE_PIXELS:
        per_ray = _HELD_WITHOUT_WEIGHTS + _HELD_PER_WEIGHT * materials / thinning_for(across) ** 2
    per_voxel += 2 * remembered_iterates(method, on_volume=piece is not None)
    held = per_ray * rays + materials * (per_voxel * voxels + _HELD_PER_PIECE * (piece or rays))
    return BASE_BYTES + held * (4 if piece else 8)
