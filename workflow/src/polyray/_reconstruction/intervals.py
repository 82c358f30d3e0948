"""From the errors of the densities to the 95 % interval of every image's mean in a region."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from polyray._common import Floats
from polyray.calibration._internal import Errors, Judgement, SystematicImage
from polyray.geometry import ImageGrid
from polyray.geometry._internal import regridded
from polyray.io._internal import Budget, Images, Lazy, Region

_DRAWS = 4000


def height_cm(region: Region, grid: ImageGrid) -> float:
    return float(np.average(grid.heights_cm, weights=region.areas)) if grid.slices else 0.0


def region_errors(judgement: Judgement, region: Region, grid: ImageGrid, densities: Floats) -> Errors:
    thickness_cm = region.areas.sum() / region.areas.max() * grid.pixel_cm
    outline = regridded(region.outline.astype(float), _flat(grid), _flat(judgement.coarse.grid))
    return judgement.in_region(densities, outline, height_cm(region, grid), thickness_cm)


def _flat(grid: ImageGrid) -> ImageGrid:
    return ImageGrid(grid.pixels, grid.width_cm, centre_cm=grid.centre_cm[:2])


def interval(errors: Errors, means: Floats, derive: Callable[[Floats], Images]) -> tuple[Floats, Floats]:
    """For the `means` of all images, the densities first. `derive` gives the images of any densities.

    It lies around the likeliest truth, and is widened where need be to hold the mean itself with its noise.
    """
    densities, rng = means[: len(errors.shift), None], np.random.default_rng(0)
    scores = np.array([rng.permutation(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)) for _ in densities])

    def ends(centre: Floats, *causes: str) -> Floats:
        modes = np.concatenate([errors.modes[cause][..., 0] for cause in causes])
        levels, directions = np.linalg.eigh(modes.T @ modes)
        draws = centre + directions * np.sqrt(levels.clip(0)) @ scores
        return np.quantile([each.values[()] for each in derive(draws).pictures()], [0.025, 0.975], axis=1)

    low, high = np.stack([ends(densities + errors.shift, *errors.modes), ends(densities, "noise")], axis=1)
    return np.minimum(low.min(axis=0), means), np.maximum(high.max(axis=0), means)


def budget_of(errors: Errors) -> Budget | None:
    """None if the images hold no object."""
    if not errors.shift.size:
        return None
    typical, worst = np.quantile(errors.half_widths, [0.5, 0.95], axis=1).max(axis=1).tolist()
    return Budget(typical, worst, dict(sorted(errors.budget.items(), key=lambda cause: -cause[1])))


@dataclass(frozen=True)
class _Systematic:
    """One material's half-widths, computed for the part that is indexed."""

    basis: Lazy  # with an axis of slices
    planes: list[SystematicImage]  # for each slice
    material: int
    is_volume: bool

    def __getitem__(self, part: tuple[Any, ...]) -> Floats:
        along, *within = (part or (slice(None),)) if self.is_volume else (0, *part)
        chosen = np.arange(self.basis.shape[1])[along]
        slices = [
            self.planes[at](self.basis[:, at], self.material, tuple(within)) for at in np.atleast_1d(chosen)
        ]
        return np.array(slices, self.basis.dtype)[() if np.ndim(chosen) else 0]


def _image(judgement: Judgement, height_cm: float, grid: ImageGrid) -> SystematicImage:
    judged = _flat(judgement.coarse.grid)
    if replace(judged, pixels=grid.pixels) == grid:
        return judgement.image(height_cm, grid.pixels)
    whole = judgement.image(height_cm, judged.pixels)
    names = "products", "rest_squares", "rest_shift"
    return replace(
        whole, **{each: regridded(getattr(whole, each), judged, grid, linear=True) for each in names}
    )


def systematic_images(judgement: Judgement, grid: ImageGrid, basis: Lazy) -> list[Lazy]:
    images = {height: _image(judgement, height, _flat(grid)) for height in judgement.planes}
    planes = [images[min(images, key=lambda other: abs(other - height))] for height in grid.heights_cm]
    stack = basis if grid.slices else basis[:, None]
    return [_Systematic(stack, planes, material, bool(grid.slices)) for material in range(len(basis))]
