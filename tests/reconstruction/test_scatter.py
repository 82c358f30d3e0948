"""Scatter and glare in a scan's description, from its files to the report."""

import numpy as np
import pytest
import yaml
from scipy.ndimage import gaussian_filter

import polyray
from polyray import InputError
from polyray._reconstruction.memory import plan_memory
from polyray.io._formats.record import record_in
from polyray.io._formats.results import opened
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles
from scatter_cases import KEV, Case

CASE = Case(rows=40)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder, cone = tmp_path_factory.mktemp("veiled"), CASE.model.channels[0].geometry
    signals = CASE.primary + CASE.scatter(photons=256)
    signals = 0.96 * signals + 0.04 * gaussian_filter(signals, 2 / cone.pitch_cm, mode="nearest", axes=(2, 3))
    rays = {
        key: float(getattr(cone, key)) for key in ("pitch_cm", "source_to_axis_cm", "source_to_detector_cm")
    }
    channels = {}
    for channel, signal in zip(CASE.model.channels, signals, strict=True):
        np.save(folder / f"{channel.name}.npy", 1e6 * signal)
        photons = np.interp(KEV, CASE.model.energies_kev, channel.spectrum.photons) / KEV
        np.savetxt(folder / f"{channel.name}.csv", np.column_stack([KEV, photons]), delimiter=",")
        channels[channel.name] = {
            "data": {"file": f"{channel.name}.npy", "values": "counts", "flat": 1e6},
            "spectrum": {"file": f"{channel.name}.csv", "photons": "lines", "detector": "integrating"},
            "geometry": {"beam": "cone", "angles_deg": {"step": 6}} | rays,
            "glare": {"share": 0.04, "width_cm": 2},
        }
    keys = {"image": {"pixels": 36, "width_cm": CASE.model.grid.width_cm}, "channels": channels}
    keys["materials"] = {"water": "water", "bone": "bone"}
    keys |= {"method": "raywise", "iterations": 6, "calibrate": {"scatter": {"photons": 256}}}
    (folder / "scan.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return folder / "scan.yaml"


def assert_right(result):
    middle = result.basis[:, 8:-8].mean(axis=1)
    water, bone = (middle[:, CASE.disc(CASE.model.grid, *each)].mean(axis=1) for each in CASE.regions)
    np.testing.assert_allclose(water, CASE.densities[0], atol=0.02)
    np.testing.assert_allclose(bone, CASE.densities[1], atol=0.1)


def test_scatter_is_corrected_stored_shown_and_applied_again(path, tmp_path):
    result = polyray.reconstruct(path)
    assert_right(result)
    assert not [each for each in result.findings if each.code.startswith("scatter")]
    result.save(tmp_path)
    with opened(tmp_path / "images.h5") as file:
        stored = record_in(file).scatter["low"]
    assert stored.shares.mean() == result.calibration["low"]["object_scatter_mean"]
    assert "Scatter from the object" in (tmp_path / "report.html").read_text()

    again = polyray.io.load_scan(tmp_path / "calibrated.yaml").model.channels[0]
    np.testing.assert_array_equal(again.object_scatter.shares, stored.shares)
    assert again.glare.share == 0.04
    with np.load(file := tmp_path / "calibrated_low_corrections.npz") as arrays:
        damaged = dict(arrays) | {"scatter_shares_0": np.ones(3)}
    np.savez(file, **damaged)
    with pytest.raises(InputError, match="it is damaged"):
        polyray.io.load_scan(tmp_path / "calibrated.yaml")


def test_a_scan_too_large_to_read_is_corrected_in_slabs(path, tmp_path, monkeypatch):
    monkeypatch.setattr("polyray._reconstruction.memory._HELD_WHILE_CALIBRATING", 1e4)
    monkeypatch.setattr("polyray._reconstruction.memory._FEWEST_DETECTORS", 24)
    config = describe(path, memory_gb=1)
    assert plan_memory(ScanFiles(config), config).rows
    assert_right(result := polyray.reconstruct(path, memory_gb=1))
    result.save(tmp_path)
    assert describe(tmp_path / "calibrated.yaml").calibrate.scatter.photons == 256


def test_each_energy_bin_of_a_description_knows_its_detector(path):
    keys = yaml.safe_load(path.read_text())
    entry = keys["channels"]["high"] | {"bin": 0}
    entry["data"]["file"] = path.with_name("high.npy")
    entry["spectrum"] = {"kvp": 120, "filters_mm": {"Al": 2}, "detector": {"thresholds_kev": [20, 60]}}
    scan = polyray.io.load_scan(
        {"image": keys["image"], "channels": {"one": entry}, "materials": {"water": "water"}}
    )
    detection = scan.model.channels[0].detection
    np.testing.assert_allclose(detection.at(np.array([15.0, 40, 80])), [0, 1, 0])
    assert detection.photons[detection.energies_kev > 100].any()
