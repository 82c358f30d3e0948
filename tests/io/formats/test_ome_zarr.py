"""OME-Zarr, as the zarr library reads it."""

import numpy as np
import pytest
import zarr
from skimage.measure import block_reduce

import chords
import polyray
from polyray import InputError
from polyray.geometry import ImageGrid
from polyray.io._formats import ome_zarr
from polyray.io._formats.export import export_images, export_names
from polyray.io._formats.results import Images


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(ome_zarr, "_CHUNK", (4, 8, 8))
    monkeypatch.setattr(ome_zarr, "_COARSEST_SIDE", 5)


def exported(folder, values, grid, **more):
    images = Images([values], ("böne",), grid, **more)
    export_images(folder, images, ["ome-zarr"])
    written = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    assert written == set(export_names(images, ["ome-zarr"]))
    group = zarr.open_group(folder / "basis_böne.ome.zarr", mode="r")
    return group, group.attrs["multiscales"][0]


@pytest.mark.parametrize(("pixels", "slices"), [(19, 37), (16, 16), (11, 1), (3, 9), (21, None)])
def test_each_level_is_the_mean_of_the_one_before(tmp_path, pixels, slices):
    grid = ImageGrid(pixels, 3.0, slices)
    expected = np.random.default_rng(0).normal(size=grid.shape)
    group, pyramid = exported(tmp_path, expected, grid)
    expected = expected.reshape(-1, pixels, pixels)
    for dataset in pyramid["datasets"]:
        level = group[dataset["path"]][...]
        np.testing.assert_allclose(level, expected, atol=1e-6)
        expected = block_reduce(expected, 2, np.nanmean, np.nan)
    assert 3 <= max(level.shape) <= 5


@pytest.mark.parametrize("axis", range(3))
def test_every_level_puts_its_voxels_at_their_place(tmp_path, axis):
    grid = ImageGrid(16, 4.0, 24)
    mm = 10 * np.meshgrid(grid.heights_cm, grid.centres_cm, grid.centres_cm, indexing="ij")[axis]
    group, pyramid = exported(tmp_path, mm, grid, covered=np.arange(24) > 0)
    assert pyramid["axes"][axis] == {"name": "zyx"[axis], "type": "space", "unit": "millimeter"}
    assert group.attrs["polyray"] == {"title": "böne", "units": "g/cm^3", "covered": [False] + 23 * [True]}
    for dataset in pyramid["datasets"]:
        level, (scale, shift) = group[dataset["path"]][...], dataset["coordinateTransformations"]
        stated = np.indices(level.shape)[axis] * scale["scale"][axis] + shift["translation"][axis]
        np.testing.assert_allclose(level, stated, atol=1e-5)


def test_a_volume_is_written_while_it_is_read(tmp_path):
    class Watched:
        def __getitem__(self, part):
            (slices,) = part
            assert slices.stop - slices.start == 4
            assert len(list(tmp_path.glob("*/0/*/0/0"))) == slices.start // 4
            return np.ones((4, 6, 6))

    group, _ = exported(tmp_path, Watched(), ImageGrid(6, 1.0, 20))
    assert (group["2"][...] == 1).all()


def test_a_slices_files_do_not_collide_with_a_volumes_folders(tmp_path):
    """The command checks a slice's names before it knows the volume's height."""
    for slices in (9, None, 3):
        grid = ImageGrid(9, 1.0, slices)
        export_images(tmp_path, Images([np.ones(grid.shape)], ("water",), grid), ["ome-zarr"])
    assert zarr.open_array(tmp_path / "basis_water.ome.zarr/0", mode="r").shape == (3, 9, 9)


def test_overwriting_leaves_nothing_of_an_earlier_export(tmp_path):
    keys = chords.scan(views=36, pixels=16) | {"maps": "effective_z", "uncertainty": False}
    result = polyray.reconstruct(keys, iterations=1)
    result.save(tmp_path, export="ome-zarr")
    stored = zarr.open_array(tmp_path / "vmi_60kev_hu.ome.zarr/0", mode="r")[...]
    np.testing.assert_allclose(stored, result.vmi_hu[:1], rtol=1e-6)
    assert (tmp_path / "effective_z.ome.zarr").is_dir()
    with pytest.raises(InputError, match="already exists"):
        result.save(tmp_path, export="ome-zarr")
    result.save(tmp_path, overwrite=True)
    assert not list(tmp_path.glob("*.zarr"))
