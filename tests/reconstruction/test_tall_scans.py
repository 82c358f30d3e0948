"""Helices and stacks from a description to their densities. The data are exact chords."""

from dataclasses import replace

import h5py
import numpy as np

import polyray
import tall_scans
from polyray._reconstruction import memory, run
from polyray.io import load_scan
from tall_scans import BONE, WATER, by_slice

BEADED = tall_scans.LONG + tall_scans.beads(16)
VOXEL_CM = 0.375


def without_scatter(description):
    for channel in description["channels"].values():
        channel["scatter"] = 0
    return description | {"method": "raywise-tv"}


def warnings(result):
    return [each.message for each in result.findings if each.level == "warning"]


def test_a_helix_is_right_in_every_covered_slice_and_its_intervals_hold():
    regions = {"water": {"centre_cm": [*WATER, 1.5], "radius_cm": 1}}
    result = polyray.reconstruct(without_scatter(tall_scans.helix(BEADED, turns=2)) | {"regions": regions})
    assert not warnings(result)
    assert result.covered.sum() * VOXEL_CM > 5
    basis = result.basis[:, result.covered]
    assert np.abs(by_slice(basis, WATER, 1) - [[1], [0]]).max() < 0.02
    assert np.abs(by_slice(basis, BONE, 0.6) - [[0], [1.5]]).max() < 0.02
    (row,) = (row for row in result.regions if row["map"] == "basis_water")
    assert 0.5 < row["low"] < 1 < row["high"] < 1.5


def test_three_circles_join_although_their_stated_steps_are_a_voxel_off(tmp_path, monkeypatch):
    """In slabs, and as if the data did not fit into memory."""

    def in_two_slabs(files, config):
        slabs = [range(19), range(13, files.grid.slices)]
        rows = dict.fromkeys(files.geometries, slice(4, 12))
        return replace(
            memory.plan_memory(files, config), slabs=slabs, rows=rows, first=memory._first(files, slabs)
        )

    monkeypatch.setattr(run, "plan_memory", in_two_slabs)
    heights = np.array([-1, 0, 1]) * (3.75 + VOXEL_CM)
    true = [{"heights_cm": height} for height in heights]
    stack = without_scatter(tall_scans.stack(BEADED, [-3.75, 0, 3.75], rows=16, true=true))
    result = polyray.reconstruct(stack | {"calibrate": {"alignment": True}, "uncertainty": False})
    assert not warnings(result)
    for centre, radius in ((WATER, 1), (BONE, 0.6)):
        assert np.abs(np.diff(by_slice(result.basis[:, result.covered], centre, radius))).max() < 0.005

    result.save(tmp_path)
    again = load_scan(tmp_path / "calibrated.yaml")
    assert again.grid.shape == result.basis.shape[1:]
    for cone in again.geometries.values():
        np.testing.assert_allclose(cone.heights_cm, heights.repeat(48), atol=0.05 * VOXEL_CM)
    with h5py.File(tmp_path / "images.h5") as file:
        assert '"heights_cm": 3.75' in file.attrs["settings"]
