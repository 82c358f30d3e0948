"""An image off the axis keeps its place in every file, as other libraries read it."""

import nibabel
import numpy as np
import pydicom
import pytest
import zarr

from polyray._report.planes import ticks_cm, uncovered
from polyray.geometry import ImageGrid
from polyray.io._formats.export import export_images
from polyray.io._formats.results import Images, read_images, write_images

# The marked voxel lies at x = 2.75, y = -0.25 and z = 0.75 cm.
GRID = ImageGrid(4, 2, 2, centre_cm=(2, -1, 0.5))


@pytest.fixture
def images():
    basis = np.zeros((1, *GRID.shape), np.float32)
    basis[0, 1, 0, 3] = 100
    return Images(basis, ("water",), GRID, np.array([60.0]), basis, basis)


def test_exports_have_the_true_origin(images, tmp_path):
    export_images(tmp_path, images, ["nifti", "dicom", "ome-zarr"])

    nifti = nibabel.load(tmp_path / "basis_water.nii.gz")
    assert np.allclose(nifti.affine @ [*np.argwhere(nifti.get_fdata())[0], 1], [-27.5, -2.5, -7.5, 1])

    dicom = pydicom.dcmread(tmp_path / "dicom/vmi_60kev/slice_0001.dcm")
    row, column = np.unravel_index(dicom.pixel_array.argmax(), (4, 4))
    steps = np.reshape(dicom.ImageOrientationPatient, (2, 3)) * float(dicom.PixelSpacing[0])
    assert np.allclose(np.array(dicom.ImagePositionPatient) + [column, row] @ steps, [27.5, 2.5, -7.5])

    group = zarr.open_group(tmp_path / "basis_water.ome.zarr", mode="r")
    scale, move = group.attrs["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert np.allclose(np.argwhere(group["0"][:])[0] * scale["scale"] + move["translation"], [7.5, 2.5, 27.5])


def test_the_stored_images_and_their_axes_do(images, tmp_path):
    write_images(tmp_path / "images.h5", images)
    assert read_images(tmp_path / "images.h5").grid == GRID

    flat = ImageGrid(8, 2, centre_cm=(2, -1))
    across, down = ({float(label.replace("−", "-")): at for at, label in each} for each in ticks_cm(flat))
    assert (across[2.5], down[-0.5]) == (0.75, 0.25)
    beyond = uncovered(Images((), (), flat, covered_radius_cm=2))
    assert beyond[-1, -1] and not beyond[0, 0]
