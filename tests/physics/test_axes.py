"""No axis of a spectrum is guessed from its size."""

from itertools import permutations

import numpy as np
import pytest

from polyray import InputError
from polyray._config.physics import SpectrumConfig
from polyray.geometry import ConeBeam, FanBeam
from polyray.io._physics.detection import detected_spectra
from polyray.io._physics.source import source_spectra
from polyray.operators import Channel
from polyray.physics import Detector, Spectrum, filtered

KEV = np.arange(40.0, 44)
PHOTONS = np.random.default_rng(0).random((4, 4, 4))
DISTANCES = {"source_to_axis_cm": 50, "source_to_detector_cm": 100}


def cone(views=4, rows=4):
    return ConeBeam(np.arange(views), 4, 1.0, rows=rows, **DISTANCES)


def from_library(photons, geometry, axes=None):
    return Channel(geometry, Spectrum(KEV, photons, axes=axes)).spectrum


@pytest.fixture(params=["library", "file"])
def table(request, tmp_path):
    def from_file(photons, geometry, axes=None):
        np.save(tmp_path / "s.npy", photons)
        config = SpectrumConfig(file=tmp_path / "s.npy", energies_kev={"start": 40}, axes=axes)
        return detected_spectra(config, source_spectra(config), geometry)[0]

    return lambda *given: (from_library if request.param == "library" else from_file)(*given).table


def test_as_many_views_as_rows_need_the_axes(table):
    with pytest.raises(InputError, match=r"by view or by row.*`axes`"):
        table(PHOTONS, cone())
    np.testing.assert_array_equal(table(PHOTONS[:, None], cone()), PHOTONS[:, None])


def test_what_fits_in_one_way_needs_none(table):
    np.testing.assert_array_equal(table(PHOTONS, cone(rows=3)), PHOTONS[:, None])
    np.testing.assert_array_equal(table(PHOTONS, cone(views=3)), PHOTONS[None])
    np.testing.assert_array_equal(table(PHOTONS[0], cone()), PHOTONS[None, :1])


@pytest.mark.parametrize(("first", "expected"), [("views", PHOTONS[:, None]), ("rows", PHOTONS[None])])
def test_named_axes_come_in_any_order(table, first, expected):
    for order in permutations(range(3)):
        axes = [(first, "detectors", "energies")[index] for index in order]
        np.testing.assert_array_equal(table(PHOTONS.transpose(order), cone(), axes), expected)


def test_named_axes_are_held_to(table):
    fan = FanBeam(np.arange(4), 4, 1.0, **DISTANCES)
    np.testing.assert_array_equal(table(PHOTONS[0], fan, ["views", "energies"]), PHOTONS[0][:, None])
    for geometry in (fan, cone(rows=3)):
        with pytest.raises(InputError, match="the geometry has"):
            table(PHOTONS, geometry, ["rows", "detectors", "energies"])
    for axes in (["views", "energies"], ["views", "views", "energies"], ["views", "rows", "detectors"]):
        with pytest.raises(InputError, match="axes must name"):
            table(PHOTONS, cone(), axes)


def test_neither_factors_nor_filters_settle_the_axes():
    for factor in ("view_factor", "row_factor"):
        spectrum = filtered(Spectrum(KEV, PHOTONS, **{factor: PHOTONS[0]}), {"Al": 1})
        with pytest.raises(InputError, match="`axes`"):
            Channel(cone(), Detector().signals(spectrum)[0])


def test_two_energies_in_a_row_are_not_read_as_a_column(tmp_path):
    np.save(tmp_path / "s.npy", [[40, 60], [1, 3]])
    with pytest.raises(InputError, match="energies_key"):
        source_spectra(SpectrumConfig(file=tmp_path / "s.npy", photons="lines"))
