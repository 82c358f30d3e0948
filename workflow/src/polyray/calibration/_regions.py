"""Spectra from regions of known composition in the scan itself.

The regions say how attenuation splits between the materials. How the beam hardens shows in the residual,
because no image explains rays that cross different amounts of each material unless the spectra are right.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage

from polyray._common import Floats, InputError, Mask
from polyray.calibration._coarse import Changes, Plane
from polyray.calibration._tube import TubeFit
from polyray.operators import ForwardModel

# In g/cm³: how well a coarse reconstruction reads a region, and what is too little to blame on the spectra.
_ACCURACY, _NEGLIGIBLE = 0.001, 0.004
# The smoothed residual is neither independent from ray to ray nor all noise. It counts as this many values.
_RESIDUAL_VALUES = 300
_LEAST_RESIDUAL = 2e-4
# Spectra that meet the regions are kept unless others promise to lower the residual to this share.
_WORTHWHILE = 0.8
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 8, 1.5, 1.0
_NUDGE, _NOISE_DRAWS = 1e-3, 8
# A region's attenuation relative to the declared one, beyond which the spectra cannot be the cause.
_PLAUSIBLE = (0.45, 2.5)


@dataclass(frozen=True, eq=False)
class Region:
    """A disc at (x, y), or a ball at (x, y, z), with each material's density in g/cm³."""

    centre_cm: Sequence[float]
    radius_cm: float
    density: Floats


@dataclass(frozen=True, eq=False)
class Reading:
    """How a set of spectra does."""

    densities: Floats  # (regions, materials)
    residual: float  # rms of the smoothed residual, in log-transmission


@dataclass(frozen=True, eq=False)
class RegionFit:
    tubes: tuple[TubeFit, ...]
    before: Reading
    after: Reading  # `before` itself if the spectra were kept
    noise: Floats  # of the densities
    unevenness: Floats  # (regions,): the relative standard deviation of each one's attenuation
    suggests_scatter: bool  # whether scatter alone explains the residual better than these spectra do


def fit_regions(
    model: ForwardModel,
    data: Sequence[Floats],
    regions: Sequence[Region],
    tubes: Sequence[TubeFit],
    open_scatter: Sequence[int],
) -> RegionFit:
    """From what is known of the `tubes`, whose bins are the model's channels in order.

    `open_scatter` lists the channels whose scatter is unknown.
    """
    problem = _Problem(model, data, regions, tubes, open_scatter)
    before = problem.read(problem.start)
    problem.require_matter()
    noise, unevenness = problem.noise(), problem.unevenness()
    tolerance = np.hypot(noise, _ACCURACY)
    is_met = (np.abs(before.densities - problem.wanted) < np.hypot(2.5 * noise, _NEGLIGIBLE)).all()

    parameters, best = _descended(problem, before, tolerance, ~problem.is_scatter, bool(is_met))
    fitted = (
        replace(tube, parameters=own) for tube, own in zip(tubes, problem.split(parameters), strict=True)
    )
    by_scatter = np.inf
    if open_scatter:
        # To the residual alone. Fitted to the regions too, scatter and spectra stand in for each other.
        start = problem.read(problem.start)
        by_scatter = _descended(problem, start, np.inf * tolerance, problem.is_scatter, True)[1].residual
    return RegionFit(tuple(fitted), before, best, noise, unevenness, by_scatter < _WORTHWHILE * best.residual)


def _descended(
    problem: "_Problem", before: Reading, tolerance: Floats, free: Mask, is_met: bool
) -> tuple[Floats, Reading]:
    """Gauss-Newton steps in the `free` parameters, from the start, which must be the last that was read."""
    parameters, best = problem.start, before
    for _ in range(_MOST_STEPS):
        step, gain, shrinkage = problem.step(parameters, best, tolerance, free)
        if gain < _SETTLED or (best is before and is_met and shrinkage > _WORTHWHILE):
            break
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        for trial in (parameters + step, parameters + step / 3):
            reading = problem.read(trial)
            if problem.cost(trial, reading, tolerance) < problem.cost(parameters, best, tolerance):
                parameters, best = trial, reading
                break
        else:
            break
    return parameters, best


class _Problem:
    """Its parameters are the tubes', then the log of how far each open scatter lifts the darkest ray."""

    def __init__(
        self,
        model: ForwardModel,
        data: Sequence[Floats],
        regions: Sequence[Region],
        tubes: Sequence[TubeFit],
        open_scatter: Sequence[int],
    ) -> None:
        self._regions, self._tubes, self._open = regions, [fit.tube for fit in tubes], list(open_scatter)
        self._stated_scatter = np.array([float(channel.scatter or 0) for channel in model.channels])
        self.start = np.concatenate([*(fit.parameters for fit in tubes), np.zeros(len(self._open))])
        self.is_scatter = np.arange(len(self.start)) >= len(self.start) - len(self._open)
        self._certainty = linalg.block_diag(*(fit.certainty for fit in tubes), np.eye(len(self._open)))
        self.wanted = np.array([region.density for region in regions])
        # At the spectra's mean, attenuation is free of the noise that the split into materials brings.
        self._attenuation = model.attenuation @ np.concatenate([tube.stated for tube in self._tubes]).mean(
            axis=0
        )
        heights = [(*region.centre_cm, 0.0)[2] for region in regions]
        reach_cm = min(region.radius_cm for region in regions) / 2
        self._planes = [Plane(model, data, height, reach_cm) for height in dict.fromkeys(heights)]
        self._darkest = np.min([plane.darkest for plane in self._planes], axis=0).clip(max=0.5)
        self._homes = [list(dict.fromkeys(heights)).index(height) for height in heights]
        self._weights = [
            _weights(self._planes[home], region) for home, region in zip(self._homes, regions, strict=True)
        ]

    def split(self, parameters: Floats) -> list[Floats]:
        return np.split(parameters, np.cumsum([tube.size for tube in self._tubes]))[:-1]

    def _scatter(self, parameters: Floats) -> Floats:
        shares, lifts = self._stated_scatter.copy(), parameters[self.is_scatter]
        shares[self._open] = -self._darkest[self._open] * np.expm1(-np.maximum(lifts, 0))
        return shares

    def _changes(self, parameters: Floats) -> Changes:
        pairs = zip(self._tubes, self.split(parameters), strict=True)
        factors = [factor for tube, own in pairs for factor in tube.factors(own)]
        return list(zip(factors, self._scatter(parameters).tolist(), strict=True))

    def _means(self, images: Sequence[Floats]) -> Floats:
        """(regions, materials), from the images of each plane."""
        pairs = zip(self._homes, self._weights, strict=True)
        return np.array([np.tensordot(images[home], weights, 2) for home, weights in pairs])

    def _smoothed(self, residuals: Sequence[list[Floats]]) -> Floats:
        return np.concatenate(
            [plane.smoothed(own) for plane, own in zip(self._planes, residuals, strict=True)]
        )

    def read(self, parameters: Floats) -> Reading:
        for plane in self._planes:
            plane.reconstruct(self._changes(parameters))
        self._residual = self._smoothed([plane.residuals for plane in self._planes])
        return Reading(self._means([plane.basis for plane in self._planes]), _level(self._residual))

    def cost(self, parameters: Floats, reading: Reading, tolerance: Floats) -> float:
        """A χ² in which the residual's own size stands for its unknown variance."""
        errors = ((reading.densities - self.wanted) / tolerance).ravel()
        moved = self._certainty @ (parameters - self.start)
        return float(errors @ errors + moved @ moved + 2 * _RESIDUAL_VALUES * np.log(reading.residual))

    def step(
        self, parameters: Floats, reading: Reading, tolerance: Floats, free: Mask
    ) -> tuple[Floats, float, float]:
        """From the last reading: a step, the fall in cost that it promises, and the residual's share."""
        from scipy.optimize import lsq_linear  # slow to load, and most scans need no fit

        by_density, by_residual = (
            np.array(each).T / _NUDGE for each in zip(*self._responses(parameters, free), strict=True)
        )
        weight = np.sqrt(_RESIDUAL_VALUES / len(self._residual)) / reading.residual
        slopes = np.vstack(
            [by_density / tolerance.reshape(-1, 1), weight * by_residual, self._certainty[:, free]]
        )
        errors = ((reading.densities - self.wanted) / tolerance).ravel()
        values = np.concatenate(
            [errors, weight * self._residual, self._certainty @ (parameters - self.start)]
        )
        lowest = np.where(self.is_scatter, -parameters, -np.inf)[free]
        step = lsq_linear(slopes, -values, (lowest, np.inf), "bvls").x
        shrinkage = _level(self._residual + by_residual @ step) / reading.residual
        return np.eye(len(parameters))[:, free] @ step, float(np.sum((slopes @ step) ** 2)), shrinkage

    def _responses(self, parameters: Floats, free: Mask) -> Iterator[tuple[Floats, Floats]]:
        for nudge in _NUDGE * np.eye(len(parameters))[free]:
            nudged = self._changes(parameters + nudge)
            changes, left = zip(
                *(plane.response(plane.shift_with(nudged)) for plane in self._planes), strict=True
            )
            yield self._means(changes).ravel(), self._smoothed(left)

    def noise(self) -> Floats:
        rng = np.random.default_rng(0)
        draws = [self._means([plane.noise_image(rng) for plane in self._planes]) for _ in range(_NOISE_DRAWS)]
        return np.sqrt(np.mean(np.square(draws), axis=0))

    def require_matter(self) -> None:
        read = self._means([plane.basis for plane in self._planes]) @ self._attenuation
        for index, share in enumerate(read / (self.wanted @ self._attenuation)):
            if not _PLAUSIBLE[0] < share < _PLAUSIBLE[1]:
                x, y = self._regions[index].centre_cm[:2]
                cause = "lies in air" if share < 0.15 else "is partly in air, or holds something else"
                raise InputError(
                    f"regions[{index}], at ({x:g}, {y:g}) cm, {cause}: it attenuates {max(share, 0):.2f} "
                    "times as much as its `density` would. Count from the image's middle, with y up"
                )

    def unevenness(self) -> Floats:
        shares = []
        for home, weights in zip(self._homes, self._weights, strict=True):
            image = ndimage.gaussian_filter(np.tensordot(self._attenuation, self._planes[home].basis, 1), 1.0)
            mean = np.average(image, weights=weights)
            shares.append(np.sqrt(np.average((image - mean) ** 2, weights=weights)) / mean)
        return np.array(shares)


def _level(residual: Floats) -> float:
    return float(np.sqrt(np.mean(residual**2) + _LEAST_RESIDUAL**2))


def _weights(plane: Plane, region: Region) -> Floats:
    """They fall towards the rim, which keeps streaks and the blur of nearby edges out of the mean."""
    places, (x, y) = plane.grid.centres_cm, region.centre_cm[:2]
    distances = np.hypot(places - x, places[:, None] + y) / max(region.radius_cm, plane.grid.pixel_cm)
    weights = np.maximum(1 - distances**2, 0)
    return weights / weights.sum() / plane.obliquity
