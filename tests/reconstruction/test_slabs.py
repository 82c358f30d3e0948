"""Volumes in slabs, on exact chords."""

import os
import shutil
import signal
import subprocess
import sys
from functools import cache

import h5py
import numpy as np
import pytest
import yaml

import chords
import polyray
from polyray import InputError
from polyray._reconstruction import slabs
from polyray._reconstruction.memory import plan_memory
from polyray._reconstruction.resume import shelf_in
from polyray._reconstruction.run import reconstruct_into
from polyray.io._formats.results import read_images
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles
from polyray.solvers import Solution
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
        channel["scatter"] = 0  # With `gain`, the air cannot show that there is none.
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


def test_the_reason_counts_the_slabs_that_did_not_converge(scan, limit):
    reason = polyray.reconstruct(scan, memory_gb=limit, iterations=1, uncertainty=False).reason
    assert reason.endswith("limit of 1. 1 more of the slabs did not converge.")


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


@cache
def limit_for(wanted):
    keys = off_the_middle(0)
    config = describe(keys)
    files, low, high = ScanFiles(config), 0.0, plan(keys).peak_bytes / 1e9
    while True:
        middle = (low + high) / 2
        try:
            count = len(plan_memory(files, config, middle).slabs)
        except InputError:
            count = np.inf
        if count == wanted:
            return middle
        assert high - low > 1e-7
        low, high = (middle, high) if count > wanted else (low, middle)


def test_slabs_take_the_priors_strength_from_the_object_and_not_from_air():
    keys = off_the_middle(8.5)
    whole, cut = (polyray.reconstruct(keys, memory_gb=gb) for gb in (None, limit_for(5)))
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
    config = describe(keys, memory_gb=limit_for(5))
    files = ScanFiles(config)
    assert plan_memory(files, config).first == plan_memory(files.read(), config).first == first


KILLED_IN_THE_SECOND_SLAB = """
import os, signal
from polyray._cli import main
from polyray._reconstruction import slabs

solve = slabs.Slabs.solve
slabs.Slabs.solve = lambda *given: os.kill(os.getpid(), signal.SIGKILL) if given[3] else solve(*given)
main()
"""


@pytest.fixture
def small(tmp_path):
    """A description in two slabs, whose HDF5 file only links to the readings."""
    keys = off_the_middle(1) | {"iterations": 1, "method": "raywise"}
    for name, channel in keys["channels"].items():
        with h5py.File(tmp_path / "frames.h5", "a") as frames, h5py.File(tmp_path / "scan.h5", "a") as links:
            frames[name], links[name] = channel["data"]["file"], h5py.ExternalLink("frames.h5", name)
        np.savetxt(tmp_path / f"{name}.csv", channel["spectrum"]["file"], delimiter=",")
    keys["memory_gb"] = limit_for(2)
    for name, channel in keys["channels"].items():
        channel["data"] |= {"file": "scan.h5", "key": name}
        channel["spectrum"]["file"] = f"{name}.csv"
    (tmp_path / "scan.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return tmp_path / "scan.yaml"


def test_a_killed_command_resumes_at_its_missing_slab(small, tmp_path):
    out, temporary, said = tmp_path / "out", tmp_path / "tmp", []
    temporary.mkdir()
    command = [sys.executable, "-c", KILLED_IN_THE_SECOND_SLAB, "reconstruct", small, "--out", out]
    killed = subprocess.run(command, env=os.environ | {"TMPDIR": str(temporary)}, capture_output=True)
    assert killed.returncode == -signal.SIGKILL and not list(temporary.iterdir())
    resumed = reconstruct_into(out, describe(small), overwrite=False, say=said.append)
    assert said.count("It is taken from the interrupted run.") == 1
    np.testing.assert_allclose(resumed.basis, polyray.reconstruct(small).basis, atol=1e-5)
    assert not list(out.glob(".p*"))


def other_readings(folder):
    with h5py.File(shutil.copy(folder / "frames.h5", folder / "copy.h5"), "a") as frames:
        frames["high"][3, 24, 14] += 1
    (folder / "copy.h5").replace(folder / "frames.h5")


def other_spectrum_of_the_same_size_and_date(folder):
    before = (path := folder / "low.csv").stat()
    np.savetxt(path, np.loadtxt(path, delimiter=",") ** [1, 1.1], delimiter=",")
    assert path.stat().st_size == before.st_size
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def damaged(folder):
    (path,) = folder.glob("out/.polyray-slabs/*.npz")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("change", "is_reused"),
    [
        ({"export": "tiff"}, True),
        ({"iterations": 2}, False),
        (other_readings, False),
        (other_spectrum_of_the_same_size_and_date, False),
        (damaged, False),
    ],
)
def test_only_the_same_slab_is_reused(small, tmp_path, monkeypatch, change, is_reused):
    def slabs_begun(solves, **keys):
        def run(scan, *_, **__):
            if next(count) == solves:
                raise KeyboardInterrupt
            return Solution(np.zeros((2, *scan.grid.shape)), {}, "limit", "")

        said, count = [], iter(range(2))
        monkeypatch.setattr(slabs, "run", run)
        with pytest.raises(KeyboardInterrupt):
            reconstruct_into(tmp_path / "out", describe(small, **keys), overwrite=False, say=said.append)
        return sum(line.startswith("Slab ") for line in said)

    assert slabs_begun(1) == 2
    keys = change if isinstance(change, dict) else change(tmp_path) or {}
    assert slabs_begun(0, **keys) == 1 + is_reused


def test_a_second_run_leaves_the_first_ones_slabs_alone(small, tmp_path):
    with shelf_in(tmp_path, describe(small)) as first:
        first.folder.mkdir()
        with shelf_in(tmp_path, describe(small)) as second:
            assert second.folder != first.folder
        assert first.folder.exists()
