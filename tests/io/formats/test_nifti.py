from itertools import permutations, product

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ct_files import ct_numbers, nifti_image, open_nifti
from polyray._common.errors import InputError
from polyray.io._formats.nifti import is_nifti

VOLUME = ct_numbers(4, 6, 8)


def saved(image, path):
    nibabel.save(image, path)
    return path


@pytest.mark.parametrize("slices", [1, 4])
def test_every_axis_order_gives_the_same_slice(tmp_path, slices):
    original = nifti_image(VOLUME[:slices], (1, 3))
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        path = saved(original.as_reoriented(np.transpose([order, signs])), tmp_path / "a.nii")
        for index, expected in ((0, 0), (None, slices // 2)):
            image = open_nifti(path, index)
            assert image.shape == (6, 8)
            assert image.spacing_cm == pytest.approx((0.1, 0.3))
            assert_array_equal(image.read_hu(), VOLUME[expected])


def test_the_patients_right_front_is_top_left(tmp_path):
    right_anterior_superior = np.full((5, 5, 2), -1000, np.int16)
    right_anterior_superior[4, 4, 1] = 500
    path = saved(nibabel.Nifti1Image(right_anterior_superior, np.eye(4)), tmp_path / "a.nii")
    assert open_nifti(path, 1).read_hu()[0, 0] == 500


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_found_by_content(tmp_path, kind, name):
    path = saved(nifti_image(VOLUME, kind=kind), tmp_path / name).rename(tmp_path / "download")
    assert is_nifti(path)
    assert_array_equal(open_nifti(path, 3).read_hu(), VOLUME[3])


@pytest.mark.parametrize("shape", [(8, 6), (8, 6, 1, 1)])
def test_scaling_units_and_single_slices(tmp_path, shape):
    stored = (2 * VOLUME[0].T + 2048).astype(np.uint16).reshape(shape)
    image = nibabel.Nifti1Image(stored, np.diag([-50, -50, 50, 1]))
    image.header.set_slope_inter(0.5, -1024)
    image.header.set_xyzt_units("micron")
    opened = open_nifti(saved(image, tmp_path / "a.nii"))
    assert opened.spacing_cm == pytest.approx((0.005, 0.005))
    assert_array_equal(opened.read_hu(), VOLUME[0])


def test_nan_is_air(tmp_path):
    volume = VOLUME.copy()
    volume[0, 1, 2] = np.nan
    assert open_nifti(saved(nifti_image(volume), tmp_path / "a.nii"), 0).read_hu()[1, 2] == -1000


@pytest.mark.parametrize(
    ("image", "index", "message"),
    [
        (nifti_image(VOLUME), 4, "slices 0 to 3"),
        (nifti_image(abs(VOLUME)), 0, "MR image"),
        (nibabel.Nifti1Image(VOLUME, None), 0, "no sform or qform"),
        (nibabel.Nifti1Image(np.zeros((4, 4, 4, 2)), np.eye(4)), 0, "one volume"),
    ],
)
def test_unusable_volumes(tmp_path, image, index, message):
    with pytest.raises(InputError, match=message):
        open_nifti(saved(image, tmp_path / "a.nii"), index).read_hu()


@pytest.mark.parametrize("name", ["cut.nii", "cut.nii.gz"])
def test_cut_off_file(tmp_path, name):
    path = saved(nifti_image(VOLUME), tmp_path / name)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match=r"cut\.nii"):
        open_nifti(path, 3).read_hu()
