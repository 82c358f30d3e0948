"""Scans with the flaws that real ones have."""

import h5py
import numpy as np
import pytest
import tifffile

import chords
import polyray
from polyray import InputError
from polyray.checks import check
from polyray.io import load_scan
from polyray.io._scanners.channel import inspect_channel

FLAT, DARK, VIEWS = 4e4, 100, 60
ONE = {"spectra": {"low": chords.tube(80, every_kev=10)}, "materials": ["water"], "flat": FLAT}
DISC = [chords.disc(0.5, 0, 6, water=1), chords.disc(2, 2, 1.5, water=0.5)]


def changed(description, name="low", **data):
    channel = description["channels"][name]
    return description | {
        "channels": description["channels"] | {name: channel | {"data": channel["data"] | data}}
    }


def panel():
    geometry = chords.CONE | {"pitch_cm": 0.5}
    return chords.scan(DISC, geometry, views=VIEWS, rows=12, detectors=56, pixels=32, seed=0, **ONE)


SLICE = chords.scan(DISC, views=VIEWS, **ONE)
SHARES = SLICE["channels"]["low"]["data"]["file"] / FLAT


def drifting(place):
    """The flat field after this many views: it fades, and more so at one end."""
    return DARK + FLAT * (1 - np.multiply.outer(place, np.linspace(0.05, 0.15, 128)) / VIEWS)


@pytest.mark.parametrize("form", ["list", "stack", "image_key"])
def test_flats_from_before_and_after_follow_the_drift(tmp_path, form):
    counts = DARK + SHARES * (drifting(np.arange(VIEWS) + 0.5) - DARK)
    flats = drifting(np.array([0, 0, VIEWS, VIEWS])) + np.array([[5], [-5], [9], [-9]])
    data = {"file": counts, "flat": [flats[:2], flats[2:]] if form == "list" else flats}
    if form == "image_key":
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file["data"] = np.r_[flats[:2], counts[:20], drifting(np.array([20])), counts[20:], flats[2:]]
            file["marks"] = np.repeat([1, 0, 1, 0, 1], [2, 20, 1, 40, 2])
        data = {"file": tmp_path / "a.h5", "key": "data", "image_key": "marks", "flat": None}
    data |= {"dark": DARK, "views": {"start": 1, "step": 2}}
    followed, averaged = (
        load_scan(changed(SLICE, **data, interpolate_flats=on)).data[0] for on in (True, False)
    )
    np.testing.assert_allclose(followed, np.log(SHARES[1::2]), atol=1e-9)
    assert np.abs(averaged - followed).max() > 0.05


@pytest.mark.parametrize("flat", [FLAT, "air", np.full(128, FLAT), np.full((3, 128), FLAT)])
def test_flats_from_one_time_cannot_be_interpolated(flat):
    with pytest.raises(InputError, match=r"interpolate_flats.*two times"):
        load_scan(changed(SLICE, flat=flat, interpolate_flats=True))


def test_inspect_sees_flats_from_before_and_after(tmp_path):
    counts = panel()["channels"]["low"]["data"]["file"].astype("u2")
    for name, stack in {"p": counts, "flat_before": counts[:2], "flat_after": counts[:3]}.items():
        for index, view in enumerate(stack):
            tifffile.imwrite(tmp_path / f"{name}_{index}.tif", view)
    data = inspect_channel(tmp_path).data
    assert [path.name for path in data["flat"].value] == ["flat_before_*.tif", "flat_after_*.tif"]
    assert data["interpolate_flats"].value
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"] = counts, counts[:4]
        file["process/acquisition/flat_fields/flat_field_mode"] = [b"Both"]
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["entry/data"], file["entry/image_key"] = counts, [1] + [0] * (VIEWS - 2) + [1]
    assert all(inspect_channel(tmp_path / name).data["interpolate_flats"].value for name in ("a.h5", "b.h5"))


@pytest.mark.parametrize("rows", [[5, 6], [0, 1, 2, 3, 10, 11]])
@pytest.mark.parametrize("kind", ["zero", "leak", "dark in the flat too"])
def test_dead_and_collimated_rows_are_left_out_and_named(rows, kind):
    description, rng = panel(), np.random.default_rng(0)
    counts, flat = description["channels"]["low"]["data"]["file"], np.full((12, 56), FLAT)
    counts[:, rows] *= 0.005 if kind == "leak" else 0
    if kind == "dark in the flat too":
        counts[:, rows], flat[rows] = (
            rng.normal(1, 3, counts[:, rows].shape),
            rng.normal(1, 1, flat[rows].shape),
        )
    scan = load_scan(changed(description, flat=flat))
    assert np.flatnonzero(np.isnan(scan.data[0]).any(axis=(0, 2))).tolist() == rows
    (finding,) = (each for each in check(scan) if each.level != "assumption")
    assert finding.level == "note" and f"row(s) ({', '.join(map(str, rows))})" in finding.message


def test_a_volume_with_dead_rows_is_calibrated_and_solved():
    description = panel() | {"calibrate": dict.fromkeys(["geometry", "gain", "rings", "outliers"], True)}
    description["channels"]["low"]["data"]["file"][:, [0, 1, 2, 6]] = 0
    description["channels"]["low"]["scatter"] = 0
    result = polyray.reconstruct(description | {"method": "raywise-tv"})
    water = chords.region_mean(result.basis[0], 18, (-2, -1), 2)
    assert result.covered.tolist() == [False, False, True, True, True, True, False]
    assert water[result.covered] == pytest.approx(1, abs=0.02) and not result.warnings


def test_a_non_linear_detector_is_left_out_also_by_the_calibrated_description(tmp_path):
    description = chords.scan(DISC, seed=0, **ONE) | {"calibrate": {"rings": True}, "iterations": 1}
    description["channels"]["low"]["data"]["file"][:, 80] += 0.03 * FLAT
    result = polyray.reconstruct(description)
    assert result.calibration["low"]["nonlinear_detectors"] == [80]
    result.save(tmp_path / "out")
    again = load_scan(tmp_path / "out/calibrated.yaml").data[0]
    assert np.flatnonzero(np.isnan(again).all(axis=0)).tolist() == [80]


@pytest.mark.parametrize(
    "angles", [{"step": 1e300}, {"step": 1e308}, {"step": 6, "plus": -1e300}, [1e300] * VIEWS]
)
def test_absurd_angles_are_named(angles):
    channel = SLICE["channels"]["low"]
    with pytest.raises(InputError, match="angles_deg gives angles of up to"):
        load_scan(
            SLICE
            | {"channels": {"low": channel | {"geometry": channel["geometry"] | {"angles_deg": angles}}}}
        )


def test_a_channel_of_80_chinese_characters_is_saved(tmp_path):
    names = ["低" * 80, "低" * 79 + "高"]
    keys = {"channels": dict.fromkeys(names, SLICE["channels"]["low"]), "calibrate": {"rings": True}}
    polyray.reconstruct(SLICE | keys | {"iterations": 1}).save(tmp_path)
    assert len(list(tmp_path.glob("*_corrections.npz"))) == 2
    assert list(load_scan(tmp_path / "calibrated.yaml").geometries) == names


def test_an_empty_last_column_gets_a_note(tmp_path):
    np.savetxt(tmp_path / "a.csv", FLAT * SHARES, delimiter=",", newline=",\n")
    findings = load_scan(changed(SLICE, file=tmp_path / "a.csv")).findings
    assert [each.level for each in findings if each.code == "empty-column"] == ["note"]


def test_a_narrower_second_detector_limits_what_is_covered(tmp_path):
    description = chords.scan([*DISC[:1], chords.disc(2, 1, 1, water=-1, bone=1.5)], views=120, seed=0)
    narrow = changed(description, "high", crop={"detectors": [28, 100]})
    regions = {name: {"centre_cm": [x, 0], "radius_cm": 0.7} for name, x in (("inner", -2), ("outer", 5))}
    result = polyray.reconstruct(narrow | {"method": "raywise-tv", "regions": regions})
    reach = np.abs(load_scan(narrow).geometries["high"].axis_distances_cm).max()
    assert result.covered_radius_cm == reach < 5.5
    assert result.warnings == ("Region 'outer' reaches beyond what every channel covers.",)
    assert chords.region_mean(result.basis, 18, (-2, 0), 0.7) == pytest.approx([1, 0], abs=0.02)
    result.save(tmp_path)
    assert "covered by every channel" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_without_a_wider_channel_a_narrow_detector_is_a_fault():
    narrow = chords.scan(DISC, views=VIEWS, detectors=56)
    assert {each.code for each in check(load_scan(narrow))} & {"no-air", "narrow-channel"} == {"no-air"}


def test_a_half_acquisition_in_too_narrow_an_image_becomes_a_zoom():
    half = chords.scan(detectors=80, width_cm=11, true={"offset_cm": 6.5}, seed=0)
    result = polyray.reconstruct(half | {"calibrate": {"geometry": True}, "method": "raywise-tv"})
    assert "Check width_cm" in next(each.message for each in result.findings if each.code == "zoom")
    assert chords.region_mean(result.basis, 11, (0, -4), 1) == pytest.approx([1, 0], abs=0.02)
