"""Phantoms made of ellipses: the built-in heads, tables, and the lists in the config."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import MAX_DENSITY, PhantomConfig
from polyray.geometry import ImageGrid
from polyray.io._phantoms.source import Source, split_basis
from polyray.phantoms._internal import Ellipse, coverage, ellipsoid_coverage, soft_and_bone, summed_density

DRAWN_PIXELS = 128
DRAWN_WIDTH_CM = 25.6


def empty(config: PhantomConfig) -> Source:
    """Air, for the listed ellipses to be drawn on."""
    return Source(
        DRAWN_PIXELS, lambda pixels: (np.zeros((len(config.materials), pixels, pixels)), DRAWN_WIDTH_CM)
    )


def head(config: PhantomConfig, parts: Callable[[int], Floats], width_cm: float = DRAWN_WIDTH_CM) -> Source:
    """From a function that gives soft tissue and bone for a number of pixels."""
    config.split_indices()  # So that wrong names show before any job starts.
    return Source(DRAWN_PIXELS, lambda pixels: (split_basis(config, parts(pixels)), width_cm))


def summed_table(config: PhantomConfig, rows: Sequence[dict[str, Any]]) -> Source:
    """A table without materials, as the heads are published: densities add up, and may be negative."""
    path, width_cm = Path(str(config.source)), config.width_cm or DRAWN_WIDTH_CM
    config.refuse_file_keys(f"the table of ellipses '{path}'")
    if any(len(row["radius_cm"]) > 2 or row["replace"] for row in rows):
        raise InputError(f"'{path}' has ellipsoids or `replace`, so it needs a column `material`")
    ellipses = []
    for row in rows:
        (x, y), (a, b) = row["centre_cm"], row["radius_cm"]
        ellipses.append(Ellipse(x, y, a, b, row["angle_deg"], row["density"], row.get("clips", ())))

    def parts(pixels: int) -> Floats:
        density = summed_density(ellipses, ImageGrid(pixels, width_cm))
        if density.min() < 0 or density.max() > MAX_DENSITY:
            raise InputError(
                f"the ellipses in '{path}' add up to between {density.min():g} and {density.max():g}, "
                "which are not densities in g/cm³"
            )
        return soft_and_bone(density)

    return head(config, parts, width_cm)


def draw_listed(basis: Floats, config: PhantomConfig, grid: ImageGrid) -> None:
    """Draw the config's ellipses in place. In a volume, one with two half-axes runs through all slices."""
    for number, listed in enumerate(config.ellipses):
        (x, y, *z), (a, b, *c) = listed.centre_cm, listed.radius_cm
        ellipse = Ellipse(x, y, a, b, listed.angle_deg, listed.density)
        covered = (
            ellipsoid_coverage(ellipse, z[0] if z else 0.0, c[0], grid) if c else coverage(ellipse, grid)
        )
        if not covered.any():
            along_z = f", and {len(covered) * grid.pixel_cm / 2:g} cm along z" if c else ""
            raise InputError(
                f"ellipses[{number}], at {list(listed.centre_cm)} cm, lies outside the image, which reaches "
                f"{grid.width_cm / 2:g} cm from its middle{along_z}"
            )
        if listed.replace:
            basis *= 1 - covered
        basis[config.index_of(listed.material)] += listed.density * covered
