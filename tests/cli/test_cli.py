import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

import astra_scans
import polyray
from astra_scans import ATTENUATION, KEV, SPECTRA
from polyray._cli.commands import app
from polyray.io._formats.results import read_images

SCAN = """
image: {pixels: 40, width_cm: 8}
materials: {soft: {file: soft.csv}, hard: {file: hard.csv}}
channels:
  low:
    data: {file: low.npy, values: counts, flat: 2.0e+6}
    spectrum: {file: low.csv}
    geometry: {beam: fan, angles_deg: {start: 0.6, step: 3}, pitch_cm: 0.18,
               source_to_axis_cm: 20, source_to_detector_cm: 32}
  high:
    data: {file: high.npy, values: counts, flat: 2e6}
    spectrum: {file: high.csv}
    geometry: {beam: fan, angles_deg: {start: 2.1, step: 3}, pitch_cm: 0.18,
               source_to_axis_cm: 20, source_to_detector_cm: 32}
"""


def polyray_command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def scan(tmp_path):
    folder = tmp_path / "my [bold] scän"
    folder.mkdir()
    for name, column in (ATTENUATION | SPECTRA).items():
        np.savetxt(folder / f"{name}.csv", np.column_stack([KEV, column]), delimiter=",")
    for name, channel in astra_scans.scan(astra_scans.FAN, flat=2e6)["channels"].items():
        channel["data"]["file"][5, 50] = 0
        np.save(folder / f"{name}.npy", channel["data"]["file"])
    (folder / "scan.yaml").write_text(SCAN)
    return folder / "scan.yaml"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_reconstruct_reports_refuses_to_overwrite_and_then_clears_only_its_own_files(scan, tmp_path):
    out = tmp_path / "out [red]"
    first = polyray_command("reconstruct", scan, "--out", out, "--export", "tiff", "--export", "nifti")
    images = read_images(out / "images.h5")
    assert astra_scans.error(images.basis) < 0.01
    for text in ("1 of 13440 rays", images.reason, *images.choices, str(out)):
        assert text in first.output
    assert len(contents(out)) == 4 + 12

    (out / "basis_soft.tif").rename(out / "basis_kept.tif")
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    refused = polyray_command("reconstruct", scan, "--out", out)
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "--overwrite" in refused.stderr
    assert contents(out) == before

    options = ["--overwrite", "--method", "proposed-median", "--iterations", 2]
    assert polyray_command("reconstruct", scan, "--out", out, *options).exit_code == 0
    assert set(contents(out)) == {
        "images.h5",
        "metrics.csv",
        "preview.png",
        "report.html",
        "notes.txt",
        "basis_kept.tif",
    }
    assert read_images(out / "images.h5").settings["method"]["aggregate"] == "median"
    assert len((out / "metrics.csv").read_text().splitlines()) == 4


def test_a_failed_save_leaves_the_old_results_whole(scan, tmp_path, monkeypatch):
    out = tmp_path / "out"
    out.mkdir()
    (out / "images.h5").write_text("old")

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("polyray._report.save_preview", full_disk)
    failed = polyray_command("reconstruct", scan, "--out", out, "--iterations", 1, "--overwrite")
    assert failed.exit_code == 1
    assert "No space left" in failed.stderr
    assert contents(out) == {"images.h5": b"old"}


def test_a_diverged_run_says_so(scan, tmp_path):
    scan.write_text(SCAN.replace("values: counts", "values: counts, views: {step: 8}"))
    output = polyray_command("reconstruct", scan, "--out", tmp_path / "out", "--method", "proposed").output
    assert "Warning: The run diverged" in output
    assert read_images(tmp_path / "out/images.h5").status == "diverged"


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (("low.npy", "lo.npy"), [], "[bold] scän/lo.npy'. Did you mean 'low.npy'?"),
        (("low.npy", "low.csv"), [], "of the flat field"),
        (("pixels:", "pixles:"), [], "Did you mean 'pixels'"),
        (("image: {", "image: {{"), [], "line"),
        (("image:", "vmi_kev: 500\nimage:"), [], "vmi_kev"),
        (("high.csv", "low.csv"), [], "alike"),
        (("", ""), ["--method", "raywse"], "Did you mean 'raywise'"),
        (("", ""), ["--method", "ncpd"], "tv_bound"),
        (("", ""), ["--export", "[/png]"], "[/png]"),
    ],
)
def test_errors_are_one_message_and_write_nothing(scan, tmp_path, edit, options, message):
    scan.write_text(SCAN.replace(*edit))
    failed = polyray_command("reconstruct", scan, "--out", tmp_path / "out", *options)
    assert failed.exit_code == 1
    assert failed.stderr.count("Error: ") == 1
    assert message in failed.stderr
    assert not (tmp_path / "out").exists()


def test_neither_a_file_nor_an_input_is_taken_for_output(scan):
    assert "not a folder" in polyray_command("reconstruct", scan, "--out", scan / "out").stderr
    (scan.parent / "low.csv").rename(scan.parent / "metrics.csv")
    scan.write_text(SCAN.replace("low.csv", "metrics.csv"))
    assert "an input" in polyray_command("reconstruct", scan, "--out", scan.parent, "--overwrite").stderr


@pytest.mark.parametrize(
    ("preset", "beam", "channels"), [("dual-source", "fan", 2), ("photon-counting", "parallel", 4)]
)
def test_a_simulated_scan_reconstructs_to_its_truth(tmp_path, preset, beam, channels):
    options = ["--out", tmp_path, "--pixels", 24, "--preset", preset, "--beam", beam, "--photons", 0]
    assert polyray_command("simulate", *options).exit_code == 0
    assert yaml.safe_load((tmp_path / "scan.yaml").read_text())["method"] == "raywise-tv"
    assert all(path.stat().st_size < 3000 for path in tmp_path.glob("*.csv"))
    result = polyray.reconstruct(tmp_path / "scan.yaml", method="raywise")
    assert len(result.missing) == channels
    assert result.notes == ()
    assert result.metrics["re_f"][-1] < 1e-6
    assert "--overwrite" in polyray_command("simulate", *options).stderr


def test_simulated_noise_is_poisson_and_seeded(tmp_path):
    def counts(name, **options):
        path = polyray.simulate(tmp_path / name, pixels=24, **options)
        return np.load(path.parent / yaml.safe_load(path.read_text())["channels"]["high"]["data"]["file"])

    expected, noisy = counts("clean", photons=None), counts("noisy", photons=1e6)
    assert np.std((noisy - expected) / np.sqrt(expected)) == pytest.approx(1, abs=0.05)
    np.testing.assert_array_equal(counts("again", photons=1e6), noisy)
    assert (counts("other", photons=1e6, seed=1) != noisy).mean() > 0.9


def test_init_writes_a_workflow(tmp_path):
    assert polyray_command("init", tmp_path / "new").exit_code == 0
    assert (tmp_path / "new/Snakefile").is_file()


def test_version():
    shown = subprocess.check_output([sys.executable, "-m", "polyray", "--version"], text=True)
    assert shown == f"polyray {version('polyray')}\n"
