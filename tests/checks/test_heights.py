"""What the checks and the fits of the geometry say of helices and stacks."""

import numpy as np
import pytest

import chords
import tall_scans
from polyray import Scan
from polyray.calibration import calibrate
from polyray.calibration._heights import fit_heights
from polyray.checks import check
from polyray.io import load_scan

BEADED = tall_scans.LONG + tall_scans.beads(16)
ONE = {"spectra": {"low": tall_scans.SPECTRA["low"]}, "materials": ("water",), "views": 36}
VOXEL_CM = 0.375


def loaded(description, **geometry):
    channel = description["channels"]["low"]
    channel["scatter"], channel["geometry"] = 0, channel["geometry"] | geometry
    return load_scan(description)


def found(scan):
    return {each.code: each for each in check(scan) if each.level != "assumption"}


def test_a_sound_helix_with_a_jittering_detector_draws_no_finding():
    along, up = np.random.default_rng(0).uniform(-0.6, 0.6, (2, 72))
    geometry = {"offset_cm": along, "row_offset_cm": up}
    assert not found(loaded(tall_scans.helix(BEADED, turns=2, geometry=geometry, seed=1, **ONE)))


def test_a_helix_that_runs_the_other_way_is_named():
    helix = tall_scans.helix(BEADED, turns=2, **ONE)
    backwards = helix["channels"]["low"]["geometry"]["heights_cm"] | {"scale": -1}
    warning = found(loaded(helix, heights_cm=backwards))["heights"]
    assert "other way" in warning.message
    assert warning.values["fitted_cm"] == pytest.approx(-0.7 * 16 * VOXEL_CM, abs=0.2 * VOXEL_CM)


def test_the_largest_feed_that_is_named_covers_the_slices_between_the_turns():
    steep = loaded(tall_scans.helix(BEADED, 1.2, **ONE))
    largest_cm = found(steep)["feed"].values["largest_cm"]
    mended = loaded(tall_scans.helix(BEADED, 0.999 * largest_cm / (16 * VOXEL_CM), **ONE))
    assert "feed" not in found(mended)
    for scan, is_covered in ((steep, False), (mended, True)):
        inner = np.abs(scan.grid.heights_cm) < 0.8 * largest_cm
        assert scan.geometries["low"].covered_slices(scan.grid)[inner].all() == is_covered
    assert (
        "too large for the detector" in found(loaded(tall_scans.helix(BEADED, 2, **ONE)))["unusable"].message
    )


def test_each_circle_of_a_stack_is_checked_and_gets_its_own_axis():
    true = [{"offset_cm": 0.9}, {"offset_cm": -0.1}]
    scan = loaded(tall_scans.stack(BEADED, [0, 4.5], true=true, **ONE))
    findings = found(scan)
    assert findings["axis-offset"].values["offset_cm"] == pytest.approx(0.9, abs=0.06)
    assert findings["heights-off-centre"].values["plus_cm"] == pytest.approx(-2.25)
    fitted = calibrate(scan, geometry=True).apply(scan).geometries["low"]
    np.testing.assert_allclose(fitted.offset_cm, np.repeat([0.9, -0.1], 36), atol=0.06)


@pytest.mark.parametrize("seed", [None, 1])
def test_a_step_is_kept_where_nothing_changes_along_z(seed):
    true = [{"heights_cm": -2.25 - VOXEL_CM}, {}]
    scan = loaded(tall_scans.stack(tall_scans.LONG, [-2.25, 2.25], true=true, seed=seed, flat=1e4, **ONE))
    assert set(found(scan)) == {"heights-unconfirmed"}
    fitted = fit_heights(scan)
    assert [each.code for each in fitted.findings] == ["heights-not-identified"]
    assert fitted.values["low"]["steps_cm"] == [4.5]


def test_an_object_that_repeats_itself_is_no_reason_to_doubt_a_step():
    """Each circle sees one of two equal beads, and their overlap holds none."""
    twins = (*tall_scans.LONG, *(chords.ball(2, 2, z, 0.6, water=0.6) for z in (-1.8, 1.8)))
    assert set(found(loaded(tall_scans.stack(twins, [-3.4, 3.4], **ONE)))) == {"heights-unconfirmed"}


@pytest.mark.parametrize("shape", [(), (1,), (16, 1)])
def test_air_counts_of_a_helix_need_only_broadcast(shape):
    scan = loaded(tall_scans.helix(BEADED, turns=2, **ONE))
    assert set(found(Scan(scan.model, scan.data, air_counts=[np.full(shape, 1e6)]))) == set(found(scan))


def test_a_stack_in_mm_is_asked_for_its_unit():
    stack = tall_scans.stack(BEADED, [-22.5, 22.5], true=[{"heights_cm": z} for z in (-2.25, 2.25)], **ONE)
    assert found(loaded(stack))["feed"].message.endswith("Are the heights in cm?")


@pytest.mark.parametrize("scale", [-1, 0.1])
def test_heights_that_are_far_off_are_not_blamed_on_the_angles(scale):
    egg = (
        chords.Shape((0, 0, 0), (5, 4.6, 6.3), {"water": 1.0}),
        chords.ball(2.1, 1, 2.5, 1.5, water=2.0),
        chords.ball(-2.1, -1.3, -1.3, 1.4, water=0.5),
        chords.ball(0.6, -2.5, 1.3, 0.8, water=-1.0),
    )
    helix = tall_scans.helix(egg, turns=2, **ONE)
    wrong = helix["channels"]["low"]["geometry"]["heights_cm"] | {"scale": scale}
    assert set(found(loaded(helix, heights_cm=wrong))) == {"heights"}
