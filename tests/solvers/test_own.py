"""A user's solver in the library."""

import numpy as np

import chords
from exact_scans import exact_scan
from polyray.geometry import ImageGrid
from polyray.operators import fbp
from polyray.solvers import phi, solve


def algorithm_1(model, data):
    basis, unmixing = np.zeros(model.image_shape), np.linalg.pinv(phi(model))
    while True:
        parts = zip(model.channels, data, model(basis), strict=True)
        images = [fbp(model.grid, channel.geometry, given - ours) for channel, given, ours in parts]
        basis = basis + np.tensordot(unmixing, images, axes=1)
        yield basis


def long_cylinder():
    """Eight slices of an endless object, their data, and the truth."""
    model, _ = exact_scan(chords.BODY[:1], pixels=16, views=64, detectors=33, rows=17)
    x = model.grid.centres_cm
    disc = np.hypot(x, x[:, None]) < 6.5
    tall, short = (model.with_channels(model.channels, ImageGrid(16, 18, slices=count)) for count in (24, 8))
    truth = np.multiply.outer([1, 0.2], np.broadcast_to(disc, tall.grid.shape))
    return short, tall(truth), truth[:, :8]


def test_with_a_problem_it_gets_the_same_margins_as_ours():
    def mine(problem):
        yield from algorithm_1(problem.model, problem.data)

    model, data, truth = long_cylinder()
    ours, theirs, bare = (
        solve(model, data, each, iterations=11, truth=truth) for each in ("proposed", mine, algorithm_1)
    )
    np.testing.assert_allclose(theirs.basis, ours.basis, atol=1e-3)
    assert theirs.metrics["re_f"][-1] < 0.05 < 0.2 < bare.metrics["re_f"][-1]
    assert "no margins" in bare.choices[0]
    assert not theirs.choices


def test_with_two_arguments_it_gets_the_model_as_given():
    model, data, truth = long_cylinder()

    def knows_the_shape(problem, data):
        assert problem is model
        yield truth

    np.testing.assert_array_equal(solve(model, data, knows_the_shape).basis, truth)


def test_a_problem_has_the_air_counts_of_its_rows_and_is_a_copy():
    def mine(problem, level=0):
        low, high = problem.air_counts
        assert high is None
        assert low.shape == (problem.data[0].shape[1], 1) != air.shape
        low[:] = problem.data[0][:] = 0
        yield np.full(problem.model.image_shape, level)

    model, data, _ = long_cylinder()
    model, air = model.with_channels(model.channels, ImageGrid(16, 18, slices=1)), np.ones((17, 1))
    assert (solve(model, data, mine, air_counts=[air, None], level=2, tolerance=1).basis == 2).all()
    assert air.all()
    assert data[0].any()
