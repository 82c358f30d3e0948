import numpy as np
import pytest
from scipy.optimize import brentq

import oracles
from oracles import simulated, solve, standard_case
from polyray._common.errors import InputError
from polyray._config.method import parse_method
from polyray.io._methods import run
from polyray.solvers._ncpd import _tv_dual_step
from polyray.solvers._nkm import view_cycle
from polyray.solvers._variation import gradient, gradient_adjoint, total_variation


def dense_parts(model):
    matrices = [oracles.projection_matrix(model.grid, channel.geometry) for channel in model.channels]
    return matrices, [channel.spectrum.dense() for channel in model.channels]


def test_algorithm_1_matches_a_plain_numpy_version():
    case = model, scan, _ = simulated({"pixels": 12}, start_deg=0.7)
    matrices, spectra = dense_parts(model)
    phi = -np.array([each.mean(axis=(0, 1)) for each in spectra]) @ model.attenuation.T
    basis = np.zeros((2, 12, 12))
    for _ in range(3):
        images = []
        for q, channel in enumerate(model.channels):
            paths = np.einsum("vurc,drc->dvu", matrices[q], basis)
            predicted = oracles.spectral_sum(spectra[q], model.attenuation, paths)[0]
            images.append(oracles.fbp(model.grid, channel.geometry, scan.data[q] - predicted))
        basis = basis + np.tensordot(np.linalg.inv(phi), images, axes=1)
    np.testing.assert_allclose(solve(case, "proposed", 3).basis, basis, atol=1e-10)


def test_algorithm_1_reaches_machine_precision_on_the_papers_noiseless_case():
    case = simulated({"pixels": 128}, spectra=["high", "low"])
    assert solve(case, "proposed", 60).metrics["re_f"][60] <= 1e-12
    assert solve(case, "raywise", 20).metrics["re_f"].min() <= 1e-12


@pytest.mark.parametrize(
    "options",
    [
        {"aggregate": "median"},
        {"aggregate": "l2mean", "aggregate_over": {"detectors": [24, 72, 1]}},
        {"constants": [0.2, 0.05]},
        {"constants": [[0.2, 0], [0.1, 0.1]]},
        {"inverse": "art"},
        {"inverse": "cg"},
        {"hann_cutoff": 1},
    ],
    ids=str,
)
def test_every_option_of_algorithm_1_converges_by_its_own_path(options):
    errors = solve(standard_case(), "proposed", 40, **options).metrics["re_f"]
    assert errors[-1] < (1e-3 if "hann_cutoff" in options else 1e-6)
    assert errors[1] != solve(standard_case(), "proposed", 1).metrics["re_f"][1]


def test_anderson_mixing_saves_iterations():
    plain, mixed = (solve(standard_case(), "proposed", 25, anderson=memory) for memory in (0, 8))
    assert mixed.metrics["re_f"][-1] < 1e-3 * plain.metrics["re_f"][-1]


def test_more_channels_than_materials():
    assert solve(simulated(spectra=["high", "low", "counting"]), "proposed", 80).metrics["re_f"][-1] < 1e-8


def test_afire_is_exact_only_without_ray_dependence():
    assert solve(simulated(ray_dependence=False), "afire", 80).metrics["re_f"][-1] < 1e-8
    metrics = solve(standard_case(), "afire").metrics
    assert metrics["delta_f"][-1] < 1e-6
    assert min(metrics["re_f"][-1], metrics["re_g"][-1]) > 0.01


@pytest.mark.parametrize("beam", ["parallel", "fan"])
def test_an_nkm_sweep_matches_a_plain_numpy_version(beam):
    case = model, scan, _ = simulated({"pixels": 9}, views=10, detectors=16, beam=beam, start_deg=0.7)
    matrices, spectra = dense_parts(model)
    basis = np.zeros((2, 9, 9))
    for q, view in view_cycle([10, 10], "spread"):
        for ray in np.flatnonzero(matrices[q][view].any(axis=(1, 2))):
            row = matrices[q][view, ray]
            paths = (basis * row).sum(axis=(1, 2), keepdims=True)
            value, weights = oracles.spectral_sum(spectra[q][view, ray], model.attenuation, paths)
            misfit = scan.data[q][view, ray] - value.item()
            basis += (
                misfit * weights * row / (max((row**2).sum(), 9 / 4 * (10 / 9) ** 2) * (weights**2).sum())
            )
    np.testing.assert_allclose(solve(case, "nkm", 1).basis, basis, atol=1e-9)


def test_rays_that_clip_a_corner_do_not_fill_it_with_noise():
    case = simulated({"source": "abdomen", "pixels": 48}, noise={"snr_db": 45})
    error = np.abs(solve(case, "nkm", 20).basis - case[2].basis)
    assert error[:, [0, -1]][:, :, [0, -1]].max() < 5 * np.sqrt((error**2).mean())


def test_nkm_visits_every_view_once_with_the_channels_alternating():
    cycle = view_cycle([7, 7], "spread")
    assert sorted(cycle) == [(channel, view) for channel in range(2) for view in range(7)]
    assert [channel for channel, _ in cycle] == [0, 1] * 7


@pytest.mark.parametrize("beam", ["parallel", "fan"])
@pytest.mark.parametrize(("method", "iterations", "error"), [("nkm", 150, 1e-3), ("ncpd", 2000, 0.02)])
def test_the_baselines_converge(beam, method, iterations, error):
    assert solve(simulated({"pixels": 16}, beam=beam), method, iterations).metrics["re_f"][-1] < error


def test_ncpd_keeps_its_constraints():
    case = model, _, phantom = simulated({"pixels": 16}, noise={"snr_db": 25})
    mix = model.attenuation_at(60)
    bound = total_variation(np.tensordot(mix, phantom.basis, axes=1)) / 2
    image = np.tensordot(mix, solve(case, "ncpd", 1000, tv_bound=bound).basis, axes=1)
    assert total_variation(image) == pytest.approx(bound, rel=0.01)
    assert image.min() > -1e-4


def test_ncpd_without_a_truth_needs_a_bound():
    with pytest.raises(InputError, match="tv_bound"):
        run(standard_case()[1], parse_method("ncpd"), 1)


def test_the_gradient_has_its_adjoint_and_the_tv_ball_its_projection():
    rng = np.random.default_rng(0)
    image, field = rng.normal(size=(7, 7)), rng.normal(size=(2, 7, 7))
    assert np.vdot(gradient(image), field) == pytest.approx(np.vdot(image, gradient_adjoint(field)))
    sizes = np.hypot(*field)
    threshold = brentq(lambda level: np.maximum(sizes - level, 0).sum() - 5, 0, 10)
    np.testing.assert_allclose(_tv_dual_step(field, 5), field * np.minimum(threshold / sizes, 1))
