"""Scans of soft tubes, other anodes and K-edges. The data are exact chords in SpekPy's bins of 0.05 keV."""

from functools import cache

import numpy as np
import pytest
import spekpy
import xraylib

import chords
import polyray
from polyray.io import load_scan
from polyray.io._formats.results import read_images

PANEL = {"kind": "integrating", "absorber_mm": {"CsI": 0.4}}
SOFT, MOLYBDENUM = (
    {"kvp": 35, "filters_mm": {"Be": 0.25}},
    {"kvp": 30, "target": "Mo", "filters_mm": {"Al": 0.3}},
)
PAIR = [{"kvp": 65, "filters_mm": {"Al": 2}}, {"kvp": 100, "filters_mm": {"Cu": 1.5}}]
WATER, VIAL = ((-0.2, -0.1), 0.1), ((0.15, 0.1), 0.07)


def per_gram(formula, kev):
    return np.array([xraylib.CS_Total_CP(formula, each) for each in kev])


@cache
def bare_tube(kvp, target):
    return spekpy.Spek(kvp=kvp, targ=target, dk=0.05)


def recorded(stated):
    if "kvp" not in stated:
        return np.array([stated["energy_kev"]]), np.ones(1)
    tube = spekpy.Spek.clone(bare_tube(stated["kvp"], stated.get("target", "W")))
    kev, photons = tube.multi_filter(list(stated["filters_mm"].items())).get_spectrum()
    signal = photons * kev * -np.expm1(-per_gram("CsI", kev) * 4.51 * 0.04)
    return kev, signal / signal.sum()


def description(spectra, width_cm, agent=None):
    """A disc of water, with a vial of 20 mg/ml of the agent."""
    angles, places = np.deg2rad(np.arange(60) * 3)[:, None], (np.arange(72) - 35.5) / 48
    discs = {"H2O": (0.01, 0, 0.43, 1)} | ({agent: (*VIAL[0], 0.14, 0.02)} if agent else {})
    paths = [
        2
        * density
        * np.sqrt(np.maximum(radius**2 - (places - x * np.cos(angles) - y * np.sin(angles)) ** 2, 0))
        for x, y, radius, density in discs.values()
    ]
    channels = {}
    for index, stated in enumerate(spectra):
        kev, signal = recorded(stated)
        table = np.array([per_gram(formula, kev) for formula in discs])
        channels[f"beam{index}"] = {
            "data": {
                "file": np.exp(-width_cm * np.stack(paths, -1) @ table) @ signal,
                "values": "transmission",
            },
            "spectrum": stated | {"detector": PANEL},
            "geometry": {"beam": "parallel", "angles_deg": {"step": 3}, "pitch_cm": width_cm / 48},
        }
    materials = {"water": "water"} | ({"agent": agent} if agent else {})
    image = {"pixels": 40, "width_cm": width_cm}
    return {"image": image, "materials": materials, "channels": channels, "iterations": 12}


def densities(scan, region):
    return chords.region_mean(polyray.reconstruct(scan).basis, 1, *region)


def with_keys(scan, **keys):
    channels = {name: each | {"spectrum": each["spectrum"] | keys} for name, each in scan["channels"].items()}
    return scan | {"channels": channels}


def soft_findings(scan):
    return [each.message for each in load_scan(scan).findings if each.code == "soft-photons"]


@pytest.mark.parametrize(("stated", "width_cm"), [(SOFT, 0.5), (MOLYBDENUM, 2), ({"energy_kev": 8.4}, 0.3)])
def test_water_reads_1_in_a_soft_beam(stated, width_cm):
    scan = description([stated], width_cm)
    assert densities(scan, WATER)[0] == pytest.approx(1, abs=0.01)
    assert not soft_findings(scan)


def test_a_limit_that_the_user_set_holds():
    scan = with_keys(description([SOFT], 0.5), min_kev=10)
    assert load_scan(scan).model.energies_kev[0] == 10
    assert densities(scan, WATER)[0] > 1.2


def test_a_table_that_ends_above_the_soft_photons_still_works_and_warns():
    kev = np.arange(8.0, 40)
    scan = description([SOFT], 0.5) | {"materials": {"water": {"file": np.c_[kev, per_gram("H2O", kev)]}}}
    assert load_scan(scan).model.energies_kev[0] == 8.25
    assert "below 8 keV" in soft_findings(scan)[0]


def test_a_files_soft_photons_count_but_may_be_noise():
    scan = description([SOFT], 0.5)
    scan["channels"]["beam0"]["spectrum"] = {"file": np.c_[np.arange(3, 30), np.ones(27)]}
    assert load_scan(scan).model.energies_kev[0] == 3
    assert "min_kev" in soft_findings(scan)[0]
    assert not soft_findings(with_keys(scan, min_kev=3))


@pytest.mark.parametrize("agent", ["I", "Gd"])
def test_a_contrast_agent_reads_true(agent):
    assert 1000 * densities(description(PAIR, 3.5, agent), VIAL)[1] == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("form", ["energy_kev", "row", "lines"])
def test_lines_stay_on_their_side_of_an_edge(form):
    scan = description([{"energy_kev": 33.0}, {"energy_kev": 33.3}], 3.5, "I")
    for channel in scan["channels"].values():
        kev = channel["spectrum"]["energy_kev"]
        lines = {"file": np.array([[kev, 1], [50, 0], [70, 0]]), "photons": "lines"}
        row = {"file": np.ones(1), "energies_kev": {"start": kev}}
        channel["spectrum"] = {"energy_kev": channel["spectrum"], "row": row, "lines": lines}[form]
    assert load_scan(scan).model.energies_kev.tolist() == [33, 33.3]


@pytest.mark.parametrize(("spectra", "width_cm", "agent"), [([SOFT], 0.5, None), (PAIR, 3.5, "Gd")])
def test_a_calibrated_description_gives_the_same_images(tmp_path, spectra, width_cm, agent):
    # A filter that is not there gives the fit something to do. Its edge must outlive it in the file.
    scan = description(spectra, width_cm, agent)
    scan["channels"]["beam0"]["spectrum"]["filters_mm"] = spectra[0]["filters_mm"] | {"Mo": 0.003}
    region = {
        "centre_cm": [-0.2 * width_cm, -0.1 * width_cm],
        "radius_cm": 0.1 * width_cm,
        "density": {"water": 1},
    }
    result = polyray.reconstruct(scan | {"calibrate": {"spectra": {"regions": [region]}}})
    # Water alone does not pin down a pair that hardly separates it from gadolinium.
    assert any("did not settle" in each for each in result.notes) == bool(agent)
    result.save(tmp_path)
    assert "split_bins" in (tmp_path / "calibrated.yaml").read_text()
    np.testing.assert_allclose(
        polyray.reconstruct(tmp_path / "calibrated.yaml").basis, result.basis, atol=1e-8
    )


def test_a_simulated_example_with_iodine_is_described_as_it_was_made(tmp_path):
    (tmp_path / "vial.csv").write_text(
        "material,density,x_cm,y_cm,a_cm,b_cm\nwater,1,0,0,4,4\niodine,0.02,1,0,1,1\n"
    )
    path = polyray.simulate(tmp_path / "scan", phantom=str(tmp_path / "vial.csv"), pixels=16, photons=0)
    scan, truth = load_scan(path), read_images(path.with_name("truth.h5"))
    np.testing.assert_allclose(scan.model(truth.basis), scan.data, atol=1e-9)
