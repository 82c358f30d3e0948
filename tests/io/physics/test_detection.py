import math

import numpy as np
import pytest
import xraylib
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from polyray._common.errors import InputError
from polyray._config.physics import SpectrumConfig
from polyray.geometry import ConeBeam, FanBeam, ParallelBeam
from polyray.io._physics.detection import detected_spectra, spectrum_warnings
from polyray.physics import Spectrum

ENERGIES = np.arange(20.0, 101)
FLAT = Spectrum(ENERGIES, np.ones(81))
AT_60 = 40
PARALLEL = ParallelBeam(np.arange(4.0), 3, 5.0)
FAN = FanBeam(np.arange(4.0), 3, 10.0, source_to_axis_cm=50, source_to_detector_cm=100, curved=True)
# NIST's μ/ρ at 60 keV, times the density.
AL_PER_MM, CU_PER_MM = 0.02778 * 2.699, 0.1593 * 8.96


def detect(geometry=PARALLEL, source=FLAT, **options):
    """(channels, detectors or 1, energies)"""
    channels = detected_spectra(SpectrumConfig(kvp=120, **options), source, geometry)
    return np.array([channel.table[0] for channel in channels])


def written(folder, text):
    (folder / "t.txt").write_text(text)
    return str(folder / "t.txt")


def test_counting_and_integrating():
    np.testing.assert_array_equal(detect(), np.ones((1, 1, 81)))
    np.testing.assert_array_equal(detect(detector="integrating")[0, 0], ENERGIES)


def test_absorber():
    signal = detect(detector={"kind": "integrating", "absorber_mm": {"CsI": 0.2}})[0, 0]
    assert signal[AT_60] == pytest.approx(60 * (1 - np.exp(-7.921 * 4.51 * 0.02)), rel=2e-3)


def test_sharp_thresholds_split_the_bin_they_cross():
    low, high = detect(detector={"thresholds_kev": [29.5, 60]})[:, 0]
    assert low.tolist() == [0] * 10 + [1] * 30 + [0.5] + [0] * 40
    assert high.tolist() == [0] * 40 + [0.5] + [1] * 40


def test_gaussian_response():
    low, _ = detect(detector={"thresholds_kev": [50, 65], "fwhm_kev": 10 * 2.35482})[:, 0]
    assert low[AT_60] == pytest.approx((math.erf(1 / 2**0.5) + math.erf(0.5 / 2**0.5)) / 2, rel=1e-3)


@given(st.sets(st.integers(26, 95), min_size=1, max_size=6), st.floats(0, 20))
def test_bins_add_up_to_the_lowest_threshold(thresholds, fwhm):
    bins = detect(detector={"thresholds_kev": [25, *sorted(thresholds)], "fwhm_kev": fwhm})
    np.testing.assert_allclose(
        bins.sum(0), detect(detector={"thresholds_kev": [25], "fwhm_kev": fwhm})[0], atol=1e-14
    )
    assert bins.min() >= 0


@pytest.mark.parametrize("form", ["keV", "", "0", "npy", "xcist"])
def test_tabulated_response(tmp_path, form):
    # Seven photons in ten are recorded at their energy, and two at 10 keV.
    incident, recorded = np.arange(20.0, 101), np.arange(5.0, 111)
    counts = 0.7 * (recorded == incident[:, None]) + 0.2 * (recorded == 10)
    bordered = np.vstack([[0, *recorded], np.column_stack([incident, counts])])
    if form == "npy":
        np.save(path := tmp_path / "r.npy", bordered)
    elif form == "xcist":
        savemat(path := tmp_path / "r.mat", {"Evec0": incident, "Dvec0": recorded, "res_mat": counts})
    else:
        path = written(tmp_path, form + "\n".join(",".join(f"{x:g}" for x in row) for row in bordered)[1:])
    low, high = detect(detector={"thresholds_kev": [8, 59.5], "response": {"file": path}})[:, 0]
    np.testing.assert_allclose(low, 0.2 + 0.7 * (ENERGIES < 60))
    np.testing.assert_allclose(high, 0.7 * (ENERGIES >= 60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,30,40\n30,1,0\n40,0,1", "covers 25 to 45 keV"),
        ("0,30,90\n30,1,1\n90,0,1", "transposed"),
        ("1,0,0\n0,1,0\n0,0,1", "rising"),
        ("0,30,90\n30,1,0\n90,-1,1", "negative"),
    ],
)
def test_bad_responses_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"t\.txt.*{message}"):
        detect(detector={"thresholds_kev": [25], "response": written(tmp_path, text)})


def test_a_bin_without_photons_is_named():
    with pytest.raises(InputError, match=r"bin from 110 keV.*empty"):
        detect(detector={"thresholds_kev": [20, 110]})


@pytest.mark.parametrize(
    ("text", "options", "geometry"),
    [
        ("axis_cm,Al_mm\n-10,8\n0,0\n10,4", {}, PARALLEL),
        ("detector (cm);Aluminium thickness (cm)\n20;0,4\n0;0\n-20;0,8", {}, FAN),
        ("fan_angle_deg,Al [mm]\n-11.45916,8\n0,0\n11.45916,4", {}, FAN),
        ("-0.2 8\n0 0\n0.2 4", {"position": "fan_angle_rad", "materials": ["Al"], "unit": "mm"}, FAN),
        ("rad,Al_mm\n-0.2,8\n0,0\n0.2,4", {"source_to_axis_cm": 5 / np.sin(0.1)}, PARALLEL),
        ("# angle, cm of al, graphite, cu, ti\n-0.2 0.8 0 0 0\n0 0 0 0 0\n0.2 0.4 0 0 0", {}, FAN),
        ("AL_MM,AXIS_CM\n8,-10\n0,0\n4,10", {}, PARALLEL),
        ("Al_mm\n4\n0\n2", {}, PARALLEL),
        ("Al (mm)\n4,0\n0,0\n2,0", {}, PARALLEL),
    ],
)
def test_bowtie_forms(tmp_path, text, options, geometry):
    signal = detect(geometry, bowtie={"file": written(tmp_path, text), **options})[0, :, AT_60]
    np.testing.assert_allclose(-np.log(signal), AL_PER_MM * np.array([4, 0, 2]), 1e-3, 1e-12)


def test_bowtie_layers_add(tmp_path):
    signal = detect(bowtie=written(tmp_path, "axis_cm,Al_mm,Cu_cm\n-5,2,0.1\n5,2,0.1"))[0, :, AT_60]
    np.testing.assert_allclose(-np.log(signal), 2 * AL_PER_MM + CU_PER_MM, 1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-9,1\n9,1", "`position`"),
        ("axis_cm,mm\n-9,1\n9,1", "`materials`"),
        ("axis_cm,Al\n-9,1\n9,1", "`unit`"),
        ("axis_cm,Al_mm\n-1,1\n1,1", "rays span -5 to 5"),
        ("axis_cm,Al_mm\n-9,-1\n9,1", "negative"),
        ("rad,Al_mm\n-1,1\n1,1", "source_to_axis_cm"),
        ("Al_mm\n1\n2", "2 thicknesses.*3 detectors"),
    ],
)
def test_bad_bowties_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"t\.txt.*{message}"):
        detect(bowtie=written(tmp_path, text))


@pytest.mark.parametrize(("shape", "message"), [((1, 2), r"\(1, 2\).*\(4, 3\).*`key`"), ((3, 4), "swapped")])
def test_spectra_must_fit_the_geometry(shape, message):
    with pytest.raises(InputError, match=message):
        detect(source=Spectrum(ENERGIES, np.ones((*shape, 81)), np.ones((1, 81))))


def test_xcist_samples(samples):
    signal = detect(FAN, bowtie=str(samples / "xcist/bowtie_medium.txt"))[0, :, AT_60]
    angles, al_cm = np.loadtxt(samples / "xcist/bowtie_medium.txt").T[:2]
    np.testing.assert_allclose(
        -np.log(signal), 10 * AL_PER_MM * np.interp([-0.1, 0, 0.1], angles, al_cm), 1e-3
    )

    path = samples / "xcist/PC_spectral_response_CZT0.25x0.25x1.6.mat"
    low, _ = detect(detector={"thresholds_kev": [20, 50], "response": str(path)})[:, 0]
    assert low[AT_60] == pytest.approx(loadmat(path)["res_mat"][59:61, 20:50].sum() / 2)


@pytest.mark.parametrize("suffix", ["npy", "csv", "mat"])
def test_response_without_labels(tmp_path, suffix):
    counts, path = 0.7 * np.eye(81) + 0.2 * np.eye(81, k=-10), tmp_path / f"r.{suffix}"
    keys = {"energies_kev": {"start": 20}}
    if suffix == "mat":
        savemat(path, {"R": counts, "E": ENERGIES})
        keys = {"key": "R", "energies_key": "E"}
    elif suffix == "csv":
        np.savetxt(path, counts[:, 5:], delimiter=",")
        keys |= {"recorded_kev": {"start": 25}}
    else:
        np.save(path, counts)
    _, high = detect(detector={"thresholds_kev": [30, 59.5], "response": {"file": path, **keys}})[:, 0]
    np.testing.assert_allclose(high, 0.7 * (ENERGIES >= 60) + 0.2 * (ENERGIES >= 70))
    with pytest.raises(InputError, match="energies_kev"):
        detect(detector={"thresholds_kev": [30], "response": {"file": path, "key": keys.get("key")}})


def test_an_xcist_response_asks_for_its_sensor(tmp_path):
    path = tmp_path / "PC_spectral_response_CZT0.25x0.25x1.6.mat"
    savemat(path, {"Evec0": ENERGIES, "Dvec0": ENERGIES, "res_mat": np.eye(81)})
    detector = {"thresholds_kev": [30], "response": {"file": path}}
    (warning,) = spectrum_warnings(SpectrumConfig(energy_kev=60, detector=detector))
    assert "absorber_mm: {CZT: 1.6}" in warning
    assert not spectrum_warnings(
        SpectrumConfig(energy_kev=60, detector=detector | {"absorber_mm": {"CZT": 1.6}})
    )


def test_sensor_and_bowtie_of_own_materials(tmp_path):
    per_gram = xraylib.CS_Total_CP("Lu2SiO5", 60)
    signal = detect(detector={"absorber_mm": {"Lu2SiO5": {"mm": 0.1, "density": 7.4}}})[0, 0, AT_60]
    assert signal == pytest.approx(1 - np.exp(-per_gram * 7.4 * 0.01))
    materials = {"lso": {"compound": "Lu2SiO5", "density": 3}}
    signal = detect(bowtie=written(tmp_path, "lso_mm\n1\n0\n2"), materials=materials)[0, :, AT_60]
    np.testing.assert_allclose(-np.log(signal), per_gram * 3 * np.array([0.1, 0, 0.2]))


@pytest.mark.parametrize("shape", [(3,), (1, 3)])
def test_bowtie_from_an_array(tmp_path, shape):
    np.save(tmp_path / "b.npy", np.reshape([4, 0, 2], shape))
    signal = detect(bowtie={"file": tmp_path / "b.npy", "materials": ["Al"], "unit": "mm"})[0, :, AT_60]
    np.testing.assert_allclose(-np.log(signal), AL_PER_MM * np.array([4, 0, 2]), 1e-3)


def test_bowtie_in_the_config():
    signal = detect(bowtie={"table": {"Al_mm": [8, 0, 4], "axis_cm": [-10, 0, 10]}})[0, :, AT_60]
    np.testing.assert_allclose(-np.log(signal), AL_PER_MM * np.array([4, 0, 2]), 1e-3)
    with pytest.raises(ValueError, match="one length"):
        detect(bowtie={"table": {"Al_mm": [8, 0], "axis_cm": [-10, 0, 10]}})


def test_a_cones_spectra_vary_along_rows_and_detectors():
    cone = ConeBeam(
        np.arange(4.0), 3, 10.0, rows=2, row_offset_cm=5, source_to_axis_cm=50, source_to_detector_cm=100
    )
    tables = {
        "heel": {"table": {"detector_cm": [0, 20], "Cu_mm": [0, 2]}},
        "bowtie": {"table": {"detector_cm": [-10, 10], "Al_mm": [0, 4]}},
    }
    by_ray = np.arange(1.0, 7).reshape(2, 3)
    source = Spectrum(ENERGIES, by_ray[..., None] * np.ones(81))
    (spectrum,) = detected_spectra(SpectrumConfig(kvp=120, **tables), source, cone)
    expected = CU_PER_MM * np.array([[0], [1]]) + AL_PER_MM * np.array([0, 2, 4])
    np.testing.assert_allclose(np.log(by_ray / spectrum.photons[..., AT_60]), expected, rtol=2e-3)
    with pytest.raises(InputError, match="needs a cone beam"):
        detect(FAN, heel=tables["heel"])
    with pytest.raises(InputError, match=r"\(1, 5, 3\).*\(4, 2, 3\)"):
        detect(cone, Spectrum(ENERGIES, np.ones((5, 3, 81))))
