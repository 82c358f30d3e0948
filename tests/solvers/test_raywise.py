import numpy as np
import pytest

from oracles import simulated, solve, standard_case
from polyray.operators import ForwardModel
from polyray.scan import Scan
from polyray.solvers._anderson import Anderson
from polyray.solvers._ray_weights import RayWeights

IODINE = {"ellipses": [{"material": "iodine", "density": 0.01, "radius_cm": 1.5}]}


def with_iron(case):
    """The same scan with a 5 cm rod of iron, which water and bone cannot quite stand for."""
    model, _, phantom = case
    x = model.grid.centres_cm
    rod = np.hypot(x - 3, x[:, None]) < 2.5
    ironed = ForwardModel(model.grid, model.channels, model.definitions | {"iron": "iron"})
    return model, Scan(model, tuple(ironed(np.concatenate([phantom.basis * ~rod, [7.87 * rod]])))), phantom


@pytest.mark.parametrize(
    "experiment",
    [
        {},
        {"preset": "kv-switching"},
        {"preset": "dual-source", "detector": "curved"},
        {"beam": "fan", "range_deg": 250, "offset_cm": 0.1},
        {"spectra": ["high", "low", "counting"]},
        {"channels": {"low": {"views": 110, "detectors": 120}}},
    ],
    ids=str,
)
def test_well_sampled_data_converge_fully_and_it_stops_by_itself(experiment):
    result = solve(simulated(**experiment), "raywise", 60)
    assert result.metrics["re_f"][-1] < 1e-11
    assert result.status == "converged"
    assert "rounding" in result.reason


def test_four_bins_separate_three_materials_within_25_iterations():
    result = solve(simulated(IODINE, spectra=["counting"]), "raywise", 25)
    assert result.basis.shape[0] == 3
    assert result.metrics["re_f"][-1] <= 1e-10


@pytest.mark.parametrize("beam", ["parallel", "fan"])
@pytest.mark.parametrize("has_iron", [False, True])
@pytest.mark.parametrize("views_per_pixel", [3, 1.5, 1, 0.5])
def test_it_stays_finite_and_its_residual_falls(views_per_pixel, has_iron, beam):
    case = simulated({"pixels": 48, "width_cm": 25.6}, views=int(48 * views_per_pixel), beam=beam)
    result = solve(with_iron(case) if has_iron else case, "raywise", 30)
    re_g = result.metrics["re_g"]
    assert result.status != "diverged"
    assert np.isfinite(result.basis).all()
    assert (re_g <= 1.02 * np.minimum.accumulate(re_g)).all()
    assert re_g[-1] < (0.35 if has_iron else 0.03)
    assert f"{views_per_pixel:g} views per image pixel" in result.choices[0]


def test_a_shadow_without_photons_does_not_stop_it_at_the_start():
    model, scan, phantom = with_iron(simulated({"pixels": 48, "width_cm": 12}, views=96, detectors=96))
    counts = np.random.default_rng(0).poisson(1e5 * np.exp(scan.data))
    starved = Scan(model, tuple(np.log(np.where(counts > 0, counts, np.nan) / 1e5)))
    assert solve((model, starved, phantom), "raywise").metrics["re_g"][-1] < 0.2


def test_it_says_when_it_backed_off():
    result = solve(with_iron(simulated({"width_cm": 25.6}, views=16)), "raywise")
    assert "narrowed" in result.choices[1]


def test_with_noise_it_stops_at_the_noise():
    result = solve(simulated(noise={"snr_db": 40}), "raywise")
    assert result.status == "converged"
    assert len(result.metrics["re_g"]) < 15
    assert result.metrics["re_g"][-1] == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("method", "iterations", "error"),
    [
        ("raywise", 60, 1e-9),
        ("proposed", 80, 1e-6),
        ("nkm", 60, 0.01),
        ("ncpd", 300, 0.2),
        ("raywise-tv", 50, 0.01),
    ],
)
def test_missing_rays_cost_no_accuracy(method, iterations, error):
    model, scan, phantom = standard_case()
    data = np.array(scan.data)
    data[np.random.default_rng(0).random(data.shape) < 0.01] = data[0, :, 30] = data[1, 7] = np.nan
    assert solve((model, Scan(model, tuple(data)), phantom), method, iterations).metrics["re_f"][-1] < error


@pytest.mark.parametrize("method", ["raywise", "raywise-tv", "proposed", "nkm", "ncpd"])
def test_a_scan_of_air_gives_zeros(method):
    model, scan, phantom = standard_case()
    empty = Scan(model, tuple(np.zeros_like(data) for data in scan.data))
    result = solve((model, empty, phantom), method, 5)
    assert not result.basis.any()
    assert result.status != "diverged"


def test_grouped_weights_are_close_to_the_exact_ones_across_a_k_edge():
    model, _, phantom = simulated(IODINE, spectra=["counting"])
    paths = model.line_integrals(phantom.basis)[0]
    exact = [spectral_sum.with_weights(paths)[1] for spectral_sum in model.sums]
    weights = np.empty(np.shape(exact))
    RayWeights(model, model.channels[0].geometry).fill(weights, paths, slice(None))
    np.testing.assert_allclose(weights, exact, rtol=0.03)


def test_anderson_solves_a_linear_problem_in_as_many_steps_as_it_has_unknowns():
    rng = np.random.default_rng(0)
    matrix, target = np.eye(5) + rng.normal(size=(5, 5)), rng.normal(size=5)
    mixer, point = Anderson(8), np.zeros(5)
    for _ in range(7):
        point = mixer.next(point, target - matrix @ point)
    np.testing.assert_allclose(point, np.linalg.solve(matrix, target), atol=1e-7)
