"""Other anodes, soft tubes and K-edges, against SpekPy's bins of 0.05 keV."""

import numpy as np
import pytest
import spekpy

from polyray import InputError
from polyray.physics import Detector, mass_attenuation, tube_spectrum
from polyray.physics._attenuation import Tabulated, absorption_edges


def fine(kvp, filters_mm, **keys):
    tube = spekpy.Spek(kvp=kvp, dk=0.05, **keys)
    tube.multi_filter(list(filters_mm.items()))
    return tube.get_spectrum()


def log_transmission(kev, photons, materials):
    attenuation = np.array([mass_attenuation(name, kev) for name in materials])
    return lambda paths: np.log(np.exp(-np.atleast_1d(paths) @ attenuation) @ photons / photons.sum())


@pytest.mark.parametrize(("kvp", "target", "um"), [(30, "Rh", None), (20, "Cu", 8)])
def test_other_anodes_attenuate_as_on_fine_bins(kvp, target, um):
    spectrum = tube_spectrum(kvp, {"Be": 0.5}, min_kev=None, target=target, transmission_um=um)
    found = log_transmission(spectrum.energies_kev, spectrum.photons, ["water"])
    expected = log_transmission(*fine(kvp, {"Be": 0.5}, targ=target, trans=bool(um), thick=um), ["water"])
    for cm in (0.1, 0.5, 2):
        assert found(cm) == pytest.approx(expected(cm), rel=0.01)


def test_a_filters_edge_splits_its_bin():
    spectrum = tube_spectrum(45, {"Sn": 0.1}, edges_of=[])
    kev, photons = fine(45, {"Sn": 0.1})
    below, above = np.flatnonzero(spectrum.energies_kev % 1)
    np.testing.assert_allclose(spectrum.energies_kev[[below, above]], [28.85, 29.35], atol=1e-3)
    assert spectrum.photons[:above].sum() == pytest.approx(photons[kev < 29.2].sum() * 0.05, rel=3e-3)
    # A threshold on the edge then parts the two exactly.
    low, _ = Detector(thresholds_kev=[5, 29.2001]).signals(spectrum)
    assert low.photons.sum() == pytest.approx(spectrum.photons[:above].sum(), rel=1e-9)


def test_a_filtered_tube_without_an_edge_in_its_beam_keeps_its_bins():
    plain = tube_spectrum(80, {"Al": 2.5, "Cu": 0.1})
    same = tube_spectrum(80, {"Al": 2.5, "Cu": 0.1}, min_kev=None, edges_of=["bone", "blood", "lead"])
    np.testing.assert_array_equal([same.energies_kev, same.photons], [plain.energies_kev, plain.photons])


def test_the_default_says_when_it_drops_photons(recwarn):
    tube_spectrum(30, {"Be": 0.5}, target="Cu", min_kev=10)
    assert not recwarn
    with pytest.warns(UserWarning, match="min_kev=None"):
        assert tube_spectrum(30, {"Be": 0.5}, target="Cu").energies_kev[0] == 10


def test_edges_come_from_elements_and_tables_but_not_from_traces():
    table = Tabulated(np.array([20, 37.44, 37.44, 90]), np.array([29, 5.5, 29, 3]))
    assert absorption_edges([table, {"water": 0.999, "I": 0.001}, np.sqrt]) == [
        37.44,
        pytest.approx(33.17, 1e-4),
    ]
    assert max(absorption_edges(["soft tissue"])) < 5


@pytest.mark.parametrize(
    ("named", "keys"),
    [
        ("target", {"target": "Pb"}),
        ("target", {"target": ["Mo"]}),
        ("kvp.*50 kV for Mo", {"target": "Mo"}),
        ("transmission_um", {"transmission_um": 0}),
        ("anode_angle_deg", {"transmission_um": 5, "anode_angle_deg": 20}),
        ("edges_of", {"edges_of": "iodine"}),
        ("edges_of.*iodine", {"edges_of": ["iodin"]}),
        ("min_kev", {"min_kev": 0}),
    ],
)
def test_a_mistake_names_its_argument(named, keys):
    with pytest.raises(InputError, match=named):
        tube_spectrum(80, {"Al": 2.5}, **keys)
