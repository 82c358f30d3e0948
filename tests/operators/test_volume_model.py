import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import cone_oracles
from polyray import InputError
from polyray.geometry import ConeBeam, ImageGrid, ParallelBeam
from polyray.operators import Channel, ForwardModel
from polyray.operators._spectral_sum import SpectralSum
from polyray.physics import Spectrum

KEV = np.arange(20.5, 90, 10)
GRID = ImageGrid(8, 6, slices=5)
SHAPE = VIEWS, ROWS, DETECTORS = 19, 6, 11


def cone(start=0.0):
    angles = start + np.arange(VIEWS) * 0.33
    return ConeBeam(angles, DETECTORS, 1.0, rows=ROWS, source_to_axis_cm=20, source_to_detector_cm=30)


@pytest.fixture(autouse=True, scope="module")
def _several_pieces():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("polyray.operators._panel._RAYS_PER_PIECE", 1)
        yield


def volume_model(rng):
    """With a spectrum and a scatter that differ on every ray, and two channels that share their rays."""
    parts = [rng.random((size, len(KEV))) for size in (DETECTORS, VIEWS, ROWS)]
    channels = [
        Channel(cone(), Spectrum(KEV, *parts), scatter=0.1 * rng.random(SHAPE)),
        Channel(cone(0.1), Spectrum(KEV, rng.random((ROWS, DETECTORS, len(KEV))))),
        Channel(cone(), Spectrum(KEV, KEV), scatter=0.05),
    ]
    signals = [np.einsum("de,ve,re->vrde", *parts), channels[1].spectrum.table[0], KEV]
    return ForwardModel(GRID, channels, ["water", "bone"]), signals


def slice_model(rng):
    rays = ParallelBeam(np.arange(VIEWS) * 0.2, DETECTORS, 0.7)
    shares = 0.02, 0.2 * rng.random(DETECTORS) * (np.arange(DETECTORS) > 2), 0.1 * rng.random((VIEWS, 1))
    channels = [Channel(rays, Spectrum(KEV, rng.random(len(KEV))), scatter=share) for share in shares]
    return ForwardModel(ImageGrid(8, 6), channels, ["water", "bone"])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_the_model_of_a_volume_equals_the_plain_version(dtype, tolerance):
    rng = np.random.default_rng(0)
    model, signals = volume_model(rng)
    basis = rng.random(model.image_shape)
    data = pickle.loads(pickle.dumps(model))(basis.astype(dtype))
    for found, channel, signal in zip(data, model.channels, signals, strict=True):
        paths = np.stack([cone_oracles.joseph(GRID, channel.geometry, each) for each in basis], axis=-1)
        passed = (signal * np.exp(-paths @ model.attenuation)).sum(axis=-1) / signal.sum(axis=-1)
        share = 0 if channel.scatter is None else channel.scatter
        assert found.dtype == dtype
        np.testing.assert_allclose(found, np.log((1 - share) * passed + share), atol=tolerance)


@pytest.mark.parametrize("make", [slice_model, lambda rng: volume_model(rng)[0]], ids=["slice", "volume"])
def test_derivatives_with_scatter_match_finite_differences(make):
    rng = np.random.default_rng(1)
    model = make(rng)
    basis, direction = rng.random((2, *model.image_shape))
    changes = np.array(model.jvp(basis, direction))
    differences = np.subtract(model(basis + 1e-5 * direction), model(basis - 1e-5 * direction)) / 2e-5
    np.testing.assert_allclose(changes, differences, atol=1e-8)
    weights = rng.random(changes.shape)
    assert np.vdot(model.vjp(basis, weights), direction) == pytest.approx(np.vdot(weights, changes), 1e-12)


def test_derivatives_keep_single_precision():
    rng = np.random.default_rng(2)
    model = volume_model(rng)[0]
    basis = rng.random(model.image_shape, np.float32)
    changes = model.jvp(basis, basis)
    gradient = model.vjp(basis, changes)
    assert changes[0].dtype == gradient.dtype == np.float32
    np.testing.assert_allclose(gradient, model.vjp(basis.astype(float), changes), rtol=1e-4)


def test_scatter_leaves_air_alone_limits_the_signal_and_can_be_taken_off():
    model = slice_model(np.random.default_rng(3))
    basis = np.ones(model.image_shape)
    assert not np.any(model(0 * basis))
    np.testing.assert_allclose(model(1e4 * basis)[0][:, 5], np.log(0.02))
    clean = model.with_channels([Channel(each.geometry, each.spectrum) for each in model.channels])
    for channel, data, wanted in zip(model.channels, model(basis), clean(basis), strict=True):
        np.testing.assert_allclose(channel.without_scatter(data), wanted, atol=1e-10)
    assert np.isnan(model.channels[0].without_scatter(np.log([0.01])))


@given(st.sampled_from([0, 1e-4, 1, 30, -30, 500]), st.sampled_from([1, 1e-60, 1e60]), st.integers(0, 999))
def test_the_single_precision_sum_holds_for_extreme_paths_and_scales(length, scale, seed):
    rng = np.random.default_rng(seed)
    photons, attenuation = rng.random((DETECTORS, len(KEV))), 3 * rng.random((2, len(KEV)))
    spectrum = Spectrum(KEV, photons, row_factor=scale * np.ones((ROWS, len(KEV))))
    paths = (length * rng.uniform(-0.2, 1, (2, 3, ROWS, DETECTORS))).astype(np.float32)
    wanted = logsumexp(-np.moveaxis(paths, 0, -1) @ attenuation, -1, photons / photons.sum(-1, keepdims=True))
    found = SpectralSum(spectrum, attenuation)(paths)
    np.testing.assert_allclose(found, wanted, atol=2e-6 * (1 + abs(length)))


def test_a_spectrum_keeps_its_factors_through_cutting_and_sampling():
    model, (signal, *_) = volume_model(np.random.default_rng(4))
    spectrum = model.channels[0].spectrum
    assert spectrum.table.shape == (1, 1, DETECTORS, len(model.energies_kev))
    np.testing.assert_allclose(spectrum.flux(), signal.sum(axis=-1))
    views, detectors, rows = np.array([3, 1]), np.array([7]), np.array([0, 5, 2])
    taken = spectrum.take(views, detectors, rows)
    np.testing.assert_allclose(taken.flux(), signal.sum(axis=-1)[np.ix_(views, rows, detectors)])
    mean = spectrum.dense().mean(axis=(0, 1, 2))
    np.testing.assert_allclose(spectrum.planar().dense().mean(axis=(0, 1)), mean, rtol=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scatter": 1.0}, "below 1"),
        ({"scatter": -0.1}, "at least 0"),
        ({"scatter": np.nan}, "scatter holds 1 NaN"),
        ({"scatter": np.zeros(ROWS)}, "does not broadcast"),
        ({"spectrum": Spectrum(KEV, KEV, row_factor=np.ones((4, len(KEV))))}, "views, rows, detectors"),
        ({"spectrum": Spectrum(KEV, KEV, row_factor=np.eye(ROWS, len(KEV), -1))}, "empty for row 0"),
    ],
)
def test_a_channel_names_what_does_not_fit(changes, message):
    with pytest.raises(InputError, match=message):
        Channel(**{"geometry": cone(), "spectrum": Spectrum(KEV, KEV)} | changes)
