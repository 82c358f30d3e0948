import numpy as np
import pytest
import xraylib
import yaml
from typer.testing import CliRunner

import chords
from polyray._cli.commands import app
from polyray.geometry import ImageGrid, ParallelBeam
from polyray.operators import Channel, ForwardModel
from polyray.physics import Detector, Spectrum
from polyray.physics._planning import Cylinder, Exposure, best_exposures, region_noise
from polyray.solvers import solve

PANEL = {"kind": "integrating", "absorber_mm": {"CsI": 0.4}}


def plan(folder, *options, spectra=None, materials=("water", "bone"), **keys):
    channels = {}
    for name, photons in (spectra or {"low": chords.tube(80), "high": chords.tube(140, cu_mm=1)}).items():
        np.savetxt(folder / f"{name}.csv", np.column_stack([chords.KEV, photons]), delimiter=",")
        spectrum = {"file": f"{name}.csv", "photons": "lines", "detector": PANEL}
        channels[name] = {"spectrum": spectrum, "data": {"file": "absent.npy", "flat": "FILL_IN"}} | keys
    description = {"materials": {name: name for name in materials}, "channels": channels, "image": "FILL_IN"}
    (folder / "scan.yaml").write_text(yaml.safe_dump(description, sort_keys=False))
    result = CliRunner().invoke(app, ["plan", str(folder / "scan.yaml"), *options])
    assert not isinstance(result.exception, Exception), result.exception
    return result.output


def water_noise(output, row="none"):
    return float(next(line for line in output.splitlines() if line.startswith(row)).split()[1])


def test_an_unfinished_description_is_planned_and_noise_falls_with_the_root_of_the_dose(tmp_path):
    low, high = (plan(tmp_path, "--size-cm", "20", "--dose-mgy", dose) for dose in ("1", "100"))
    assert "can tell water from bone" in low and "about 100 mGy" in high
    assert water_noise(low) == pytest.approx(10 * water_noise(high))
    assert water_noise(low, "filters") < water_noise(low)


def test_the_description_gives_photons_views_and_rays(tmp_path):
    geometry = chords.FAN | {"angles_deg": {"start": "FILL_IN", "step": 0.5}}
    output = plan(tmp_path, "--size-cm", "9", geometry=geometry, data={"flat": "3e4", "dark": 1e4})
    assert "'low': 720 views, 2e+04 photons in a ray of 0.15 x 0.15 cm" in output


def test_inseparable_spectra_are_named_and_mended(tmp_path):
    spectra = {"low": chords.tube(50, al_mm=0.5), "high": chords.tube(90, al_mm=0, cu_mm=0.5)}
    output = plan(tmp_path, "--size-cm", "3", spectra=spectra, materials=("water", "iodine"))
    assert "CANNOT tell water from iodine" in output and water_noise(output, "filters") > 0


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        ("", {}, "--size-cm"),
        ("--size-cm nan", {}, "size_cm"),
        ("--size-cm 2 --region-cm 3", {}, "--region-cm"),
        ("--size-cm 2 --material wood", {}, "one of water, bone"),
        ("--size-cm 2", {"spectrum": {"kvp": "FILL_IN"}}, "channels.low.spectrum.kvp"),
        ("--size-cm 2", {"bin": 1}, "no bin 1"),
        ("--size-cm 2", {"materials": ("water", "bone", "iodine")}, "3 materials need"),
    ],
)
def test_bad_input_is_named(tmp_path, options, keys, message):
    output = plan(tmp_path, *options.split(), **keys)
    assert output.startswith("Error:") and message in output


CYLINDER = Cylinder({"water": "water", "bone": "bone"}, "water", 1.0, 8.0, 2.5, 10 / 24)
PITCH_CM, VIEWS = 1 / 3, 48


def exposure(photons):
    source = Spectrum(chords.KEV, photons * VIEWS / PITCH_CM**2)
    return Exposure.of(CYLINDER, source, Detector("integrating"), [0], PITCH_CM)


def reconstructed_noise(spectra):
    """Of exact chords, with the noise of photons that count by their energy."""
    geometry, angles = {"beam": "parallel", "pitch_cm": PITCH_CM}, np.arange(VIEWS) * 180 / VIEWS
    beam, rng = ParallelBeam(np.radians(angles), 36, PITCH_CM), np.random.default_rng(0)
    channels = [Channel(beam, Spectrum(chords.KEV, each * chords.KEV)) for each in spectra]
    model = ForwardModel(ImageGrid(24, 10), channels, ["water", "bone"])
    paths = chords.line_integrals([chords.disc(0, 0, 4, water=1)], geometry, angles, 36)["water"]
    passing = np.exp(-paths[..., None] * chords.mass_attenuation("water"))
    means = []
    for _ in range(60):
        data = [np.log(rng.poisson(passing * each) @ chords.KEV / (each @ chords.KEV)) for each in spectra]
        means.append(chords.region_mean(solve(model, data, "raywise", iterations=5).basis, 10, (0, 0), 1.25))
    return np.std(means, axis=0)


def test_reconstructions_have_the_predicted_noise_and_less_with_the_suggestion():
    low, high = 1e4 * chords.tube(80, every_kev=5), 1e4 * chords.tube(120, every_kev=5)
    choices = [[low], [high, 1e4 * chords.tube(120, cu_mm=0.5, every_kev=5)]]
    stated = [exposure(low), exposure(high)]
    picks, found = best_exposures(CYLINDER, [list(map(exposure, own)) for own in choices])
    assert sum(each.load * each.dose_mgy for each in found) == pytest.approx(sum(e.dose_mgy for e in stated))
    before = reconstructed_noise([low, high])
    after = reconstructed_noise(
        [own[i] * one.load for own, i, one in zip(choices, picks, found, strict=True)]
    )
    assert before == pytest.approx(region_noise(CYLINDER, stated), rel=0.3)
    assert after == pytest.approx(region_noise(CYLINDER, found), rel=0.3)
    assert (after < 0.7 * before).all()


def test_the_dose_in_a_thin_cylinder_is_the_kerma():
    thin = Cylinder({"water": "water"}, "water", 1.0, 0.001, 0.0005, 0.0001)
    kerma_mgy = 1e9 * 60 * 1.602e-16 * xraylib.CS_Energy_CP("H2O", 60.0) * 1e6
    assert thin.dose_mgy(Spectrum([60.0], [1e9])) == pytest.approx(kerma_mgy, rel=0.01)
