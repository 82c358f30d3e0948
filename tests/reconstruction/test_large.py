"""Scans that do not fit into memory, on exact chords."""

import numpy as np
import pytest

import chords
import polyray
from made_up_results import small_scan
from polyray._reconstruction import memory, run, slabs
from polyray._reconstruction.memory import plan_memory
from polyray._reconstruction.source import opened
from polyray.calibration import calibrate
from polyray.geometry import ImageGrid
from polyray.geometry._crop import Crop
from polyray.io._formats.results import Images, write_images
from polyray.io._scans.calibrated import description_files
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles
from polyray.solvers import Solution
from polyray.solvers._solution import METRICS

SPECTRA = {"low": chords.tube(80, every_kev=10), "high": chords.tube(140, cu_mm=1, every_kev=10)}


def test_calibration_works_on_a_binned_copy_and_mends_every_slabs_own_pixels(tmp_path, monkeypatch):
    geometry = chords.CONE | {"pitch_cm": 0.24, "offset_cm": 0.7}
    sizes = {"views": 60, "detectors": 129, "rows": 40, "pixels": 32, "materials": ["water"]}
    body = [chords.Shape((1, 0.5), (5, 4), {"water": 1.0})]
    keys = chords.scan(body, geometry, **sizes, spectra={"low": SPECTRA["low"]}, seed=0)
    channel, gains = keys["channels"]["low"], np.random.default_rng(0).normal(1, 0.02, (60, 1, 1))
    sound = np.log(channel["data"]["file"] / 1e6)
    channel["data"]["file"] = counts = channel["data"]["file"] * gains
    counts[20, 35, 8] *= 0.3
    counts[:, 34, 45] *= 1.1
    channel["geometry"]["offset_cm"] = 0
    config = describe(keys | {"calibrate": dict.fromkeys(("geometry", "gain", "rings", "outliers"), True)})

    monkeypatch.setattr(memory, "_HELD_WHILE_CALIBRATING", 1e3)
    plan = plan_memory(files := ScanFiles(config), config, 1)
    assert plan.binning == (2, 2)
    scan, overview, corrections = opened(files, config, plan)
    assert (scan.data[0].shape, overview.data[0].shape) == ((60, 16, 129), (60, 20, 64))
    top = corrections.read(files, {"low": Crop(rows=slice(30, 40))})
    assert top.geometries["low"].offset_cm == pytest.approx(0.7, abs=0.024)
    assert np.isnan(top.data[0][20, 5, 8]) and np.isnan(top.data[0]).mean() < 1e-3
    errors = top.data[0] - sound[:, 30:]
    assert np.nanstd(errors) < 0.003 and abs(np.nanmean(errors[:, 4, 45])) < 0.01

    for name, content in description_files(scan, config).items():
        (tmp_path / name).write_bytes(content)
    again = describe(tmp_path / "calibrated.yaml")
    assert again.channels["low"].geometry.offset_cm == pytest.approx(0.7, abs=0.024)
    assert set(again.calibrate.asked) == {"gain", "rings", "outliers"}


def test_another_samples_corrections_are_renewed_on_a_slabs_rows():
    def sample(seed):
        keys = chords.scan(geometry=chords.CONE, views=40, detectors=64, rows=12, spectra=SPECTRA, seed=seed)
        keys["channels"]["low"]["data"]["file"][20, 9, 3 + seed] *= 0.3
        return polyray.io.load_scan(keys)

    top = sample(1).in_rows(dict.fromkeys(SPECTRA, slice(8, 12)))
    corrected = calibrate(sample(0), outliers=True, rings=True).apply(top)
    assert np.argwhere(np.isnan(corrected.data[0])).tolist() == [[20, 1, 4]]


def test_a_coarse_whole_stands_in_for_the_margins_of_a_wide_cone(monkeypatch):
    geometry = chords.CONE | {"pitch_cm": 0.4, "source_to_axis_cm": 24.0, "source_to_detector_cm": 40.0}
    body = [chords.disc(0, 0, 4.2, water=1), chords.ball(1.8, 0, 3, 1.6, water=-1, bone=1.5)]
    sizes = {"views": 48, "detectors": 48, "rows": 56, "pixels": 32, "width_cm": 10}
    keys = chords.scan(body, geometry, **sizes, spectra=SPECTRA, seed=0)
    keys["image"]["slices"] = 32
    config = describe(keys | {"method": "raywise-tv", "uncertainty": False})
    whole = run.reconstruct_scan(config)

    cuts = range(12), range(6, 26), range(20, 32)
    plan = memory.Plan(slabs=cuts, first=1, coarse=ImageGrid(16, 10, 16))
    monkeypatch.setattr(run, "plan_memory", lambda *_: plan)
    solved, solve = [], slabs.run
    monkeypatch.setattr(slabs, "run", lambda scan, *a, **k: solved.append(scan.model) or solve(scan, *a, **k))
    cut = run.reconstruct_scan(config)
    assert solved[-1].surroundings and solved[-1].grid.slices == 12 + 2 * 4
    for place in ((1.8, 0, 3), (-2, 0, 3), (0, 0, 2), (0, 2, -3)):
        ours, wanted = (chords.region_mean(each.basis, 10, place, 0.9) for each in (cut, whole))
        np.testing.assert_allclose(ours, wanted, atol=0.01)


def test_slabs_stay_on_disk_and_are_compared_with_the_truth_in_its_file(tmp_path, monkeypatch):
    def ones(scan, *_, **__):
        basis = np.ones(scan.model.image_shape, np.float32)
        return Solution(basis, dict.fromkeys(METRICS, np.arange(2.0)), "limit", "")

    keys = small_scan(slices=40, truth=tmp_path / "truth.h5", regions={"all": np.ones((40, 16, 16))})
    truth = np.broadcast_to(np.float32([[[[1]]], [[[2]]]]), (2, 40, 16, 16))
    write_images(keys["truth"], Images(truth, ("bone", "water"), ImageGrid(16, 18, 40)))
    np.testing.assert_array_equal(ScanFiles(describe(keys)).read().statement.truth, truth[::-1])
    monkeypatch.setattr(slabs, "run", ones)
    monkeypatch.setattr(run, "plan_memory", lambda *_: memory.Plan(slabs=(range(23), range(17, 40))))
    result = polyray.reconstruct(keys, uncertainty=False)
    assert result.metrics["re_f"][-1] == pytest.approx(5**-0.5)
    assert (result.regions[0]["pixels"], result.regions[0]["mean"]) == (40 * 16**2, pytest.approx(1))
    assert not isinstance(result._images.basis, np.ndarray)
    np.testing.assert_allclose(result.basis, np.ones_like(truth), rtol=1e-6, strict=True)
