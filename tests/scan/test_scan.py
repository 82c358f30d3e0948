"""A scan from arrays gets all that a described one does."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

import chords
import polyray
from exact_scans import exact_scan, mean_in
from polyray import InputError, Scan
from polyray.calibration import calibrate
from polyray.checks import check
from polyray.io import load_scan
from workflow_project import ROOT


@pytest.fixture(scope="module")
def arrays():
    return exact_scan(chords.BODY, pixels=32, views=90, detectors=64, photons=1e6)


def test_the_tutorial_goes_from_arrays_to_calibrated_regions_without_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/tutorials/arrays.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    (offset,) = (each for each in names["findings"] if each.code == "axis-offset")
    assert offset.level == "warning" and offset.values["offset_cm"] == pytest.approx(0.3, abs=0.01)
    means = {(row["region"], row["map"]): row["mean"] for row in names["result"].regions}
    assert means["body", "basis_water"] == pytest.approx(1, abs=0.01)
    (rod,) = (row for row in names["result"].regions if (row["region"], row["map"]) == ("rod", "basis_bone"))
    assert 1.2 < rod["low"] < 1.5 < rod["high"] < 1.8
    assert not names["result"].warnings and not list(tmp_path.iterdir())


def test_a_scan_never_changes(arrays):
    model, data = arrays[0], [each.copy() for each in arrays[1]]
    scan = Scan(model, data)
    data[0][:] = 0
    calibrate(scan, gain=True, rings=True, geometry=True).apply(scan)
    np.testing.assert_array_equal(scan.data[0], arrays[1][0])
    with pytest.raises(ValueError, match="read-only"):
        scan.data[0][0] = 0
    with pytest.raises(AttributeError, match="never changes"):
        scan.model = model


def test_a_dead_detector_in_an_array_is_left_out_and_a_mask_is_a_region(arrays, tmp_path):
    model, (low, high) = arrays
    scan, mask = Scan(model, [np.where(np.arange(64) == 30, -9.0, low), high]), np.zeros((32, 32), bool)
    mask[19:22, 13:18] = True
    assert [each.channels for each in check(scan) if each.code == "missing-rays"] == [("0",)]
    result = polyray.reconstruct(scan, method="raywise-tv", regions={"mine": mask})
    assert result.missing["0"][:, 30].all() and result.regions[0]["pixels"] == 15
    assert mean_in(result.basis, (0, -3), 2) == pytest.approx([1, 0], abs=0.02)
    result.save(tmp_path)
    assert (tmp_path / "report.html").exists()


def test_attenuation_in_place_of_log_transmission_is_an_error(arrays):
    scan = Scan(arrays[0], [-each for each in arrays[1]])
    (finding,) = check(scan)
    assert finding.level == "error" and "wrong sign" in finding.message and "values:" not in finding.message
    with pytest.raises(InputError, match="wrong sign"):
        polyray.reconstruct(scan)


def test_a_description_and_its_loaded_scan_give_the_same_result():
    description = chords.scan(views=60, pixels=32, true={"offset_cm": 0.4}) | {
        "calibrate": {"geometry": True}
    }
    results = [polyray.reconstruct(each, iterations=5) for each in (description, load_scan(description))]
    np.testing.assert_array_equal(results[0].basis, results[1].basis)
    assert results[0].findings == results[1].findings


def test_the_geometry_carries_over_to_the_next_sample_and_the_gains_are_measured_anew():
    def sample(seed):
        description = chords.scan(views=90, pixels=32, true={"offset_cm": 0.4})
        jitter = 1 + 0.02 * np.random.default_rng(seed).normal(size=(90, 1))
        description["channels"]["low"]["data"]["file"] *= jitter
        return load_scan(description)

    calibration = pickle.loads(pickle.dumps(calibrate(sample(0), geometry=True, gain=True)))
    following = calibration.apply(sample(1))
    assert following.geometries["low"].offset_cm == pytest.approx(0.4, abs=0.02)
    assert np.abs(following.data[0][:, :3]).max() < 1e-3
    with pytest.raises(InputError, match="applied to it already"):
        calibration.apply(following)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"geomtry": True}, "Did you mean 'geometry'"),
        ({"spectra": True}, "cannot identify"),
        ({"spectra": {"slabs": "slabs.csv"}}, "give rows of"),
        ({"spectra": {"slabs": [("low", "Al", 2, 0.7)]}}, r"slabs\[0\].*channels 0, 1"),
    ],
)
def test_bad_keys_of_calibrate_are_refused(arrays, keys, message):
    with pytest.raises(InputError, match=message):
        calibrate(Scan(*arrays), **keys)


def test_transposed_data_are_named_as_such(arrays):
    with pytest.raises(InputError, match="axes in another order"):
        Scan(arrays[0], [each.T for each in arrays[1]])


def test_degrees_in_place_of_radians_are_named(arrays):
    model, data = arrays[:2]
    channels = [
        replace(each, geometry=replace(each.geometry, angles_rad=np.degrees(each.geometry.angles_rad)))
        for each in model.channels
    ]
    assert any("in degrees?" in each.message for each in check(Scan(model.with_channels(channels), data)))
