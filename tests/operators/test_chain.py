"""Scatter, glare and gain as stages of the forward model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter

from polyray import InputError
from polyray.geometry import ConeBeam, FanBeam, ImageGrid
from polyray.geometry._crop import Crop
from polyray.operators import Channel, ForwardModel, Glare, ScatterField
from polyray.physics import Spectrum
from polyray.solvers import solve

KEV = np.arange(30.0, 111, 4)
SPECTRA = [Spectrum(KEV, np.exp(-(((KEV - peak) / 10) ** 2))) for peak in (40, 95)]
DISTANCES = {"source_to_axis_cm": 20, "source_to_detector_cm": 30}
ANGLES = np.linspace(0, 2 * np.pi, 36, endpoint=False)
FAN, CONE = FanBeam(ANGLES, 30, 0.5, **DISTANCES), ConeBeam(ANGLES, 30, 0.5, rows=14, **DISTANCES)
LATTICE = np.arange(5) * 2 * np.pi / 5, np.linspace(-4, 4, 3), np.linspace(-8, 8, 4)
FIELD = ScatterField(0.05 * np.random.default_rng(0).random((5, 3, 4)), LATTICE[0], LATTICE[2], LATTICE[1])
STAGES = {"scatter": 0.03, "object_scatter": FIELD, "glare": Glare(0.1, 3.0), "gain": 0.9}
EACH_AND_ALL = pytest.mark.parametrize(
    "stages", [*({key: value} for key, value in STAGES.items()), STAGES], ids=[*STAGES, "all"]
)
BOTH_BEAMS = pytest.mark.parametrize("beam", [FAN, CONE], ids=["fan", "cone"])


def model_of(beam, **stages):
    grid = ImageGrid(8, 8, slices=6 if beam is CONE else None)
    return ForwardModel(grid, [Channel(beam, each, **stages) for each in SPECTRA], ["water", "bone"])


def discs(model):
    radius = np.hypot(*np.meshgrid(model.grid.centres_cm, model.grid.centres_cm))
    return np.array([np.broadcast_to(1.0 * (radius < size), model.grid.shape) for size in (3, 1.5)])


@pytest.fixture(autouse=True, scope="module")
def _several_pieces():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("polyray.operators._panel._RAYS_PER_PIECE", 1)
        patch.setattr("polyray.operators._chain._RAYS_PER_PIECE", 900)
        yield


@BOTH_BEAMS
def test_the_chain_equals_the_plain_version(beam):
    basis = np.random.default_rng(1).random(model_of(beam).image_shape)
    around = np.append(LATTICE[0], 2 * np.pi), *LATTICE[1:]
    rays = np.meshgrid(ANGLES, getattr(beam, "row_positions_cm", 0.0), beam.positions_cm, indexing="ij")
    added = RegularGridInterpolator(around, FIELD.shares[[0, 1, 2, 3, 4, 0]])(tuple(rays)).reshape(beam.shape)
    np.testing.assert_allclose(FIELD.on(beam), added)
    signal = 0.97 * np.exp(model_of(beam)(basis)[0]) + 0.03 + added
    blurred = gaussian_filter(signal, (0, 6, 6)[: signal.ndim], mode="nearest", truncate=8)
    found = np.exp(model_of(beam, **STAGES)(basis)[0])
    np.testing.assert_allclose(found, 0.9 * (0.9 * signal + 0.1 * blurred), atol=5e-5)


def test_glare_on_a_long_detector_is_interpolated_closely():
    (blur,) = Channel(FanBeam([0], 900, 0.02, **DISTANCES), SPECTRA[0], glare=Glare(0.5, 0.8)).stages()
    step = 1.0 * (np.arange(900) > 400)[None]
    wanted = (step + gaussian_filter(step, (0, 40), mode="nearest")) / 2
    np.testing.assert_allclose(blur(step, slice(None)), wanted, atol=3e-4)


@BOTH_BEAMS
@EACH_AND_ALL
def test_derivatives_match_finite_differences_and_their_adjoints(beam, stages):
    model, rng = model_of(beam, **stages), np.random.default_rng(2)
    basis, direction = rng.random((2, *model.image_shape))
    changes = np.array(model.jvp(basis, direction))
    differences = np.subtract(model(basis + 1e-5 * direction), model(basis - 1e-5 * direction)) / 2e-5
    np.testing.assert_allclose(changes, differences, atol=1e-7)
    weights, jacobian = rng.standard_normal(changes.shape), model.jacobian(basis)
    np.testing.assert_allclose(jacobian(direction), changes, atol=1e-12)
    for gradient in (model.vjp(basis, weights), jacobian.adjoint(list(weights))):
        assert np.vdot(gradient, direction) == pytest.approx(np.vdot(weights, changes), 1e-10)


@BOTH_BEAMS
@EACH_AND_ALL
def test_stages_can_be_undone_and_keep_the_precision(beam, stages):
    model = model_of(beam, **stages)
    basis = discs(model).astype(model.dtype)
    data, clean = model(basis)[0], model_of(beam)(basis)[0]
    assert (
        data.dtype == model.jvp(basis, basis)[0].dtype == model.vjp(basis, [data, data]).dtype == model.dtype
    )
    np.testing.assert_allclose(model.channels[0].without_scatter(data), clean, atol=2e-5)
    np.testing.assert_allclose(model.without_object(), model(0 * basis), atol=1e-6)
    data[..., 9] = np.nan
    clean[..., 9] = np.nan
    np.testing.assert_allclose(np.exp(model.channels[0].without_scatter(data)), np.exp(clean), atol=4e-3)


@pytest.mark.parametrize("density", [-300.0, 300.0])
def test_extreme_paths_keep_their_logarithm(density):
    model = model_of(CONE, gain=0.5, scatter=0.1 * (np.arange(30) == 0))
    basis = np.full(model.image_shape, density, np.float32)
    wanted = model_of(CONE)(basis)[0] + np.log(0.5)
    np.testing.assert_allclose(model(basis)[0][..., 1:], wanted[..., 1:], rtol=1e-6, atol=1e-6)


def test_some_rows_have_the_data_that_their_own_channel_predicts():
    model, rows = model_of(CONE, **STAGES), slice(2, 6)
    basis = discs(model) * (np.arange(6) < 3)[:, None, None]
    channel, data = model.channels[0], model(basis)[0]
    crop = Crop(np.array([1, 2, 4]), rows)
    wanted = model.with_channels([channel.take(crop)])(basis)[0]
    assert np.abs(data[[1, 2, 4]][:, rows] - wanted).max() > 0.05
    np.testing.assert_allclose(channel.data_in(data, crop), wanted, atol=1e-6)


@pytest.mark.parametrize(("method", "iterations"), [("raywise", 60), ("proposed", 150), ("nkm", 150)])
def test_solvers_see_through_the_whole_chain(method, iterations):
    model = model_of(FAN, **STAGES)
    found = solve(model, model(discs(model)), method, iterations=iterations).basis
    assert np.abs(found - discs(model))[:, 2:6, 2:6].max() < 0.02


def test_a_field_can_be_scaled_and_cut():
    np.testing.assert_allclose((0.5 * FIELD).on(CONE), FIELD.on(CONE) / 2)
    np.testing.assert_allclose(FIELD.at_height(CONE.row_positions_cm[3]).on(FAN), FIELD.on(CONE)[:, 3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Glare(1, 2), "share of glare"),
        (lambda: Glare(0.1, 0), "width_cm must be positive"),
        (lambda: FIELD * -1, "not be negative"),
        (lambda: replace(FIELD, positions_cm=[3, 2, 1, 0]), "positions_cm must be a list of rising"),
        (lambda: replace(FIELD, angles_rad=[0]), "shares must have the shape"),
        (lambda: model_of(FAN, gain=0), "gain must be positive"),
        (lambda: model_of(FAN, glare=0.1), "glare must be a Glare"),
        (lambda: model_of(FAN, object_scatter=0.1), "object_scatter must be a ScatterField"),
    ],
)
def test_bad_stages_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
