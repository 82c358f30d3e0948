"""The three baselines, each against a plain version with dense matrices or SciPy's own solvers."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import optimize

import chords
import oracles
from exact_scans import TUBES, exact_scan, mean_in
from polyray.geometry import ImageGrid, ParallelBeam
from polyray.operators import Channel, ForwardModel
from polyray.physics import Spectrum
from polyray.solvers import _mechlem, solve
from polyray.solvers._two_step import wiener

BASELINES = pytest.mark.parametrize("method", ["image-domain", "projection-domain", "mechlem"])
SPECTRA = np.array([tube / tube.sum() for tube in TUBES])
MU = np.array([chords.mass_attenuation(name) for name in ("water", "bone")])
PHOTONS = 1e5


@cache
def tiny():
    """Parallel rays over half a turn, which the channels do not share, and noisy data from exact chords."""
    channels, data, rng = [], [], np.random.default_rng(0)
    for start, tube in zip((0.1, 0.6), TUBES, strict=True):
        degrees = (start + np.arange(12)) * 15
        channels.append(Channel(ParallelBeam(np.radians(degrees), 14, 1.5), Spectrum(chords.KEV, tube)))
        passed = chords.transmission(chords.BODY, tube, {"beam": "parallel", "pitch_cm": 1.5}, degrees, 14)
        data.append(np.log(rng.poisson(PHOTONS * passed) / PHOTONS))
    model = ForwardModel(ImageGrid(6, 18), channels, ["water", "bone"])
    assert np.allclose(model.attenuation, MU, rtol=1e-3)
    return model, np.array(data)


def logs(model, paths):
    return np.log(SPECTRA @ np.exp(-paths @ model.attenuation))


def test_image_domain_is_water_correction_fbp_and_a_matrix():
    model, data = tiny()
    images, matrix = [], []
    for q, channel in enumerate(model.channels):
        water = [
            optimize.brentq(lambda t, q, g: logs(model, t * np.eye(2)[0])[q] - g, -1, 99, (q, g))
            for g in data[q].flat
        ]
        hardened = SPECTRA[q] * np.exp(-np.outer(water, model.attenuation[0]))
        typical = (
            np.maximum(water, 0) @ (hardened / hardened.sum(axis=1, keepdims=True)) @ model.attenuation.T
        )
        matrix.append(typical / typical[0])
        images.append(oracles.fbp(model.grid, channel.geometry, np.reshape(water, data[q].shape)))
    expected = np.tensordot(np.linalg.inv(matrix), images, axes=1)
    np.testing.assert_allclose(solve(model, data, "image-domain", wiener=False).basis, expected, atol=1e-6)


def test_projection_domain_is_interpolation_a_root_per_ray_and_fbp():
    model, (low, high) = tiny()
    earlier, later = np.vstack([high[-1, ::-1], high[:-1]]), np.vstack([low[1:], low[0, ::-1]])
    images = []
    for channel, pair in zip(
        model.channels, [(low, (high + earlier) / 2), ((low + later) / 2, high)], strict=True
    ):
        rays = np.reshape(pair, (2, -1)).T
        paths = np.array([optimize.fsolve(lambda x, g: logs(model, x) - g, [1, 0], (g,)) for g in rays])
        images.append(
            [oracles.fbp(model.grid, channel.geometry, each.reshape(low.shape)) for each in paths.T]
        )
    found = solve(model, [low, high], "projection-domain", wiener=False).basis
    np.testing.assert_allclose(found, np.mean(images, axis=0), atol=1e-6)


def likelihood(basis, views=slice(None)):
    """The Poisson cost, its gradient, and the separable surrogate's curvature, energy by energy."""
    (model, data), cost, gradient, curvature = tiny(), 0, 0, 0
    mu = model.attenuation
    for matrix, spectrum, values in zip(matrices(), SPECTRA, data, strict=True):
        rows, counts = matrix[views].reshape(-1, 36), PHOTONS * np.exp(values[views].ravel())
        photons = PHOTONS * spectrum * np.exp(-rows @ basis.reshape(2, -1).T @ mu)
        expected = photons.sum(axis=1)
        cost += (expected - counts - counts * np.log(expected / counts)).sum()
        gradient += -((1 - counts / expected)[:, None] * photons @ mu.T).T @ rows
        curvature += np.einsum(
            "jn,j,jde->nde", rows, rows.sum(axis=1), np.einsum("jm,dm,em->jde", photons, mu, mu)
        )
    return cost, gradient, curvature


@cache
def matrices():
    return [oracles.projection_matrix(tiny()[0].grid, each.geometry) for each in tiny()[0].channels]


def test_mechlem_takes_the_steps_of_a_dense_version():
    basis = ahead = summed = np.zeros((2, 36))
    weights = [1]
    for first in [0, 1] * 3:
        _, gradient, curvature = likelihood(ahead, slice(first, None, 2))
        step = np.linalg.solve(curvature, gradient.T[..., None])[..., 0].T
        basis, summed = ahead - step, summed - weights[-1] * step
        weights.append(0.5 + np.sqrt(0.25 + weights[-1] ** 2))
        ahead = basis + weights[-1] / sum(weights[1:]) * (summed - basis)
    plain = {"strength": 0, "pixel_error": 0, "curvature": "surrogate", "start": np.zeros((2, 6, 6))}
    found = solve(*tiny(), "mechlem", iterations=3, subsets=2, air_counts=[PHOTONS] * 2, **plain)
    np.testing.assert_allclose(found.basis.reshape(2, -1), basis, atol=1e-8)


def test_mechlem_minimises_the_penalised_likelihood(monkeypatch):
    information = np.array([4e4, 9e4])[:, None, None]
    monkeypatch.setattr(_mechlem._Rays, "information", lambda *_: information / 2)
    monkeypatch.setattr(_mechlem, "_SETTLED", 0)
    slopes, corners = 3 * np.array([0.1 * 200, 0.03 * 300])[:, None], 0.3 / np.sqrt(information[:, 0])
    places = np.indices((6, 6)).reshape(2, -1).T
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    one, other = np.nonzero(np.triu((distances > 0) & (distances < 1.5)))

    def cost(basis):
        sizes = np.abs(basis[:, one] - basis[:, other])
        huber = np.where(sizes < corners, sizes**2 / (2 * corners), sizes - corners / 2)
        return likelihood(basis)[0] + (slopes * huber / distances[one, other]).sum()

    def slope(basis):
        return np.linalg.norm(optimize.approx_fprime(basis.ravel(), lambda x: cost(x.reshape(2, -1)), 1e-9))

    options = {"strength": 3, "pixel_error": 0, "subsets": 1, "air_counts": [PHOTONS] * 2}
    found = solve(*tiny(), "mechlem", iterations=1500, **options).basis
    assert slope(found) < 0.002 * np.linalg.norm(likelihood(found)[1])


def test_the_wiener_filter_removes_noise_that_the_materials_share():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 64)
    truth = np.array([np.hypot(x, x[:, None]) < 0.8, np.hypot(x - 0.3, x[:, None]) < 0.2], float)
    noise, sample = np.array([1, -0.6])[:, None, None] * rng.normal(size=(2, 1, 64, 64))
    error = wiener(truth + noise, sample) - truth
    assert error.std() < 0.2 * noise.std()
    np.testing.assert_allclose(np.tensordot([0.6, 1], error, axes=1), 0, atol=1e-6)  # the noiseless mixture


@pytest.mark.parametrize(
    ("method", "tolerance"), [("image-domain", 0.6), ("projection-domain", 0.05), ("mechlem", 0.05)]
)
@pytest.mark.parametrize("counted", [True, False])
def test_densities_from_exact_chords_with_gaps_and_stages(method, tolerance, counted):
    """Image-domain decomposition knows nothing of the beam hardening in bone."""
    model, data = exact_scan(chords.BODY, pixels=48, views=96, detectors=96, photons=PHOTONS)
    data = np.log(0.9 * (0.997 * np.exp(data) + 0.003))
    data[0, :, 40] = data[1, 7] = np.nan
    model = model.with_channels([replace(each, scatter=0.003, gain=0.9) for each in model.channels])
    basis = solve(model, data, method, iterations=15, air_counts=[PHOTONS] * 2 if counted else None).basis
    np.testing.assert_allclose(mean_in(basis, (0, -3), 2), [1, 0], atol=0.01)
    np.testing.assert_allclose(mean_in(basis, (-3, 2), 0.7), [0, 1.5], atol=tolerance)


@BASELINES
def test_an_empty_scan_gives_empty_images(method):
    np.testing.assert_allclose(solve(tiny()[0], 0 * tiny()[1], method).basis, 0, atol=1e-6)


def test_projection_domain_matches_lines_across_beams_and_shifts():
    model, (low, _) = exact_scan(chords.BODY, pixels=48, views=180, detectors=96)
    moved = [replace(shape, centre_cm=np.add(shape.centre_cm, (0.8, -0.5))) for shape in chords.BODY]
    degrees = np.arange(120) * 1.5
    high = np.log(chords.transmission(moved, TUBES[1], chords.PARALLEL, degrees, 140))
    other = replace(
        model.channels[1], geometry=ParallelBeam(np.radians(degrees), 140, 0.15, shift_cm=(0.8, -0.5))
    )
    basis = solve(model.with_channels([model.channels[0], other]), [low, high], "projection-domain").basis
    np.testing.assert_allclose(mean_in(basis, (0, -3), 2), [1, 0], atol=0.01)
    np.testing.assert_allclose(mean_in(basis, (-3, 2), 0.7), [0, 1.5], atol=0.05)
