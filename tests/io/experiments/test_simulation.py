from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polyray._config.experiment import ExperimentConfig
from polyray._config.layers import layered_config
from polyray._config.workflow import WorkflowConfig
from polyray.geometry import ImageGrid
from polyray.io._experiments.simulation import Simulation, misfit_of_truth
from polyray.io._formats import stored
from polyray.io._methods import run
from polyray.scan._noise import signal_to_noise, with_noise

GRID = ImageGrid(16, 10.0)
BINS = {"kvp": 120, "filters_mm": {"Al": 2.5}, "detector": {"thresholds_kev": [20, 34, 50, 70]}}
DISC = {"material": "water", "density": 1, "radius_cm": 4}


def config_with(more_spectra=None, **keys):
    return WorkflowConfig.model_validate(
        {
            "spectra": {"bins": BINS, **(more_spectra or {})},
            "phantoms": {"disc": {"source": "ellipses", "pixels": 64, "width_cm": 10, "ellipses": [DISC]}},
            "experiments": {"e": {"phantom": "disc", **keys}},
        }
    )


def scanner_with(more_spectra=None, **keys):
    return Simulation.of(config_with(more_spectra, **keys), "e").model(GRID)


def degrees(model):
    return np.rad2deg([channel.geometry.angles_rad for channel in model.channels])


@pytest.mark.parametrize(("pixels", "samples"), [(128, 384), (256, 768), (512, 1280), (30, 92)])
def test_default_sampling_is_the_papers(pixels, samples):
    assert ExperimentConfig(phantom="p").samples("low", pixels) == (samples, samples)


@pytest.mark.parametrize(
    ("keys", "first", "second"),
    [
        ({}, [0, 45, 90, 135], [22.5, 67.5, 112.5, 157.5]),
        ({"preset": "matched", "start_deg": 5}, [5, 50, 95, 140], [5, 50, 95, 140]),
        ({"preset": "kv-switching"}, [0, 90, 180, 270], [45, 135, 225, 315]),
        ({"preset": "dual-source"}, [0, 90, 180, 270], [95, 185, 275, 365]),
        ({"range_deg": 40, "channels": {"low": {"start_deg": 1}}}, [0, 10, 20, 30], [1, 11, 21, 31]),
        ({"channels": {"low": {"angles_deg": [3, 1, 4, 15]}}}, [0, 45, 90, 135], [3, 1, 4, 15]),
    ],
)
def test_views(keys, first, second):
    np.testing.assert_allclose(degrees(scanner_with(views=4, **keys)), [first, second])


@pytest.mark.parametrize("detector", ["flat", "curved"])
@given(to_axis=st.floats(7.2, 500), magnification=st.floats(1, 5))
def test_a_fans_default_detector_covers_the_diagonal(detector, to_axis, magnification):
    to_detector = to_axis * magnification
    experiment = ExperimentConfig(
        phantom="p",
        beam="fan",
        detector=detector,
        source_to_axis_cm=to_axis,
        source_to_detector_cm=to_detector,
    )
    edge = experiment.rays("low", 16, 10)["detector_width_cm"] / 2
    sine = np.sin(edge / to_detector) if detector == "curved" else edge / np.hypot(edge, to_detector)
    assert to_axis * sine == pytest.approx(7.05)


@pytest.mark.parametrize("keys", [{}, {"beam": "fan"}, {"beam": "fan", "detector": "curved", "offset_cm": 1}])
def test_data_of_a_disc_follow_beer_lambert(keys):
    scan, _ = Simulation.of(config_with(views=6, **keys), "e").scan()
    for channel, g in zip(scan.model.channels, scan.data, strict=True):
        distances = channel.geometry.axis_distances_cm
        chords = 2 * np.sqrt(np.maximum(16 - distances**2, 0))
        expected = np.log(
            (channel.spectrum.dense() * np.exp(-np.outer(chords, scan.model.attenuation[0]))).sum(-1)
        )
        inside = np.abs(distances) < 3
        np.testing.assert_allclose(g[:, inside], expected[:, inside], rtol=0.04)  # A pixel is 3 % of a chord.


@pytest.mark.parametrize(
    ("experiment", "method", "iterations", "error"),
    [("four-bin", "raywise", 25, 1e-10), ("fan", "raywise", 30, 1e-9), ("fan", "proposed", 50, 1e-6)],
)
def test_small_versions_of_the_shipped_experiments_converge(experiment, method, iterations, error):
    small = {"phantoms": {"inserts": {"pixels": 32}, "forbild": {"pixels": 32}}}
    small["experiments"] = {"fan": {"views": 192}}
    config = layered_config([Path(__file__).parents[3] / "config/config.yaml"], small)
    scan, phantom = Simulation.of(config, experiment).scan()
    result = run(scan, config.method(method), iterations)
    assert np.linalg.norm(result.basis - phantom.basis) <= error * np.linalg.norm(phantom.basis)


def test_every_sample_slice_reconstructs_from_one_line_of_config(samples):
    files = sorted((samples / "ct-slices").glob("*.dcm"))
    phantoms = {path.stem: {"source": str(path), "pixels": 32} for path in files}
    config = layered_config([], {"phantoms": phantoms})
    assert len(config.experiments) == len(files) >= 5
    for name, experiment in config.experiments.items():
        scan, phantom = Simulation.of(config, name).scan()
        result = run(scan, config.method("raywise"), experiment.iterations)
        np.testing.assert_allclose(result.basis, phantom.basis, atol=1e-8)


def test_bins_share_their_rays_and_their_photons():
    channels = scanner_with(spectra=["bins"]).channels
    assert [channel.name for channel in channels] == ["bins-0", "bins-1", "bins-2", "bins-3"]
    assert all(channel.geometry is channels[0].geometry for channel in channels)
    assert sum(channel.spectrum.flux() for channel in channels).max() == pytest.approx(1)


def test_a_spectrums_randomness_depends_on_its_name_and_the_seed_alone():
    def low(**keys):
        return next(c for c in scanner_with(**keys).channels if c.name == "low").spectrum.dense()[..., :70]

    np.testing.assert_array_equal(low(spectra=["high", "low"]), low(spectra=["low", "bins", "high"]))
    assert not np.allclose(low(), low(seed=1))


def test_the_default_perturbation_spares_spectra_with_their_own_ray_dependence(tmp_path):
    path = tmp_path / "two.csv"
    np.savetxt(path, [[40, 1, 2, 3, 4], [41, 1, 1, 1, 1], [42, 1, 1, 1, 1]], delimiter=",")

    def varies_with_view(**keys):
        model = scanner_with({"low": {"file": path}}, detectors=4, **keys)
        return [bool(np.ptp(channel.spectrum.dense(), axis=0).any()) for channel in model.channels]

    assert varies_with_view() == [True, False]
    assert varies_with_view(ray_dependence=False) == [False, False]
    assert varies_with_view(ray_dependence=True) == [True, True]


@pytest.fixture(scope="module")
def clean():
    scan, _ = Simulation.of(config_with(), "e").scan()
    return scan


@pytest.mark.parametrize("reading", ["snr_db", "snr_db_centred"])
def test_gaussian_noise_has_the_ratio_asked_for(clean, reading):
    noisy = with_noise(clean, 0, **{reading: 27.2}).data
    g, n = np.array(clean.data), np.array(noisy) - np.array(clean.data)
    measured = {
        "snr_db": 20 * np.log10(np.linalg.norm(g) / np.linalg.norm(n)),
        "snr_db_centred": 10 * np.log10(g.std() / n.std()),
    }
    assert measured[reading] == pytest.approx(27.2)
    assert signal_to_noise(clean.data, noisy) == pytest.approx(measured)
    assert abs(np.corrcoef(n[0].ravel(), n[1].ravel())[0, 1]) < 0.02


def test_counts_are_poisson_and_empty_rays_are_missing(clean):
    data = with_noise(clean, 0, photons=20)
    counts = np.nan_to_num(np.array(data.air_counts) * np.exp(data.data))
    expected = np.array(data.air_counts) * np.exp(clean.data)
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    scores = (counts - expected) / np.sqrt(expected)
    assert (scores.mean(), scores.var()) == pytest.approx((0, 1), abs=0.02)
    assert np.isnan(data.data).sum() == pytest.approx(np.exp(-expected).sum(), rel=0.06)


def test_stored_channels_and_data_come_back(tmp_path):
    keys = {"spectra": ["bins", "low"], "views": 5, "noise": {"photons": 5}}
    keys["channels"] = {"low": {"beam": "fan", "detector": "curved", "offset_cm": 0.1}}
    scan, _ = Simulation.of(config_with(**keys), "e").scan()
    stored.write_channels(tmp_path / "spectra.h5", scan.model.channels, scan.model.materials, {})
    stored.write_data(tmp_path / "data.h5", scan, {}, {})
    for found, channel in zip(
        stored.read_channels(tmp_path / "spectra.h5"), scan.model.channels, strict=True
    ):
        assert (found.name, found.geometry) == (channel.name, channel.geometry)
        np.testing.assert_array_equal(found.spectrum.dense(), channel.spectrum.dense())
    found = stored.read_scan(tmp_path / "data.h5", scan.model)
    np.testing.assert_array_equal(found.data, scan.data)
    np.testing.assert_array_equal(found.air_counts, scan.air_counts)


@pytest.mark.parametrize("projector", ["line", "strip"])
def test_a_finer_grid_comes_closer_to_the_discs_own_chords(projector):
    def error(**data):
        scan, truth = Simulation.of(config_with(views=6, data=data or None), "e").scan()
        assert truth.basis[0].mean() == pytest.approx(np.pi * 16 / 100, rel=0.01)
        channel, model = scan.model.channels[0], scan.model
        distances = channel.geometry.axis_distances_cm
        depths = np.outer(2 * np.sqrt(np.maximum(16 - distances**2, 0)), model.attenuation[0])
        expected = np.log((channel.spectrum.dense() * np.exp(-depths)).sum(-1))
        return np.linalg.norm((scan.data[0] - expected)[:, np.abs(distances) < 3.5])

    assert error(refinement=6, projector=projector) < error() / 2


def test_a_volume_can_come_from_a_finer_grid():
    phantoms = {"balls": {"source": "spheres", "pixels": 16}}
    config = WorkflowConfig(
        phantoms=phantoms, experiments={"e": {"phantom": "balls", "data": {"refinement": 2}}}
    )
    scan, truth = Simulation.of(config, "e").scan()
    assert truth.basis.shape == (2, 16, 16, 16)
    assert 1e-3 < misfit_of_truth(scan, truth) < 0.1


def test_wrong_spectra_change_the_model_and_not_the_data():
    right, wrong = (
        Simulation.of(config_with(views=6, noise={"photons": 1e4}, spectrum_errors=errors), "e").scan()[0]
        for errors in (None, {"kvp": {"low": 5}})
    )
    np.testing.assert_array_equal(wrong.data, right.data)
    hotter = scanner_with({"low": {"kvp": 85, "filters_mm": {"Al": 2.5}}}, views=6, detectors=192)
    for ours, theirs in zip(wrong.model.channels, hotter.channels, strict=True):
        np.testing.assert_allclose(ours.spectrum.dense(), theirs.spectrum.dense())


def tall_scanner(**keys):
    config = config_with(beam="cone", detectors=12, rows=6, **keys)
    return Simulation.of(config, "e").model(ImageGrid(8, 10.0, 8))


def test_a_helix_rises_by_its_feed_about_the_volumes_middle():
    model = tall_scanner(feed_cm=-4, range_deg=3 * 360, channels={"low": {"heights_cm": [-3, 0, 3]}})
    helix, stack = (channel.geometry for channel in model.channels)
    np.testing.assert_allclose(degrees(model)[0], 22.5 * np.arange(48))
    np.testing.assert_allclose(helix.heights_cm, 5.875 - 0.25 * np.arange(48))
    np.testing.assert_array_equal(stack.heights_cm, np.repeat([-3, 0, 3], 16))
    assert helix.covered_slices(model.grid).all()


def test_a_long_helix_is_stored_whole(tmp_path):
    """An HDF5 attribute ends at 64 kB."""
    channels = tall_scanner(feed_cm=4, range_deg=720, views=9000, ray_dependence=False).channels
    stored.write_channels(tmp_path / "c.h5", channels, ["water"], {})
    assert [one.geometry for one in stored.read_channels(tmp_path / "c.h5")] == [
        one.geometry for one in channels
    ]


def test_the_largest_feed_that_is_named_covers_every_slice():
    with pytest.raises(ValueError, match=r"feed_cm \(9\) is too large for 6 rows") as refusal:
        tall_scanner(feed_cm=9, range_deg=1440)
    largest = float(str(refusal.value).partition("every slice is ")[2].split()[0])
    model = tall_scanner(feed_cm=largest, range_deg=1440)
    assert model.channels[0].geometry.covered_slices(model.grid).all()
    with pytest.raises(ValueError, match="too large"):
        tall_scanner(feed_cm=largest + 0.01, range_deg=1440)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"range_deg": 720}, "above 360 needs a helix or a stack"),
        ({"feed_cm": 1, "heights_cm": 0}, "one or the other"),
        ({"heights_cm": [-1, 0, 1]}, "3 heights_cm do not divide the 16 views"),
        ({"heights_cm": [30, 40]}, "past the volume"),
    ],
)
def test_bad_helices(keys, message):
    with pytest.raises(ValueError, match=message):
        tall_scanner(**keys)
