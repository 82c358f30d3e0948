"""The user's own `inverse`, `start` and `denoiser`, and φ."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import chords
from exact_scans import TUBES, exact_scan
from polyray import InputError
from polyray.geometry import ImageGrid
from polyray.operators import ForwardModel, fbp
from polyray.phantoms import shepp_logan
from polyray.solvers import phi, solve


@cache
def case(rows=None):
    model, _ = exact_scan(chords.BODY[:1], pixels=16, views=96, detectors=48, rows=rows)
    truth = shepp_logan(ImageGrid(16, 18))
    if rows:
        tall, model = (
            model.with_channels(model.channels, ImageGrid(16, 18, slices=count)) for count in (12, 2)
        )
        return model, tall(truth[:, None].repeat(12, axis=1)), truth[:, None].repeat(2, axis=1)
    return model, model(truth), truth


@pytest.mark.parametrize("rows", [None, 9])
def test_fbp_as_an_own_inverse_is_algorithm_1(rows):
    (model, data, _), seen = case(rows), []

    def mine(channel, residual):
        seen.append((channel, channel.name))
        return fbp(channel.grid, channel.geometry, residual)

    ours, theirs = (
        solve(model, data, "proposed", iterations=3, inverse=each).basis for each in ("fbp", mine)
    )
    np.testing.assert_allclose(theirs, ours, atol=1e-5)
    assert seen == [(0, "0"), (1, "1")] * 3


@pytest.mark.parametrize("method", ["proposed", "afire", "raywise"])
def test_a_run_goes_on_from_its_start(method):
    model, data, truth = case()
    first = solve(model, data, method, iterations=4, anderson=0, truth=truth)
    second = solve(model, data, method, iterations=3, anderson=0, truth=truth, start=first.basis)
    for name in ("re_f", "re_g"):
        assert second.metrics[name][0] == pytest.approx(first.metrics[name][-1])
    np.testing.assert_allclose(
        second.basis, solve(model, data, method, iterations=7, anderson=0).basis, atol=2e-3
    )


@pytest.mark.parametrize("method", ["proposed", "raywise", "raywise-tv", "nkm", "ncpd", "mechlem"])
def test_the_truth_as_a_start_stays(method):
    model, data, truth = case()
    options = {"strength": 0} if method == "mechlem" else {}
    solution = solve(model, data, method, iterations=3, truth=truth, start=lambda problem: truth, **options)
    assert solution.metrics["re_f"].max() < 1e-3
    assert solution.status != "diverged"


def test_the_start_of_a_volume_is_carried_into_the_margins():
    model, data, truth = case(9)
    assert solve(model, data, "proposed", iterations=1, start=truth).metrics["re_g"].max() < 1e-4


def test_own_solvers_get_the_start():
    model, data, truth = case()
    for mine in (lambda problem: [problem.start], lambda _, __, start: [start]):
        np.testing.assert_array_equal(solve(model, data, mine, start=truth).basis, truth)


@pytest.mark.parametrize("method", ["proposed", "raywise"])
def test_a_denoiser_has_the_last_word_in_each_iteration(method):
    model, data, truth = case()
    noisy, given = data + np.random.default_rng(0).normal(0, 0.3, np.shape(data)), []

    def mine(basis):
        given.append(np.maximum(0.6 * basis + 0.4 * gaussian_filter(basis, (0, 1, 1)), 0))
        return given[-1]

    plain, smooth = (
        solve(model, noisy, method, iterations=15, truth=truth, denoiser=each) for each in (None, mine)
    )
    np.testing.assert_array_equal(smooth.basis, given[-1])
    assert smooth.metrics["re_f"][-1] < 0.7 * plain.metrics["re_f"][-1]


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("proposed", {"inverse": lambda *_: np.zeros(3)}, "result of `inverse` must have the shape"),
        ("proposed", {"inverse": "mine.py:net"}, "inverse"),
        ("raywise", {"denoiser": lambda _: None}, "result of `denoiser`"),
        ("raywise", {"denoiser": abs, "anderson": 2}, "cannot go with"),
        ("nkm", {"denoiser": abs}, "unknown key 'denoiser'"),
        ("raywise", {"start": np.zeros((16, 16))}, "start must have the shape"),
        ("raywise", {"start": np.full((2, 16, 16), np.nan)}, "start"),
        ("raywise", {"start": lambda: 0}, r"start: .* must take \(model, data\) or \(problem\)"),
        ("image-domain", {"start": np.zeros((2, 16, 16))}, "does not iterate"),
    ],
)
def test_a_wrong_part_is_named(method, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(*case()[:2], method, **options)


@pytest.mark.parametrize("constants", [None, [10, 2]])
def test_phi_is_minus_the_mean_attenuation(constants):
    mu = np.array([chords.mass_attenuation(name) for name in ("water", "bone")])
    hardened = np.array(TUBES) * np.exp(-np.dot(constants or [0, 0], mu))
    expected = -hardened @ mu.T / hardened.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(phi(case()[0], constants=constants), expected, rtol=1e-3)


def test_an_own_solver_may_have_more_materials_than_channels():
    model, data, _ = case()
    three = ForwardModel(model.grid, model.channels, ["water", "bone", "I"])
    assert solve(three, data, lambda problem: [np.zeros(problem.model.image_shape)]).basis.shape == (
        3,
        16,
        16,
    )
    assert phi(three).shape == (2, 3)
