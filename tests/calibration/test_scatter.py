"""The object's scatter: its correction, and the warning where it is not corrected."""

from dataclasses import replace

import numpy as np
import pytest

from polyray import Scan
from polyray.calibration import calibrate
from polyray.calibration._binned import binned
from polyray.checks import check
from polyray.checks._scatter import scatter_warnings
from polyray.geometry import ImageGrid
from polyray.physics import mass_attenuation
from scatter_cases import Case

FEW = {"photons": 256}


@pytest.fixture(scope="module")
def case():
    case = Case(rows=16)
    case.veiled = case.primary + case.scatter(photons=512)
    return case


def codes(findings, level="warning"):
    return [each.code for each in findings if each.level == level]


@pytest.mark.parametrize("keys", [{}, {"gain": True}], ids=["flat field", "levelled by the air"])
def test_the_correction_restores_the_densities(case, keys):
    scan = case.scan(case.veiled)
    calibration = calibrate(scan, scatter=FEW, **keys)
    assert not codes(calibration.findings)
    assert np.abs(case.read(scan) - case.densities).max() > 0.3
    errors = np.abs(case.read(corrected := calibration.apply(scan)) - case.densities)
    assert errors[0].max() < 0.015
    assert errors[1].max() < 0.06
    assert not scatter_warnings(corrected)


def test_the_warning_says_how_far_off_the_images_are(case):
    scan = case.scan(case.veiled)
    (found,) = (each for each in check(scan) if each.code == "scatter")
    assert found.level == "warning"
    assert found.values["seen_in_air"]
    assert found.values["typical"]["water"] == pytest.approx(1 - case.read(scan)[0, 0], rel=0.4)


@pytest.mark.parametrize("level", [1.0, 1.015])
def test_even_air_draws_no_warning_however_bright(case, level):
    assert not scatter_warnings(case.scan(level * case.primary))


def test_scatter_that_does_not_matter_draws_no_warning():
    small = Case(radius_cm=0.4, zoom=4, rows=8)
    assert not scatter_warnings(small.scan(small.primary + small.scatter(photons=64)))


def test_a_correction_of_scatter_that_is_not_there_is_doubted_and_a_table_is_named(case):
    scan = case.scan(case.primary)
    materials = {"water": "water", "table": lambda kev: mass_attenuation("bone", kev)}
    scan = Scan(type(scan.model)(scan.grid, scan.model.channels, materials), scan.data)
    findings = calibrate(scan, scatter={"photons": 64}).findings
    assert "scatter-absent" in codes(findings)
    assert any(
        "'table' has no cross sections" in each.message for each in findings if each.level == "assumption"
    )


def test_a_binned_scan_fits_the_same_object():
    case = Case(rows=13)
    shares = 0.1 * np.linspace(0, 1, 48)
    channels = [replace(each, scatter=shares) for each in case.model.channels]
    data = np.log((1 - shares) * case.primary + shares)
    data[:, 7], data[:, :, :, 20] = np.nan, np.nan
    coarse = binned(
        Scan(case.model.with_channels(channels), data), ImageGrid(16, case.model.grid.width_cm, 2), 30
    )
    assert coarse.data[0].shape == (30, 6, 24)
    assert np.isfinite(coarse.data).all()
    np.testing.assert_allclose(case.read(coarse)[0], case.densities[0], atol=0.04)


def test_a_narrow_strip_of_air_cannot_show_a_shape_and_its_level_decides():
    tight = Case(fill=0.86, centre=(0.02, 0), rows=12)
    assert codes(scatter_warnings(tight.scan(tight.primary + tight.scatter(photons=128)))) == ["scatter"]
    assert not scatter_warnings(tight.scan(tight.primary))
