import numpy as np
import pytest
from scipy import fft
from scipy.optimize import LinearConstraint, minimize

from oracles import simulated, solve
from polyray.scan import Scan
from polyray.solvers._denoiser import Denoiser
from polyray.solvers._noise import estimated_noise
from polyray.solvers._variation import total_variation

SLICES = [
    "torso_LIDC-IDRI-0314.dcm",
    "liver_CRLM-CT-1006.dcm",
    "derived_liver_340x512.dcm",
]


def error(case, method, **options):
    return solve(case, method, **options).metrics["re_f"][-1]


@pytest.mark.parametrize("snr_db", [27.2, 40, 55])
def test_it_beats_raywise_on_forbild(snr_db):
    case = simulated({"pixels": 64}, noise={"snr_db": snr_db})
    assert error(case, "raywise-tv") < 0.5 * error(case, "raywise")


@pytest.mark.parametrize("snr_db", [27.2, 40, 55])
@pytest.mark.parametrize("name", SLICES)
def test_it_beats_raywise_on_real_slices(samples, name, snr_db):
    phantom = {"source": samples / "ct-slices" / name, "pixels": 64, "width_cm": None}
    case = simulated(phantom, noise={"snr_db": snr_db})
    plain = error(case, "raywise")
    assert error(case, "raywise-tv") < 0.8 * plain
    assert error(case, "raywise-tv", nonnegative=True) < 0.7 * plain


def test_without_noise_the_prior_costs_no_accuracy():
    result = solve(simulated({"source": "abdomen", "pixels": 48}), "raywise-tv")
    assert result.metrics["re_f"][-1] < 1e-12
    assert "no noise" in result.reason


def test_the_chosen_strength_is_near_the_best_one():
    case = simulated({"source": "abdomen", "pixels": 64}, noise={"snr_db": 35})
    weak, chosen, strong = (error(case, "raywise-tv", strength=factor) for factor in (0.25, 1, 4))
    assert chosen < min(weak, strong)


def test_strength_smooths_and_non_negativity_is_optional():
    case = simulated(noise={"photons": 1e4}, preset="kv-switching")
    default, strong = solve(case, "raywise-tv"), solve(case, "raywise-tv", strength=8)
    assert default.status == "converged"
    assert "strength" in default.choices[-1]
    assert total_variation(strong.basis[0]) < total_variation(default.basis[0])
    bounded, free = (solve(case, "raywise-tv", nonnegative=choice).basis for choice in (True, False))
    assert bounded.min() == 0 > default.basis.min()
    attenuation = [np.tensordot(case[0].attenuation_at(60), each, axes=1) for each in (default.basis, free)]
    assert attenuation[0].min() > 0.2 * attenuation[1].min()


def test_counts_lower_the_say_of_starved_rays():
    model, scan, phantom = simulated({"pixels": 48})
    rng = np.random.default_rng(0)
    air = np.where(np.arange(144) % 12 == 0, 300.0, 1e6)[:, None]
    data = tuple(np.log(np.maximum(rng.poisson(air * np.exp(g)), 1) / air) for g in scan.data)
    weighted, unweighted = Scan(model, data, (air, air)), Scan(model, data)
    assert error((model, weighted, phantom), "raywise-tv") < 0.8 * error(
        (model, unweighted, phantom), "raywise-tv"
    )


@pytest.mark.parametrize(("growth", "air_counts"), [(0, None), (0.5, None), (1, None), (1, np.array(123.0))])
def test_the_noise_is_estimated_from_the_residual(growth, air_counts):
    rng = np.random.default_rng(0)
    predicted = np.tile(-3 * np.sin(np.linspace(0, np.pi, 200)), (200, 1))
    variances = 1e-4 * np.exp(-growth * predicted)
    data = predicted + np.sqrt(variances) * rng.normal(size=(200, 200)) + rng.normal(size=200)
    data[rng.random((200, 200)) < 0.01] = np.nan
    noise = estimated_noise(data, predicted, air_counts, robust=True)
    np.testing.assert_allclose(noise.variances(predicted, air_counts), variances, rtol=0.12)
    assert noise.randomness == pytest.approx(1)


@pytest.mark.parametrize("shape", [(4, 4), (3, 3, 3)], ids=["slice", "volume"])
@pytest.mark.parametrize("faces", [np.eye(2), np.array([[1.0, 5], [1, 1]]), np.empty((0, 2))], ids=str)
def test_the_denoiser_finds_the_minimum_of_its_objective(shape, faces):
    information, noisy = (
        np.array([[30.0, 20], [20, 16]]),
        np.random.default_rng(0).normal(0.3, 0.5, (2, *shape)),
    )
    scales = np.sqrt(np.diag(information))
    levels, directions = np.linalg.eigh(information / np.outer(scales, scales))
    whiten = np.sqrt(levels**0.8 * levels.max() ** 0.2)[:, None] * directions.T * scales
    frequencies = np.arange(shape[-1]) / (2 * shape[-1])
    inverse_ramp = 1 / np.clip(np.hypot(frequencies[:, None], frequencies), 0.25 / shape[-1], 0.3)

    def objective(flat):
        images = flat.reshape(noisy.shape)
        misfit = fft.dctn(images - noisy, axes=(-2, -1), norm="ortho")
        white = np.tensordot(whiten, images, axes=1)
        edges = [np.diff(white, axis=axis, append=white.take([-1], axis)) for axis in range(1, white.ndim)]
        variation = np.sqrt(np.square(edges).sum(axis=(0, 1)) + 1e-12).sum()
        return np.vdot(np.tensordot(information, misfit, axes=1), misfit * inverse_ramp) / 2 + 2 * variation

    bounds = [LinearConstraint(np.kron(faces, np.eye(noisy[0].size)), 0)] if len(faces) else []
    best = minimize(objective, np.abs(noisy).ravel(), constraints=bounds, method="SLSQP", tol=1e-9)
    denoise = Denoiser(information, shape[-1], 0.3, faces)
    np.testing.assert_allclose(denoise(noisy, 2, denoise.start(noisy), 500).ravel(), best.x, atol=3e-3)
