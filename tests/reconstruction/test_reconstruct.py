import subprocess
import sys

import h5py
import numpy as np
import pytest

import astra_scans
import polyray
from astra_scans import ATTENUATION, DETECTORS, FAN, KEV, PARALLEL, SPECTRA, VIEWS, error

# ASTRA's data are float32, and a fan's rays are placed less exactly still.
TOLERANCE = 5e-3


@pytest.mark.parametrize("beam", [PARALLEL, FAN], ids=["parallel", "fan"])
def test_astra_data_reconstruct_to_their_truth_the_right_way_up(beam):
    result = polyray.reconstruct(astra_scans.scan(beam))
    assert error(result.basis) < TOLERANCE
    assert result.notes == ()
    at_60 = np.array([mu[KEV == 60][0] for mu in ATTENUATION.values()])
    np.testing.assert_allclose(result.vmi[0], np.tensordot(at_60, result.basis, 1), atol=1e-9)
    # NIST: water attenuates 0.2059 cm²/g at 60 keV.
    np.testing.assert_allclose(result.vmi_hu[0], 1000 * (result.vmi[0] / 0.2059 - 1), atol=1.5)


@pytest.mark.parametrize("beam", [PARALLEL, FAN], ids=["parallel", "fan"])
def test_one_percent_of_rays_and_a_whole_detector_dead(beam, tmp_path):
    scan, rng, dead = astra_scans.scan(beam), np.random.default_rng(1), {}
    for name, channel in scan["channels"].items():
        dead[name] = rng.random((VIEWS, DETECTORS)) < 0.01
        dead[name][:, 47] = True
        channel["data"]["file"][dead[name]] = rng.choice([0, -3, np.nan], dead[name].sum())
    result = polyray.reconstruct(scan)
    assert error(result.basis) < 2 * TOLERANCE
    result.save(tmp_path)
    with h5py.File(tmp_path / "images.h5") as file:
        assert file.attrs["missing_rays"] == sum(mask.sum() for mask in dead.values())
        assert f"{dead['low'].sum()} of {VIEWS * DETECTORS} rays" in file.attrs["notes"][0]
        assert "<array channels.low.data.file>" in file.attrs["settings"]
        for name, mask in dead.items():
            np.testing.assert_array_equal(file["missing"][name], mask)
            assert file["missing"][name].attrs["dead_detectors"].tolist() == [47]


def test_an_offset_reversed_detector_with_a_spectrum_per_element():
    scan = astra_scans.scan(FAN, offset_cm=0.7)
    tilt = np.exp(-np.linspace(0, 2, DETECTORS)[:, None] * (40 / KEV) ** 2)
    for name, channel in scan["channels"].items():
        angles = channel["geometry"]["angles_deg"]
        integrals = astra_scans.line_integrals(angles["start"] + angles["step"] * np.arange(VIEWS), FAN, 0.7)
        spectra = SPECTRA[name] * tilt
        channel["data"]["file"] = 1e5 * astra_scans.transmission(integrals, spectra)[:, ::-1]
        channel["spectrum"]["file"] = np.column_stack([KEV, spectra[::-1].T])
        channel["geometry"] |= {"reversed_detector": True, "offset_cm": -0.7}
    assert error(polyray.reconstruct(scan).basis) < TOLERANCE


def test_a_curved_detector_against_rays_traced_one_by_one():
    scan = astra_scans.scan(FAN)
    fan_angles = (np.arange(DETECTORS) - (DETECTORS - 1) / 2) * FAN["pitch_cm"] / FAN["source_to_detector_cm"]
    for name, channel in scan["channels"].items():
        angles = channel["geometry"]["angles_deg"]
        views = np.deg2rad(angles["start"] + angles["step"] * np.arange(VIEWS))
        integrals = astra_scans.arc_integrals(views, fan_angles, FAN["source_to_axis_cm"])
        channel["data"]["file"] = 1e5 * astra_scans.transmission(integrals, SPECTRA[name])
        channel["geometry"]["detector"] = "curved"
    assert error(polyray.reconstruct(scan).basis) < TOLERANCE


def test_divergence_warns_and_stays_finite():
    scan = astra_scans.scan()
    for channel in scan["channels"].values():
        channel["data"]["views"] = {"step": 8}
    with pytest.warns(RuntimeWarning, match="diverged"):
        result = polyray.reconstruct(scan, method="proposed")
    assert result.status == "diverged"
    assert np.isfinite(result.basis).all()


def test_the_public_api_is_small_and_lazy():
    assert polyray.__all__ == ["InputError", "Result", "Scan", "__version__", "reconstruct", "simulate"]
    assert all(getattr(polyray, name) for name in polyray.__all__)
    heavy = (
        "import polyray._cli.commands, sys; print(*{'numpy', 'pydantic', 'numba', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", heavy], text=True).strip() == ""


def test_a_wrongly_described_scan_does_not_pass_for_a_success():
    stretched = astra_scans.scan()
    for channel in stretched["channels"].values():
        channel["geometry"]["pitch_cm"] *= 10
    assert "lengths in mm make densities 10 times too low" in polyray.reconstruct(stretched).warnings[-1]
