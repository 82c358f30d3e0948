"""Detectors and filters as a notebook states them."""

import numpy as np
import pytest

from polyray import InputError
from polyray.physics import Detector, Spectrum, filtered, tube_spectrum

KEV = np.arange(20.0, 101)
FLAT, AT_60 = Spectrum(KEV, np.ones(81)), 40


def test_a_panel_behind_a_bowtie():
    behind = filtered(FLAT, {"Al": np.array([4, 0, 2]), "Cu": 0.1})
    (signal,) = Detector("integrating", {"CsI": {"mm": 0.2, "density": 4}}).signals(behind)
    # NIST's μ/ρ at 60 keV, times the densities.
    passed = np.exp(-0.2778 * 2.699 * np.array([0.4, 0, 0.2]) - 1.593 * 8.96 * 0.01)
    np.testing.assert_allclose(signal.photons[:, AT_60], passed * 60 * (1 - np.exp(-7.921 * 0.08)), 2e-3)


def test_energy_bins_share_the_photons_above_the_first_threshold():
    low, high = Detector(thresholds_kev=np.array([29.5, 60.5])).signals(FLAT)
    assert (low.photons.sum(), high.photons.sum()) == (31, 40)


def test_a_layer_may_be_any_material():
    layer = {"mm": 5, "density": 2, "material": lambda kev: 30 / kev}
    np.testing.assert_allclose(filtered(FLAT, {"mine": layer}).photons, np.exp(-30 / KEV))


@pytest.mark.parametrize(
    ("named", "mistake"),
    [
        ("kind", lambda: Detector("panel")),
        ("absorber_mm", lambda: Detector(absorber_mm="CsI")),
        ("absorber_mm", lambda: Detector(absorber_mm={"CsI": [1, 2]})),
        ("absorber_mm.*density", lambda: Detector(absorber_mm={"Lu2SiO5": 1})),
        ("absorber_mm", lambda: Detector(absorber_mm={"CsI": 0}).signals(FLAT)),
        ("thresholds_kev", lambda: Detector(thresholds_kev=[50, 20])),
        ("thresholds_kev", lambda: Detector(thresholds_kev=[])),
        ("thresholds_kev", lambda: Detector("integrating", thresholds_kev=[20])),
        ("thresholds_kev", lambda: Detector(thresholds_kev=[20, 200]).signals(FLAT)),
        ("fwhm_kev", lambda: Detector(fwhm_kev=5)),
        ("fwhm_kev", lambda: Detector(thresholds_kev=[20], fwhm_kev=-1)),
        ("spectrum", lambda: Detector().signals(KEV)),
        ("spectrum", lambda: filtered({"Al": 1}, FLAT)),
        ("filters_mm", lambda: filtered(FLAT, {"Al": [1, -1]})),
        ("filters_mm", lambda: filtered(FLAT, {"Al": True})),
        ("filters_mm", lambda: filtered(FLAT, {"Al": {"mm": 1}})),
        ("filters_mm", lambda: filtered(FLAT, {"Al": np.ones((2, 2))})),
        ("filters_mm", lambda: filtered(FLAT, {"Al": [1, 2], "Cu": [1, 2, 3]})),
        ("filters_mm", lambda: filtered(filtered(FLAT, {"Al": [1, 2]}), {"Cu": [1, 2, 3]})),
        ("filters_mm", lambda: tube_spectrum(80, {"Al": [1, 2]})),
    ],
)
def test_a_mistake_names_its_argument(named, mistake):
    with pytest.raises(InputError, match=named):
        mistake()
