"""`polyray preview`, on exact chords."""

import re

import numpy as np
import pytest
import xraylib
import yaml
from PIL import Image
from typer.testing import CliRunner

import chords
from polyray._cli.commands import app
from polyray._reconstruction import quick_look
from polyray.io._scans.description import describe_rays
from polyray.io._scans.load import ScanFiles

WATER = xraylib.CS_Total_CP("H2O", 60.0)
UNKNOWN = {"kvp": "FILL_IN", "filters_mm": "FILL_IN", "detector": "integrating"}


def described(folder, spectrum=UNKNOWN, rows=48, change=lambda counts: counts, **data):
    """Water at 60 keV, off the axis and above the orbit. Row 0 of the files is at the top."""
    shape = chords.ball(2, -3, 2, 4, water=1) if rows else chords.disc(2, -3, 4, water=1)
    geometry = (chords.CONE if rows else chords.FAN) | {"pitch_cm": 0.5}
    spectra = {"only": 1.0 * (chords.KEV == 60)}
    keys = chords.scan([shape], geometry, views=60, detectors=64, rows=rows, pixels=48, spectra=spectra)
    channel = keys["channels"]["only"]
    np.save(folder / "counts.npy", change(channel["data"]["file"][:, :: -1 if rows else 1]))
    channel["data"] |= {"file": "counts.npy"} | data
    channel["geometry"] |= {"reversed_rows": True} if rows else {}
    del channel["spectrum"]
    channel |= {"spectrum": spectrum} if spectrum else {}
    (folder / "scan.yaml").write_text(yaml.safe_dump(keys))
    return folder / "scan.yaml"


def preview(scan, *options, out="look.png"):
    return CliRunner().invoke(app, ["preview", str(scan), "--out", str(scan.parent / out), *options])


def spoilt(counts):
    counts[7], counts[..., 36] = 0, 0.3 * counts[..., 36]
    return counts


@pytest.mark.parametrize(("rows", "pixels"), [(48, 48), (48, 16), (None, 48)])
def test_water_is_at_its_place_with_its_attenuation(tmp_path, monkeypatch, rows, pixels):
    monkeypatch.setattr(quick_look, "_VOLUME_PIXELS", pixels)
    scan = described(tmp_path, rows=rows, change=spoilt, dead_detectors=[36], dead_views=[7])
    grid, images, _ = quick_look.quick_look(ScanFiles(describe_rays(scan)))
    assert (grid.pixels, grid.width_cm) == (pixels, 18)
    inside = chords.region(images["only"], 18, (2, -3, 2)[: len(grid.shape)], 2.5)
    np.testing.assert_allclose(inside, WATER, rtol=0.06)
    assert abs(chords.region_mean(images["only"], 18, (-3, 3, 2)[: len(grid.shape)], 2)) < 0.03 * WATER


@pytest.mark.parametrize("spectrum", [UNKNOWN, "FILL_IN", None, {"kvp": 80}])
def test_it_needs_no_spectrum(tmp_path, spectrum):
    run = preview(described(tmp_path, spectrum), out="new/look.png")
    assert run.exit_code == 0, run.output
    assert re.search(r"needs about [\d.]+ GB.*\n.*raywise would take roughly [\d.]+ s to", run.output)
    assert Image.open(tmp_path / "new/look.png").height > 640  # three planes


def test_thresholds_beside_an_unknown_tube_give_a_picture_for_each_bin(tmp_path):
    spectrum = UNKNOWN | {"detector": {"kind": "counting", "thresholds_kev": [20, 50]}}
    data = {"axes": ["bins", "views", "detectors"], "flat": [1e6, 1e6]}
    scan = described(tmp_path, spectrum, None, lambda counts: np.array([counts, 1e3 * counts**0.5]), **data)
    images = quick_look.quick_look(ScanFiles(describe_rays(scan)))[1]
    means = [chords.region_mean(image, 18, (2, -3), 2) for image in images.values()]
    np.testing.assert_allclose(means, [WATER, WATER / 2], rtol=0.02)


def test_too_low_a_limit_is_told_and_the_picture_still_made(tmp_path):
    run = preview(described(tmp_path), "--memory-gb", "0.01")
    assert run.exit_code == 0 and "The full run would be refused. memory_gb" in run.output
    assert (tmp_path / "look.png").exists()


def test_refusals_lose_nothing(tmp_path):
    scan = described(tmp_path, rows=None)
    (tmp_path / "look.png").write_text("mine")
    assert "--overwrite" in preview(scan).output
    assert "must end in .png" in preview(scan, "--overwrite", out="scan.yaml").output
    unfinished = preview(described(tmp_path, rows=None, flat="FILL_IN"), "--overwrite")
    assert unfinished.exit_code == 1 and unfinished.output.endswith("value in channels.only.data.flat\n")
    assert (tmp_path / "look.png").read_text() == "mine"
    assert preview(described(tmp_path, rows=None), "--overwrite").exit_code == 0
    assert Image.open(tmp_path / "look.png").format == "PNG"
