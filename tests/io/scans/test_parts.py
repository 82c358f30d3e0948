"""Channels that join several parts, and lengths that are given view by view."""

import numpy as np
import pytest

import chords
from polyray import InputError
from polyray.geometry._internal import Crop
from polyray.io import load_scan
from polyray.io._internal import ScanFiles, describe

VIEWS, ROWS, DETECTORS = 24, 12, 32
CONE = chords.CONE | {"pitch_cm": 0.9}
ANGLES = 15.0 * np.arange(VIEWS)
TAPERED = (chords.Shape((1, 0, -4), (6, 5, 9), {"water": 1.0}),)


def transmission(geometry, angles=ANGLES, shapes=TAPERED):
    return chords.transmission(
        shapes, chords.tube(80, every_kev=10), CONE | geometry, angles, DETECTORS, ROWS
    )


def description(data, **geometry):
    channel = {
        "data": {"values": "counts"} | data,
        "spectrum": {"energy_kev": 60},
        "geometry": CONE | {"angles_deg": {"step": 15}} | geometry,
    }
    return {
        "image": {"pixels": 16, "width_cm": 16},
        "materials": {"water": "water"},
        "channels": {"a": channel},
    }


def stack(heights=(-3, 0, 3), **data):
    parts = [
        {"file": 50 + flat * transmission({"heights_cm": z}), "flat": 50 + flat, "heights_cm": z}
        for z, flat in zip(heights, (1e4, 2e4, 4e4), strict=False)
    ]
    return description({"parts": parts, "dark": 50} | data)


def test_each_part_has_its_own_flat_and_height():
    scan = load_scan(stack())
    cone = scan.geometries["a"]
    np.testing.assert_array_equal(cone.heights_cm, np.repeat([-3, 0, 3], VIEWS))
    wanted = transmission({"heights_cm": cone.heights_cm}, np.degrees(cone.angles_rad))
    np.testing.assert_allclose(np.exp(scan.data[0]), wanted, atol=1e-5)
    np.testing.assert_allclose(scan.air_counts[0][::VIEWS, 0, 0], [1e4, 2e4, 4e4])


def test_some_views_and_rows_are_read_as_they_are_in_the_whole():
    given = stack(views={"step": 2})
    given["channels"]["a"]["data"]["parts"][1]["dead_views"] = [4]
    files, crop = ScanFiles(describe(given)), Crop(np.arange(10, 30), slice(2, 9))
    whole, part = files.read(), files.read({"a": crop})
    assert np.flatnonzero(np.isnan(whole.data[0]).all(axis=(1, 2))).tolist() == [VIEWS // 2 + 2]
    np.testing.assert_array_equal(part.data[0], crop.of(whole.data[0]))
    np.testing.assert_array_equal(part.geometries["a"].heights_cm, whole.geometries["a"].heights_cm[10:30])


@pytest.mark.parametrize(("flipped", "seed"), [(False, 0), (True, 1)])
def test_lengths_by_view_survive_flips_crops_and_picked_views(flipped, seed, tmp_path):
    offsets, rises = np.random.default_rng(seed).uniform(-1, 1, (2, VIEWS))
    true = {"heights_cm": -2 + 0.15 * np.arange(VIEWS), "offset_cm": offsets, "row_offset_cm": rises}
    counts, sign = 1e4 * transmission(true), -1 if flipped else 1
    np.savetxt(tmp_path / "stage_mm.txt", 70 - 10 * true["heights_cm"])
    given = description(
        {"file": counts[:, ::sign, ::sign], "flat": 1e4, "views": {"start": 1}, "crop": {"rows": [1, 9]}},
        heights_cm={"file": tmp_path / "stage_mm.txt", "scale": -0.1, "plus": 7},
        offset_cm=sign * offsets,
        row_offset_cm=sign * rises,
        reversed_detector=flipped,
        reversed_rows=flipped,
    )
    scan = load_scan(given)
    cone = scan.geometries["a"]
    read = CONE | {key: getattr(cone, key) for key in true}
    wanted = chords.transmission(TAPERED, chords.tube(80, every_kev=10), read, ANGLES[1:], DETECTORS, 8)
    np.testing.assert_allclose(np.exp(scan.data[0]), wanted, atol=1e-5)

    binned = ScanFiles(describe(given)).binned(2, 2).geometries["a"]
    assert binned.detectors < DETECTORS
    for key in true:
        np.testing.assert_allclose(getattr(binned, key), getattr(cone, key), atol=1e-12)


@pytest.mark.parametrize("heights", [np.repeat([-5.0, 0, 5, 10], VIEWS), np.linspace(-5, 10, 4 * VIEWS)])
def test_a_blocked_view_is_told_from_an_object_that_changes_with_the_height(heights):
    counts = 1e4 * transmission({"heights_cm": heights}, np.tile(ANGLES, 4))
    counts[30] *= 0.1
    scan = load_scan(description({"file": counts, "flat": 1e4}, heights_cm=heights))
    assert scan.missing["a"].dead_views == (30,)


ONES = np.ones((VIEWS, ROWS, DETECTORS))


@pytest.mark.parametrize(
    ("data", "geometry", "message"),
    [
        ({"flat": 1}, {}, "'file' is missing"),
        ({"file": ONES, "parts": [{"file": ONES}], "flat": 1}, {}, "either 'file' or 'parts'"),
        ({"parts": [{"file": ONES, "flat": 1}, {"file": ONES}]}, {}, r"parts\[1\]: counts need 'flat'"),
        (
            {"parts": [{"file": ONES}, {"file": ONES[:, 1:]}], "flat": 1},
            {},
            r"parts\[1\]: its views have 11 ×",
        ),
        ({"parts": [{"file": ONES, "heights_cm": "FILL_IN"}]}, {}, r"FILL_IN .*parts\[0\].heights_cm"),
        ({"parts": [{"file": ONES, "height_cm": 1}], "flat": 1}, {}, "heights_cm"),
        ({"file": ONES, "flat": 1}, {"heights_cm": [1, 2]}, "the 2 values of heights_cm"),
        ({"file": ONES, "flat": 1}, {"heights_cm": {"step": 1e300, "scale": 1e300}}, "heights_cm gives"),
        ({"file": ONES, "flat": 1}, {"heights_cm": float("nan")}, "heights_cm"),
        ({"file": ONES, "flat": 1}, {"offset_cm": True}, "offset_cm: expected a number"),
        ({"file": ONES[:, 0], "flat": 1}, {"beam": "fan", "heights_cm": 1}, "'heights_cm' goes only with"),
        ({"file": ONES[:, 0], "flat": 1}, {"beam": "fan", "offset_cm": [0] * VIEWS}, "per view goes only"),
    ],
)
def test_mistakes_are_named(data, geometry, message):
    with pytest.raises(InputError, match=message):
        load_scan(description(data, **geometry))
