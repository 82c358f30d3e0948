import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from polyray._config.physics import MaterialConfig, SpectrumConfig
from polyray.io._physics.source import source_spectra


def test_the_default_tube_is_spekpys():
    spectra = source_spectra(SpectrumConfig(kvp=80, filters_mm={"aluminium": 2.5}))
    np.testing.assert_array_equal(spectra.energies_kev, np.arange(10, 80))
    # The mean energy that SpekPy prints for this tube.
    assert spectra.dense()[0, 0] @ spectra.energies_kev == pytest.approx(42.8958, abs=1e-3)


@pytest.mark.parametrize("kvp", [60.3, 60.7])
def test_any_voltage_lands_on_whole_kev(kvp):
    import spekpy

    fine = spekpy.Spek(kvp=kvp, th=20, dk=0.2).filter("Al", 2)
    spectra = source_spectra(SpectrumConfig(kvp=kvp, anode_angle_deg=20, filters_mm={"Al": 2}))
    assert spectra.dense()[0, 0] @ spectra.energies_kev == pytest.approx(fine.get_emean(), abs=0.03)


def test_a_compound_filters_a_tube():
    plain = source_spectra(SpectrumConfig(kvp=80, filters_mm={"Al": 2.5}, min_kev=60))
    wet = source_spectra(SpectrumConfig(kvp=80, filters_mm={"Al": 2.5, "water": 50}, min_kev=60))
    assert wet.table[0, 0, 0] / plain.table[0, 0, 0] == pytest.approx(np.exp(-5 * 0.2059), rel=1e-3)


def test_filters_apply_to_files(tmp_path):
    (tmp_path / "line.csv").write_text("60,1")
    spectra = source_spectra(SpectrumConfig(file=tmp_path / "line.csv", filters_mm={"Al": 10, "Cu": 1}))
    # NIST's μ/ρ at 60 keV, times the densities.
    assert spectra.table.item() == pytest.approx(np.exp(-0.2778 * 2.699 - 0.1593 * 8.96), rel=2e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"kvp": 5}, "SpekPy's range"),
        ({"kvp": 80000}, "SpekPy's range"),
        ({"kvp": 10, "min_kev": 10}, "min_kev"),
        ({}, "exactly one"),
        ({"kvp": 80, "file": __file__}, "exactly one"),
        ({"kvp": 80, "unit": "eV"}, "only together with 'file'"),
        ({"file": __file__, "anode_angle_deg": 7}, "only together with 'kvp'"),
        ({"kvp": 80, "filters_mm": {"coper": 1}}, "Did you mean 'copper'"),
        ({"kvp": 80, "filters_mm": {"CaCO3": 1}}, "density"),
        ({"kvp": 80, "filters_mm": {"Al": -1}}, "greater than"),
        ({"kvp": 80, "detector": {"thresholds_kev": [50, 20]}}, "must rise"),
        ({"kvp": 80, "detector": {"thresholds_kev": [20, 90]}}, "threshold of 90"),
        ({"kvp": 80, "detector": {"kind": "integrating", "thresholds_kev": [20]}}, "no thresholds"),
        ({"kvp": 80, "detector": {"fwhm_kev": 5}}, "thresholds_kev"),
    ],
)
def test_bad_spectra_fail_at_validation(given, message):
    with pytest.raises(ValidationError, match=message):
        SpectrumConfig.model_validate(given)


def test_short_forms_round_trip_and_list_their_files(tmp_path):
    for name in ("bowtie.csv", "response.csv"):
        (tmp_path / name).touch()
    given = {
        "kvp": 80,
        "bowtie": "bowtie.csv",
        "detector": {"thresholds_kev": [20, 50], "response": "response.csv"},
    }
    config = SpectrumConfig.model_validate(given, context={"folder": tmp_path})
    assert SpectrumConfig.model_validate(config.model_dump(mode="json")) == config
    assert config.files() == [tmp_path / "bowtie.csv", tmp_path / "response.csv"]
    assert config.channels == 2
    assert "string" in MaterialConfig.model_json_schema()["type"]


def test_validation_imports_nothing_slow():
    code = (
        "import sys; from polyray._config.physics import SpectrumConfig as S;"
        "S(kvp=80, filters_mm={'Al': 1});"
        "sys.exit(bool({'spekpy', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", ["molybdenum", "Molybdenum", "MO"])
def test_an_anode_goes_by_its_name_as_a_filter_does(name):
    named, symbol = (source_spectra(SpectrumConfig(kvp=30, target=each)) for each in (name, "Mo"))
    np.testing.assert_array_equal(named.dense(), symbol.dense())


def test_the_key_anode_points_to_target():
    with pytest.raises(ValidationError, match="material is 'target'"):
        SpectrumConfig(kvp=30, anode="Mo")
