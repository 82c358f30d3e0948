"""The statistical one-step method of Mechlem et al.: separable surrogates, subsets and momentum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polyray._common import Floats
from polyray.operators import ForwardModel
from polyray.operators._internal import Chain, SpectralSum, make_backend, spread_order
from polyray.physics import Spectrum
from polyray.solvers import _image_domain as image_domain
from polyray.solvers._base import Iterate, Iterates, Stop
from polyray.solvers._noise import noise_of_data
from polyray.solvers._options import MechlemOptions, TwoStepOptions
from polyray.solvers._problem import Problem
from polyray.solvers._residual import norm

# The prior's slopes and the Huber function's corner, in units of a pixel's noise. These gave the least error
# on two head phantoms with 1e3 to 1e5 photons. Water is the least attenuating material.
_WATER_SLOPE, _OTHER_SLOPE, _CORNER = 0.1, 0.03, 0.3
_VIEWS_PER_SUBSET, _MOST_SUBSETS = 16, 8
_SETTLED = 3e-4


def iterates(problem: Problem, options: MechlemOptions) -> Iterates:
    """Minimises Σ_rays (y - Y ln y) + Σ_d β_d Σ Huber(∇f_d), for the counts Y and their expectation y(f)."""
    model = problem.model
    fewest = min(len(data) for data in problem.data)
    count = min(options.subsets or min(max(fewest // _VIEWS_PER_SUBSET, 1), _MOST_SUBSETS), fewest)
    air = [_air_counts(problem, channel, options.pixel_error) for channel in range(len(problem.data))]
    subsets = [
        [_Rays(problem, air, channels, first, count, options.curvature) for channels in model.sharing]
        for first in spread_order(count)
    ]
    basis = (
        next(image_domain.iterates(problem, TwoStepOptions())).basis
        if problem.start is None
        else problem.start
    )
    information = count * np.sum([rays.information(basis) for rays in subsets[0]], axis=0)
    slopes = np.where(information == information.min(), _WATER_SLOPE, _OTHER_SLOPE) * np.sqrt(information)

    # Nesterov's scheme of 2005: `ahead` lies between the iterate and the weighted sum of all steps.
    ahead, summed, weight, total = basis, basis, 1.0, 0.0
    while True:
        before = basis
        for subset in subsets:
            gradient, curvature = (
                count * np.sum(each, axis=0) for each in zip(*(rays(ahead) for rays in subset), strict=True)
            )
            _add_huber(ahead, options.strength * slopes, _CORNER / np.sqrt(information), gradient, curvature)
            step = _solved(curvature, gradient)
            basis, summed = ahead - step, summed - weight * step
            weight = (1 + np.sqrt(1 + 4 * weight**2)) / 2
            total += weight
            ahead = basis + weight / total * (summed - basis)
        yield Iterate(basis, None, (f"The views are split into {count} subset(s).",))
        if (change := norm(basis - before)) <= _SETTLED * norm(basis):
            return Stop(
                "converged",
                f"The images settled: the last step changed them by {change / (norm(basis) or 1):.1e}.",
            )


def _air_counts(problem: Problem, channel: int, pixel_error: float) -> Floats:
    """As many as give each ray its variance; zero on missing rays."""
    model, data, air = problem.model, problem.data[channel], problem.air_counts[channel]
    noise, smooth = noise_of_data(data, air)
    variances = noise.variances(smooth, None) if air is None else np.exp(-smooth) / air
    per_pixel = model.grid.pixel_cm / model.channels[channel].geometry.axis_pitch_cm
    floor = (pixel_error * per_pixel) ** 2 * np.mean(np.diff(smooth, prepend=smooth[:, :1]) ** 2)
    return np.where(np.isfinite(data), np.exp(-smooth) / (variances + floor), 0.0)


class _Rays:
    """Every `count`-th view of the channels that share a geometry."""

    def __init__(
        self, problem: Problem, air: list[Floats], channels: list[int], first: int, count: int, curvature: str
    ) -> None:
        model, geometry = problem.model, problem.model.channels[channels[0]].geometry
        views, detectors = np.arange(first, geometry.shape[0], count), np.arange(geometry.detectors)
        self._project = make_backend(
            model.grid, replace(geometry, angles_rad=geometry.angles_rad[views]), model.backend
        )
        self._lengths = self._project(np.ones((1, *model.grid.shape)))[0]
        self._upper = np.triu_indices(len(model.materials))
        self._channels = []
        for q in channels:
            spectrum = model.channels[q].spectrum.take(views, detectors)
            chain = Chain(
                SpectralSum(spectrum, model.attenuation), model.channels[q].stages([views, detectors])
            )
            tilted = list(_tilted(spectrum, model)) if curvature == "surrogate" else []
            counts = air[q][views] * np.exp(np.nan_to_num(problem.data[q][views]))
            self._channels.append((chain, tilted, air[q][views], counts))

    def __call__(self, basis: Floats) -> tuple[Floats, Floats]:
        """The gradient (materials, pixels), and the separable curvature (materials, materials, pixels)."""
        slopes, bends = self._along_rays(basis)
        images = self._project.adjoint(np.concatenate([slopes, bends[self._upper] * self._lengths]))
        curvature = np.empty((len(basis), *basis.shape))
        curvature[self._upper] = curvature[self._upper[::-1]] = images[len(basis) :]
        return images[: len(basis)], curvature

    def information(self, basis: Floats) -> Floats:
        """The inverse variance of each material in a typical pixel, if all else were known."""
        bends = np.einsum("dd...->d...", self._along_rays(basis)[1])
        shares = self._project(np.maximum(basis, 0).sum(axis=0)[None] + 1e-12)[0]
        grid = self._project.grid
        squared_lengths = self._lengths.sum() / grid.pixels**2 * grid.pixel_cm  # of the rays in one pixel
        return np.tensordot(bends, shares / shares.sum())[:, None, None] * squared_lengths + 1e-300

    def _along_rays(self, basis: Floats) -> tuple[Floats, Floats]:
        paths = self._project(basis)
        slopes, bends = np.zeros_like(paths), np.zeros((len(paths), *paths.shape))
        for chain, tilted, air, counts in self._channels:
            logs, weights = chain.with_weights(paths)
            expected = air * np.exp(logs)
            slopes += (expected - counts) * weights
            second = np.array([each.with_weights(paths)[1] for each in tilted]) if tilted else weights
            bends += (expected * weights)[:, None] * second
        return slopes, bends


def _tilted(spectrum: Spectrum, model: ForwardModel) -> Iterator[SpectralSum]:
    """With the spectrum times b_d, the weights are -E[b_d b_e] / E[b_d]: the surrogate's second moments."""
    for row in model.attenuation:
        yield SpectralSum(
            Spectrum(spectrum.energies_kev, spectrum.table * row, spectrum.view_factor), model.attenuation
        )


def _add_huber(basis: Floats, slopes: Floats, corners: Floats, gradient: Floats, curvature: Floats) -> None:
    """The prior's share of both, from each pixel's eight neighbours."""
    diagonal, ends = np.einsum("dd...->d...", curvature), {0: slice(None), 1: slice(1, None), -1: slice(-1)}
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        here, there = (..., ends[down], ends[right]), (..., ends[-down], ends[-right])
        differences = basis[here] - basis[there]
        bends = slopes / np.hypot(down, right) / np.maximum(np.abs(differences), corners)
        gradient[here] += bends * differences
        gradient[there] -= bends * differences
        diagonal[here] += 2 * bends
        diagonal[there] += 2 * bends


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    """Gauss-Jordan elimination in all pixels at once. A pixel that no ray meets gets no step."""
    system = np.concatenate([matrices, vectors[:, None]], axis=1)
    for pivot in range(len(vectors)):
        row = system[pivot] / np.where(system[pivot, pivot] > 0, system[pivot, pivot], np.inf)
        system -= system[:, pivot, None] * row
        system[pivot] = row
    return system[:, -1]
