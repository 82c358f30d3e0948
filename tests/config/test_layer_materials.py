import numpy as np
import pytest
import xraylib
from numpy.testing import assert_allclose
from pydantic import ValidationError

from polyray._config.layer_materials import scan_with_layers, workflow_with_layers
from polyray._config.physics import SpectrumConfig
from polyray.io._physics.source import source_spectra

CARBON = {"compound": "C", "density": 1.6}


@pytest.fixture
def grams_per_cm2(tmp_path):
    """The mass of carbon in a spectrum's filters, as a job finds it."""
    (tmp_path / "line.csv").write_text("60,1")

    def measured(spectrum):
        config = SpectrumConfig.model_validate({"file": tmp_path / "line.csv"} | spectrum)
        reloaded = SpectrumConfig.model_validate(config.model_dump(mode="json"))
        return -np.log(source_spectra(reloaded).table.item()) / xraylib.CS_Total(6, 60)

    return measured


@pytest.mark.parametrize(
    ("materials", "filters_mm", "density"),
    [
        ({}, {"C": 10}, 2.0),
        ({}, {"C": {"mm": 10, "density": 1.6}}, 1.6),
        ({"fibre": CARBON}, {"fibre": 10}, 1.6),
        ({"C": CARBON}, {"C": 10}, 1.6),
        ({"C": CARBON}, {"C": {"mm": 10, "density": 3.5}}, 3.5),
        ({"window": "graphite"}, {"window": 10}, 1.7),
        ({"C": "water"}, {"C": 10}, 2.0),
        ({"soot": {"mass_fractions": {"C": 1}, "density": 0.4}}, {"soot": 10}, 0.4),
    ],
)
def test_a_filter_has_the_density_that_is_meant(grams_per_cm2, materials, filters_mm, density):
    spectrum = {"filters_mm": filters_mm}
    spectra = {"spectra": {"a": spectrum}}
    workflow = workflow_with_layers({"materials": materials, "studies": spectra} | spectra)
    scan = scan_with_layers({"materials": materials, "channels": {"a": {"spectrum": spectrum}}})
    for found in (
        workflow["spectra"]["a"],
        workflow["studies"]["spectra"]["a"],
        scan["channels"]["a"]["spectrum"],
    ):
        assert_allclose(grams_per_cm2(found), density)


def test_a_scans_layer_is_no_basis_material_unless_it_is_needed():
    def basis(**materials):
        channels = {"a": {"spectrum": {"detector": {"absorber_mm": {"fibre": 1}}}}}
        return list(scan_with_layers({"materials": materials, "channels": channels})["materials"])

    assert basis(water="water", fibre=CARBON, bone="bone") == ["water", "bone"]
    assert basis(water="water", fibre=CARBON) == ["water", "fibre"]
    assert basis(water="water", fibre="graphite", bone="bone") == ["water", "fibre", "bone"]


@pytest.mark.parametrize(
    ("spectrum", "message"),
    [
        ({"filters_mm": {"Lu2SiO5": 1}}, "filters_mm: the density of 'Lu2SiO5' is not known.*density: "),
        ({"filters_mm": {"x": 1}, "materials": {"x": "Lu2SiO5"}}, "'x'.*needs a `density`"),
        ({"filters_mm": {"C": {"mm": 1}}}, "give a thickness, or"),
        ({"filters_mm": {"C": {"mm": 1, "density": 1600}}}, "less than or equal to 23"),
        ({"filters_mm": {"C": {"mm": 1, "density": 1}}, "materials": {"C": CARBON}}, "two densities"),
    ],
)
def test_unusable_layers(spectrum, message):
    with pytest.raises(ValidationError, match=message):
        SpectrumConfig.model_validate({"kvp": 80} | spectrum)
