import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import chords
from polyray import InputError
from polyray._common.settings import validated
from polyray._config.workflow import WorkflowConfig
from polyray._workflow.attenuation import make_attenuation
from polyray._workflow.channels import make_channels
from polyray._workflow.phantom import make_phantom
from polyray._workflow.reconstruct import make_reconstruction
from polyray._workflow.simulate import make_data
from polyray._workflow.tube import make_source
from polyray.io._experiments.simulation import Simulation
from polyray.io._formats.results import read_images
from polyray.io._formats.stored import read_channels, read_scan
from polyray.io._sizes import experiment_sizes
from small_studies import plain

BALL = {"material": "water", "density": 1, "radius_cm": 4, "centre_cm": [0, 0, 0]}
BEAD = {"material": "bone", "density": 1.5, "radius_cm": 1.5, "centre_cm": [1, 0, 1], "replace": True}
VOLUME = {"source": "ellipses", "pixels": 16, "slices": 14, "width_cm": 10, "ellipses": [BALL, BEAD]}
SLICE = {"source": "forbild", "pixels": 16, "width_cm": 10}


def checked(phantom, *experiments, **sections):
    named = {f"e{index}": {"phantom": "p"} | keys for index, keys in enumerate(experiments)}
    config = validated(
        WorkflowConfig, {"phantoms": {"p": phantom}, "experiments": named} | sections, origin="config"
    )
    experiment_sizes(config)
    return config


def test_a_volume_passes_through_the_jobs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heel = {"table": {"fan_angle_deg": [-20, 20], "Al_mm": [3, 0]}}
    spectra = {}
    for name, kvp in (("low", 80), ("high", 140)):
        np.savetxt(f"{name}.csv", np.column_stack([chords.KEV, chords.tube(kvp, 2.5, kvp > 100)]))
        spectra[name] = {"file": f"{name}.csv", "heel": heel}
    keys = {
        "beam": "cone",
        "source_to_axis_cm": 60,
        "row_offset_cm": 0.3,
        "tilt_deg": 1,
        "ray_dependence": True,
    }
    config = checked(VOLUME, keys, spectra=spectra)
    experiment, files = config.experiments["e0"], {"spectra": "spectra.h5", "attenuation": "attenuation.h5"}
    make_phantom("phantom.h5", plain(config.phantoms["p"]))
    for name in spectra:
        make_source(f"{name}.h5", plain(config.spectra[name]))
    settings = plain({"acquisition": experiment.acquisition, "spectra": config.spectra})
    make_channels("spectra.h5", "phantom.h5", ["high.h5", "low.h5"], settings)
    make_attenuation(
        "attenuation.h5", "spectra.h5", plain({"materials": config.materials_of("e0"), "vmi_kev": [60]})
    )
    files |= {"data": "data.h5", "truth": "truth.h5"}
    make_data(**files, phantom="phantom.h5", settings={"backend": "numba", "noise": None, "noise_seed": 0})
    settings = {"backend": "numba", "method": "raywise", "iterations": 15}
    make_reconstruction(**files, images="images.h5", metrics="metrics.csv", settings=settings)

    scan, phantom = Simulation.of(config, "e0").scan()
    assert [each.geometry for each in read_channels("spectra.h5")] == [
        each.geometry for each in scan.model.channels
    ]
    assert_allclose(read_scan("data.h5", scan.model).data, scan.data, atol=1e-5)
    assert experiment_sizes(config)["e0"].rays == sum(g.size for g in scan.data)
    images = read_images("images.h5")
    # So few rays leave single voxels at the edges undetermined.
    assert np.linalg.norm(images.basis - phantom.basis) < 0.1 * np.linalg.norm(phantom.basis)
    assert images.vmi_hu[0, 4, 8, 5] == pytest.approx(0, abs=10)
    assert images.covered[1:-1].all()
    with h5py.File("data.h5") as file:
        assert file.attrs["format_version"] == 2


def test_the_beam_and_the_phantom_follow_each_other():
    assert checked(VOLUME).experiments["p"].beam == "cone"
    assert checked(VOLUME, {"preset": "dual-source"}).experiments["e0"].beam == "cone"
    assert experiment_sizes(checked(SLICE, {"beam": "cone"}))["e0"].slices == 16
    assert experiment_sizes(checked(SLICE, {"beam": "fan"}))["e0"].slices is None


@pytest.mark.parametrize(
    ("phantom", "experiments", "message"),
    [
        (VOLUME, [{"beam": "fan"}], "is a volume, so it needs 'beam: cone'"),
        (SLICE, [{"beam": "cone"}, {}], "a phantom of its own"),
        (SLICE, [{"beam": "fan", "rows": 8}], "'rows' is for a cone beam"),
        (SLICE, [{"beam": "cone", "channels": {"low": {"beam": "fan"}}}], "cannot be mixed"),
        (VOLUME, [{"beam": "cone", "row_offset_cm": 50}], "past the volume"),
        (VOLUME, [{"beam": "cone", "rows": 30000, "views": 30000}], "limit"),
    ],
)
def test_mismatches_stop_the_run_before_any_job(phantom, experiments, message):
    with pytest.raises(InputError, match=message):
        checked(phantom, *experiments)
