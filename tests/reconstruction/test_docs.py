"""Runs the manual's examples of scans."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from typer.testing import CliRunner

import polyray
from polyray._cli.commands import app
from polyray.io._formats.runs import read_run
from workflow_project import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


PAGES = "".join(map(page, ("tutorials/first-scan.md", "tutorials/measured-scans.md", "how-to/workflow.md")))


def block(language, holding):
    (found,) = [text for text in re.findall(rf"```{language}\n(.*?)```", PAGES, re.DOTALL) if holding in text]
    return found


def run_commands(text):
    for line in text.splitlines():
        finished = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
        assert finished.exit_code == 0, finished.output


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_first_scan():
    run_commands(block("sh", "polyray simulate"))
    assert read_run("example/result").metrics["re_f"][-1] < 0.1
    assert Path("example/result/basis_water.tif").is_file()


def test_the_quail(samples):
    for name in ("low", "mid", "high"):
        shutil.copy(samples / f"quail/{name}.mat", ".")
    Path("quail.yaml").write_text(block("yaml", "low.mat"))
    run_commands(block("sh", "quail.yaml"))
    run = read_run("quail")
    water, bone = run.images.basis
    assert run.metrics["re_g"][-1] <= 0.05
    assert not run.diverged
    x = run.images.grid.centres_cm
    # Soft tissue is found in the 60 keV image, away from air and bone.
    smooth = ndimage.gaussian_filter(run.images.vmi_hu[1], 2)
    soft = ndimage.binary_erosion(np.abs(smooth) < 300, iterations=4) & (
        np.hypot(x + 1.2, x[:, None] + 1.3) > 0.6
    )
    assert soft.sum() > 5000
    assert water[soft].mean() == pytest.approx(1, abs=0.03)
    assert abs(bone[soft].mean()) < 0.02
    # Across the hollow bone at the lower left, each wall is a high peak at most three pixels wide.
    profile = run.images.vmi[0, 194:201].mean(axis=0) / run.images.vmi[0][soft].mean()
    for wall in (profile[65:76], profile[77:88]):
        assert wall.max() > 3
        assert (wall > (wall.max() + 1) / 2).sum() <= 3


def test_from_python():
    names = {}
    exec(block("python", "polyray.reconstruct"), names)
    assert names["result"].metrics["re_f"][-1] < 1e-2
    np.testing.assert_allclose(names["again"].basis, names["result"].basis, atol=1e-9)
    assert Path("demo/result/vmi_60kev_hu.nii.gz").is_file()


def test_in_the_workflow():
    def snakemake(*options):
        command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "--cores", "1", *options]
        finished = subprocess.run(command, capture_output=True, text=True)
        return finished.stdout + finished.stderr

    scan = polyray.simulate("example", pixels=24, photons=None)
    Path("config").mkdir()
    Path("config/config.yaml").write_text(block("yaml", "scans:"))
    planned = snakemake("--dry-run")
    for folder in ("first/raywise-tv", "compared/raywise", "compared/proposed"):
        assert f"results/scans/{folder}/preview.png" in planned

    output = snakemake("results/scans/compared/proposed/preview.png")
    assert Path("results/scans/compared/proposed/preview.png").is_file(), output
    expected = polyray.reconstruct(scan, method="proposed", iterations=10)
    np.testing.assert_allclose(
        read_run("results/scans/compared/proposed").images.basis, expected.basis, atol=1e-9
    )


def test_every_option_is_documented():
    for command in ("reconstruct", "simulate"):
        options = set(re.findall(r"--[\w-]+", CliRunner().invoke(app, [command, "--help"]).output)) - {
            "--help"
        }
        assert len(options) > 5
        assert {option for option in options if option not in page("reference/command-line.md")} == set()
