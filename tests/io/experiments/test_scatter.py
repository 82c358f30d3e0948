"""Scatter and glare in simulated data."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from polyray._config.workflow import WorkflowConfig
from polyray._snakemake import make_attenuation, make_channels, make_data, make_phantom, make_source
from polyray.io._experiments.simulation import Simulation
from polyray.io._formats.results import opened
from small_studies import DISC, plain

BINS = {"kvp": 120, "filters_mm": {"Al": 2.5}, "detector": {"thresholds_kev": [20, 60]}}


def config_with(**data):
    experiment = {"phantom": "disc", "beam": "fan", "spectra": ["bins"], "views": 12, "data": data}
    return WorkflowConfig.model_validate(
        {"phantoms": {"disc": DISC}, "spectra": {"bins": BINS}, "experiments": {"e": experiment}}
    )


def simulated(**data):
    return Simulation.of(config_with(**data), "e").scan()[0]


def test_glare_goes_into_the_data_and_not_into_the_model():
    clean, scan = np.exp(simulated().data), simulated(glare={"share": 0.1, "width_cm": 3})
    channel = scan.model.channels[0]
    blurred = gaussian_filter1d(clean, 3 / channel.geometry.pitch_cm, mode="nearest")
    np.testing.assert_allclose(np.exp(scan.data), 0.9 * clean + 0.1 * blurred, atol=2e-4)
    assert channel.glare is None


def test_the_stages_of_the_workflow_add_the_same_scatter(tmp_path):
    keys = {"scatter": {"photons": 200, "beam_height_cm": 2}}
    config, phantom = config_with(**keys), tmp_path / "phantom.h5"
    files = {key: tmp_path / f"{key}.h5" for key in ("spectra", "attenuation", "data", "truth")}
    make_phantom(phantom, plain(config.phantoms["disc"]))
    make_source(tmp_path / "tube", plain(config.spectra["bins"]))
    rays = plain({"acquisition": config.experiments["e"].acquisition, "spectra": config.spectra_of("e")})
    make_channels(files["spectra"], phantom, [tmp_path / "tube"], rays)
    tables = plain({"materials": config.materials_of("e"), "vmi_kev": [60]})
    make_attenuation(files["attenuation"], files["spectra"], tables)
    make_data(**files, phantom=phantom, settings={"backend": "numba", "noise": None, "noise_seed": 0})
    with opened(files["data"]) as file:
        data = [group["log_transmission"][()] for group in file["channels"].values()]
    np.testing.assert_allclose(data, simulated(**keys).data, atol=1e-9)
    assert (np.exp(data) - np.exp(simulated().data)).min() > 1e-5
