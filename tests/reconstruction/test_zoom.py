"""Images that do not hold the object, from exact chords with bone inside and outside them."""

from functools import cache

import numpy as np
import pytest

import chords
import polyray
from polyray import InputError, Scan
from polyray._reconstruction.jobs import write_calibration, write_slab
from polyray._reconstruction.memory import plan_memory
from polyray._reconstruction.run import reconstruct_scan
from polyray.checks import check
from polyray.geometry import ImageGrid
from polyray.geometry._regions import ball_mask
from polyray.io import load_scan
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles
from polyray.operators import ForwardModel

SPECTRA = {"low": chords.tube(80, every_kev=10), "high": chords.tube(140, cu_mm=1, every_kev=10)}
SHAPES = (*chords.BODY, chords.disc(-2, -4, 0.8, water=-1, bone=1.8))
BALLS = (
    *SHAPES[:2],
    chords.ball(4, -1, 1, 1.9, water=-1, bone=1.5),
    chords.ball(-2, -4, 1, 1, water=-1, bone=1.8),
)
ZOOM = {"pixels": 32, "width_cm": 6, "centre_cm": [2.5, -1.5]}
TRUTH = {"bone": ((4, -1), [0, 1.5]), "water": ((1, -0.5), [1, 0]), "rim": ((0.3, -3.7), [1, 0])}


@cache
def fan():
    return chords.scan(SHAPES, views=240, spectra=SPECTRA, seed=0) | {"method": "raywise-tv"}


@cache
def cone():
    geometry = chords.CONE | {"pitch_cm": 0.48, "row_offset_cm": 0.7}
    return chords.scan(BALLS, geometry, views=60, detectors=56, rows=24, spectra=SPECTRA, seed=0)


def regions(*z):
    return {name: {"centre_cm": [*at, *z], "radius_cm": 0.6} for name, (at, _) in TRUTH.items()}


def rows(result):
    """The rows of the densities, each with its truth."""
    return [
        (row, TRUTH[row["region"]][1][result.materials.index(row["map"].removeprefix("basis_"))])
        for row in result.regions
        if row["map"].startswith("basis_")
    ]


def worst(result):
    return max(abs(row["mean"] - true) for row, true in rows(result))


def codes(result):
    return {each.code for each in result.findings if each.level in ("warning", "note")}


def test_a_zoom_off_the_axis_reads_the_densities():
    result = polyray.reconstruct(fan() | {"image": ZOOM}, regions=regions())
    assert result.basis.shape == result.systematic.shape == (2, 32, 32)
    assert (result.centre_cm, result.status, codes(result)) == ((2.5, -1.5), "converged", {"zoom"})
    assert worst(result) < 0.02
    assert all(row["low"] < true < row["high"] for row, true in rows(result))


@pytest.mark.parametrize("method", ["raywise", "projection-domain"])
def test_a_scan_from_arrays_may_be_a_zoom(method):
    scan = load_scan(fan())
    model = ForwardModel(ImageGrid(32, 6, centre_cm=(2.5, -1.5)), scan.model.channels, ["water", "bone"])
    assert (
        worst(
            polyray.reconstruct(Scan(model, scan.data), method=method, regions=regions(), uncertainty=False)
        )
        < 0.02
    )


def test_only_an_image_smaller_than_the_object_becomes_a_zoom():
    small, tight = (
        polyray.reconstruct(
            fan() | {"image": {"pixels": 48, "width_cm": width}}, regions=regions(), uncertainty=False
        )
        for width in (9.5, 15.5)
    )
    assert (codes(small), codes(tight)) == ({"zoom"}, set())
    assert worst(small) < 0.02


@pytest.mark.parametrize(
    "centre", [{"centre_cm": [2.5, -1.5, 1]}, {"width_cm": 9.6, "pixels": 32, "slices": 32}]
)
def test_a_zoom_of_a_volume_reads_the_densities_in_slabs(centre, tmp_path):
    """Off the axis as the workflow's jobs do it, and else as a zoom that only the data show."""
    image = {"pixels": 24, "width_cm": 6, "slices": 20} | centre
    keys = cone() | {"image": image, "method": "raywise-tv", "regions": regions(1)}
    files = ScanFiles(config := describe(keys))
    limits = plan_memory(files, config).peak_bytes / 1e9 - np.arange(1, 400) * 1e-4
    configs = (config.model_copy(update={"memory_gb": each}) for each in limits)
    config = next(each for each in configs if len(plan_memory(files, each).slabs) > 1)
    slabs = plan_memory(files, config).slabs
    paths = [str(tmp_path / f"{index}.npz") for index in range(len(slabs))] * ("centre_cm" in centre)
    if paths:
        write_calibration(config, tmp_path)
    for index, path in enumerate(paths):
        write_slab(config, index, path, calibration=tmp_path)
    result = reconstruct_scan(config, slab_files=paths)
    assert result.basis.shape == (2, image["slices"], image["pixels"], image["pixels"])
    assert codes(result) == {"zoom"}
    assert worst(result) < 0.02
    assert all(row["low"] < true < row["high"] for row, true in rows(result))


@pytest.mark.parametrize(
    ("description", "keys", "message"),
    [
        (fan, {"image": ZOOM | {"centre_cm": [25, -15]}}, "centre_cm is 29.2 cm from the axis"),
        (fan, {"image": ZOOM | {"centre_cm": [0, 0, 1]}}, "a z in image.centre_cm"),
        (cone, {"image": ZOOM | {"centre_cm": [0, 0, 10]}}, "sees the axis only from"),
        (fan, {"image": ZOOM, "method": "nkm"}, "cannot solve a zoom"),
    ],
)
def test_what_cannot_be_zoomed_is_refused(description, keys, message):
    with pytest.raises(InputError, match=message):
        polyray.reconstruct(description() | keys)


def test_a_zoom_is_checked_and_calibrated_on_the_whole():
    true = {"spectra": {"low": chords.tube(80, 4, every_kev=10)}}
    scan = load_scan(chords.scan(SHAPES, views=120, spectra=SPECTRA, true=true, seed=0) | {"image": ZOOM})
    assert {each.code for each in check(scan) if each.level != "assumption"} == {"zoom"}
    mask = ball_mask(scan.grid, (1.3, -1.5), 1.1)
    known = [{"mask": mask, "density": {"water": 1}}]
    known += [{"centre_cm": [-3, 2], "radius_cm": 0.8, "density": {"bone": 1.5}}]  # beyond the zoom
    keys = {"method": "raywise-tv", "regions": regions(), "uncertainty": False}
    assert worst(polyray.reconstruct(scan, **keys)) > 0.1
    assert worst(polyray.reconstruct(scan, calibrate={"spectra": {"regions": known}}, **keys)) < 0.02


def test_a_tiny_image_is_a_likely_slip_unless_it_is_placed():
    for centre, level in (({}, "warning"), ({"centre_cm": [0, 0]}, "note")):
        found = check(load_scan(fan() | {"image": {"pixels": 32, "width_cm": 1.8} | centre}))
        assert [each.level for each in found if each.code == "zoom"] == [level]


@pytest.mark.parametrize("detectors", [40, 80])
def test_a_detector_that_cuts_the_object_off_gives_a_bound(detectors):
    cut = chords.scan(
        SHAPES, views=90, detectors=detectors, spectra=SPECTRA, pixels=32, width_cm=0.15 * detectors
    )
    result = polyray.reconstruct(cut, uncertainty=False)
    (found,) = (each for each in result.findings if each.code == "truncated")
    at = (0, -0.8 * found.values["radius_cm"])
    error = np.abs(chords.region_mean(result.basis, result.width_cm, at, 0.4) - [1, 0]).max()
    assert 0.1 * found.values["density_error"] < error < found.values["density_error"]
    assert "intervals do not include" in found.message


def test_neither_a_wrong_flat_nor_a_half_acquisition_is_truncation():
    half = chords.scan(
        SHAPES, chords.FAN | {"offset_cm": 6.0}, views=90, detectors=72, spectra=SPECTRA, seed=0
    )
    for channel in half["channels"].values():
        channel["data"]["flat"] *= 1.3
    assert not {each.code for each in check(load_scan(half))} & {"truncated", "zoom"}


def test_the_faint_shadow_of_a_small_object_shows_truncation_too():
    small = (chords.Shape((0.03, 0), (0.75, 0.55), {"water": 1.0}),)
    cut = chords.scan(small, chords.PARALLEL | {"pitch_cm": 0.014}, views=60, detectors=64, spectra=SPECTRA)
    assert "truncated" in {
        each.code for each in check(load_scan(cut | {"image": {"pixels": 32, "width_cm": 1}}))
    }
