"""Volumes on disk, against the same volumes as arrays."""

import pickle
import tracemalloc

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile

from polyray.geometry import ImageGrid
from polyray.io._formats.export import export_images
from polyray.io._formats.results import Images, stored_images, write_images
from polyray.io._formats.stored_basis import spilled

BASIS = np.random.default_rng(0).normal(size=(2, 37, 6, 6)).astype(np.float32)
GRID = ImageGrid(6, 3.0, 37)
PARTS = [
    (),
    (1,),
    np.s_[:, 36],
    np.s_[:, 30:99],
    np.s_[:, 5:5],
    np.s_[0, :, :, 3],
    np.s_[:, ::-3, 2, 1:4],
    np.s_[:, [1, 2, 9, 3]],
    np.s_[:, np.arange(37) % 5 < 2],
]


@pytest.mark.parametrize("part", PARTS)
def test_they_are_indexed_like_arrays(tmp_path, part):
    waiting = spilled(BASIS.swapaxes(0, 1), tmp_path)
    assert not list(tmp_path.iterdir())
    write_images(tmp_path / "images.h5", Images(waiting, ("a", "b"), GRID))
    for stored in (waiting, stored_images(tmp_path / "images.h5").basis):
        np.testing.assert_array_equal(stored[part], BASIS[part], strict=True)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(waiting)), BASIS, strict=True)


def test_writing_takes_no_more_memory_for_a_taller_volume(tmp_path):
    def peak_bytes(slices):
        tracemalloc.start()
        try:
            basis = spilled((np.zeros((1, 128, 128)) for _ in range(slices)), tmp_path)
            images = Images(basis, ("a",), ImageGrid(128, 3.0, slices))
            write_images(tmp_path / "images.h5", images)
            export_images(tmp_path, images, ["tiff", "nifti", "ome-zarr"])
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(512) - peak_bytes(128) < 0.1 * 4 * 128**2 * 512


def test_exports_are_whole_though_written_in_pieces(tmp_path):
    hu = 100 * BASIS[:1]
    hu[0, -1, 0, 0] = 1e5  # The scale of a DICOM series must allow for its last piece.
    images = Images(spilled(BASIS.swapaxes(0, 1), tmp_path), ("a", "b"), GRID, np.array([60.0]), hu, hu)
    export_images(tmp_path, images, ["tiff", "nifti", "dicom"])
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "basis_b.tif"), BASIS[1])
    np.testing.assert_array_equal(nibabel.load(tmp_path / "basis_b.nii.gz").get_fdata().T, BASIS[1])
    series = map(pydicom.dcmread, sorted(tmp_path.glob("dicom/*/*.dcm")))
    read = [each.pixel_array * each.RescaleSlope + each.RescaleIntercept for each in series]
    np.testing.assert_allclose(read, hu[0], atol=1.01)
    write_images(tmp_path / "images.h5", images)
    with h5py.File(tmp_path / "images.h5") as file:
        assert file["basis"].chunks == (1, 13, 6, 6)
