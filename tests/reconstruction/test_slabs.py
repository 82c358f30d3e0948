"""Volumes in slabs, on exact chords."""

import numpy as np
import pytest
import yaml

import chords
import polyray
from polyray import InputError
from polyray._reconstruction.memory import plan_memory
from polyray.io._formats.results import read_images
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles
from workflow_project import Project

SHAPES = (*chords.BODY[:2], chords.ball(3, -1, 0.5, 2.5, water=-1, bone=1))
CONFIG = """
experiments: null
studies: null
scans: {{tall: {{file: "{scan}", memory_gb: {limit}}}}}
"""


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tall")
    spectra = {"low": chords.tube(80, every_kev=5), "high": chords.tube(140, cu_mm=1, every_kev=5)}
    geometry = chords.CONE | {"pitch_cm": 0.48, "source_to_axis_cm": 100.0, "source_to_detector_cm": 160.0}
    keys = chords.scan(SHAPES, geometry, views=60, detectors=64, rows=56, pixels=32, spectra=spectra, seed=0)
    for name, channel in keys["channels"].items():
        np.save(folder / f"{name}.npy", channel["data"]["file"])
        np.savetxt(folder / f"{name}.csv", channel["spectrum"]["file"], delimiter=",")
        channel["data"]["file"], channel["spectrum"]["file"] = f"{name}.npy", f"{name}.csv"
    keys |= {"method": "raywise-tv", "calibrate": {"gain": True}}
    (folder / "scan.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return folder / "scan.yaml"


def plan(path, memory_gb=None):
    config = describe(path, memory_gb=memory_gb)
    return plan_memory(ScanFiles(config), config)


@pytest.fixture(scope="module")
def limit(scan):
    """One that needs two slabs."""
    limits = plan(scan).peak_bytes / 1e9 - np.arange(1, 100) * 2e-4
    return next(float(gb) for gb in limits if len(plan(scan, gb).slabs) == 2)


@pytest.fixture(scope="module")
def in_slabs(scan, limit):
    return polyray.reconstruct(scan, memory_gb=limit)


def test_slabs_agree_with_the_whole_in_every_slice(scan, in_slabs):
    whole = polyray.reconstruct(scan)
    assert (in_slabs.reason, in_slabs.warnings) == ("All 2 slabs converged.", ())
    errors, sizes = (
        np.sqrt((each**2).sum(axis=(0, 2, 3))) for each in (in_slabs.basis - whole.basis, whole.basis)
    )
    assert (errors < 0.01 * sizes).all()
    np.testing.assert_allclose(chords.region_mean(in_slabs.basis, 18, (3, -1, 0.5), 1.4), [0, 1], atol=0.03)


def test_a_scan_in_memory_gives_the_same_slabs(scan, limit, in_slabs):
    again = polyray.reconstruct(polyray.io.load_scan(scan), memory_gb=limit)
    np.testing.assert_array_equal(again.basis, in_slabs.basis)


def test_too_low_a_limit_says_what_is_needed(scan):
    with pytest.raises(InputError, match=r"memory_gb: a limit of 0.1 GB is too low.*thinnest slabs"):
        polyray.reconstruct(scan, memory_gb=0.1)


def test_the_workflow_resumes_at_the_missing_slab(scan, limit, in_slabs, tmp_path):
    project, target = Project(tmp_path), "results/scans/tall/raywise-tv/images.h5"
    (tmp_path / "tall.yaml").write_text(CONFIG.format(scan=scan, limit=limit))
    options = ("--cores", "all", "--configfile", "tall.yaml")
    first = plan(scan, limit).first
    project.snakemake(f"results/slabs/tall/raywise-tv/{first}.npz", "--notemp", *options)
    console = project.snakemake(target, *options)
    assert f"Slab {2 - first} of 2" in console and f"Slab {first + 1} of 2" not in console
    np.testing.assert_allclose(read_images(tmp_path / target).basis, in_slabs.basis, atol=1e-5)
    assert not list(tmp_path.glob("results/slabs/**/*.npz"))


def off_the_middle(z_cm, **geometry):
    """A ball of water that leaves the middle of a tall volume to the air."""
    spectra = {"low": chords.tube(80, every_kev=10), "high": chords.tube(140, cu_mm=1, every_kev=10)}
    far = chords.CONE | {"pitch_cm": 0.8, "source_to_axis_cm": 400.0, "source_to_detector_cm": 640.0}
    body = [chords.Shape((0, 0, z_cm), (5, 5, 3.5), {"water": 1.0})]
    sizes = {"views": 36, "detectors": 28, "rows": 48, "pixels": 24, "width_cm": 12}
    keys = chords.scan(body, far, **sizes, spectra=spectra, flat=2e4, seed=0)
    for channel in keys["channels"].values():
        channel["geometry"] |= geometry
    return keys | {"method": "raywise-tv", "uncertainty": False, "iterations": 7}


def limit_for(slabs, keys):
    config = describe(keys)
    files, low, high = ScanFiles(config), 0.0, plan(keys).peak_bytes / 1e9
    while True:
        middle = (low + high) / 2
        try:
            count = len(plan_memory(files, config, middle).slabs)
        except InputError:
            count = np.inf
        if count == slabs:
            return middle
        assert high - low > 1e-7
        low, high = (middle, high) if count > slabs else (low, middle)


def test_slabs_take_the_priors_strength_from_the_object_and_not_from_air():
    keys = off_the_middle(8.5)
    whole, cut = (polyray.reconstruct(keys, memory_gb=gb) for gb in (None, limit_for(5, keys)))
    expected, water = (chords.region(each.basis[0], 12, (0, 0, 8.5), 2) for each in (whole, cut))
    strengths = [float(each.choices[-1].split()[-1].rstrip(".")) for each in (whole, cut)]
    assert strengths[1] == pytest.approx(strengths[0], rel=0.3)  # from air, it is 20 times as much
    assert water.std() == pytest.approx(expected.std(), rel=0.3)
    assert water.mean() == pytest.approx(expected.mean(), abs=0.01)


@pytest.mark.parametrize(("z_cm", "is_reversed", "first"), [(-8.5, False, 0), (-8.5, True, 4), (1, False, 2)])
def test_the_first_slab_is_where_the_object_is(z_cm, is_reversed, first):
    keys = off_the_middle(z_cm, reversed_rows=is_reversed)
    for channel in keys["channels"].values():
        # As many frames as the views that are looked at, and a tenth too bright.
        channel["data"]["flat"] = np.full((8, 48, 28), 2.2e4)
    config = describe(keys, memory_gb=limit_for(5, keys))
    files = ScanFiles(config)
    assert plan_memory(files, config).first == plan_memory(files.read(), config).first == first
