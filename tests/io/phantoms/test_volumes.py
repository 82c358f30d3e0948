from itertools import permutations, product

import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid

from ct_files import ct_numbers, item, nifti_image, write_dicom
from polyray import InputError
from polyray._config.phantom import SplitConfig
from polyray.io._phantoms.ct import split_hu

WATER = {"material": "water", "density": 1}
# From the feet up, with slices 5 mm apart.
HU = ct_numbers(6, 8, 8)
EXPECTED = np.array(split_hu(HU[::-1], SplitConfig()))


def series(folder, heights_mm, hu=HU, **tags):
    folder.mkdir()
    for index, z in enumerate(heights_mm):
        write_dicom(
            folder / f"{7 * index % 10}",
            hu[index],
            ImagePositionPatient=[0, 0, z],
            **{"PixelSpacing": [5, 5]} | tags,
        )
    return folder


@settings(max_examples=25)
@given(st.tuples(*[st.floats(0.05, 6)] * 3), st.floats(-180, 180), st.floats(-5, 5), st.integers(4, 20))
def test_an_ellipsoid_has_its_mass_at_any_size(build, radii, angle, z, pixels):
    shape = {"radius_cm": radii, "angle_deg": angle, "centre_cm": [2, 1, z]}
    phantom = build("ellipses", pixels=pixels, ellipses=[WATER | shape])
    assert phantom.basis.sum() * phantom.grid.pixel_cm**3 == pytest.approx(
        4 / 3 * np.pi * np.prod(radii), rel=1e-3
    )
    assert 0 <= phantom.basis.min() <= phantom.basis.max() <= 1


def test_a_sphere_lies_where_it_is_put_and_a_disc_is_a_rod(build):
    rod = {"material": "bone", "density": 2, "radius_cm": 2}
    shapes = [WATER | {"radius_cm": 3, "centre_cm": [2, 5, -4]}, rod]
    phantom = build("ellipses", pixels=32, slices=20, ellipses=shapes)
    index = np.indices((20, 32, 32)).reshape(3, -1) - np.array([[9.5], [15.5], [15.5]])
    z, down, x = 0.8 * np.average(index, axis=1, weights=phantom.basis[0].ravel())
    assert_allclose([x, -down, z], [2, 5, -4], atol=0.01)
    assert_allclose(phantom.basis[1].sum(axis=(1, 2)) * 0.8**2, 8 * np.pi, rtol=1e-4)


def test_other_ways_to_a_volume(build):
    ball = build("ellipsoids", pixels=16, ellipsoids=[WATER | {"radius_cm": 6}])
    assert ball.basis.sum() * 1.6**3 == pytest.approx(288 * np.pi, rel=1e-3)
    assert_array_equal(build("forbild", pixels=16, slices=3).basis[:, 2], build("forbild", pixels=16).basis)
    small, large = (build("spheres", pixels=16, width_cm=width) for width in (None, 30))
    assert (small.grid.shape, small.grid.width_cm) == ((16, 16, 16), 12)
    assert_allclose(small.basis, large.basis, atol=1e-9)


def test_dicom_and_nifti_start_at_the_head(build, tmp_path):
    folder = series(tmp_path / "series", 5 * np.arange(6))
    phantom = build(folder, slices="all")
    assert (phantom.grid.shape, phantom.grid.width_cm) == ((6, 8, 8), 4)
    assert_allclose(phantom.basis, EXPECTED)
    assert_allclose(build(folder, slices=3, slice=1).basis, EXPECTED[:, 3:])
    assert_allclose(build(folder, slices=8).basis, np.pad(EXPECTED, ((0, 0), (1, 1), (0, 0), (0, 0))))
    for order, signs in product(permutations(range(3)), ((1, 1, 1), (1, -1, -1), (-1, 1, -1))):
        nibabel.save(
            nifti_image(HU, (5, 5)).as_reoriented(np.transpose([order, signs])), tmp_path / "a.nii.gz"
        )
        assert_allclose(build(tmp_path / "a.nii.gz", slices="all").basis, EXPECTED)


def test_frames_without_positions_go_by_their_spacing(build, tmp_path):
    path = write_dicom(tmp_path / "a", HU, syntax=uid.RLELossless, PixelSpacing=[5, 5], SliceThickness=5)
    assert_allclose(build(path, slices="all").basis, EXPECTED)
    frames = [item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, -5 * z])]) for z in range(6)]
    path = write_dicom(tmp_path / "b", HU[::-1], PixelSpacing=[5, 5], PerFrameFunctionalGroupsSequence=frames)
    assert_allclose(build(path, slices="all").basis, EXPECTED)
    with pytest.raises(InputError, match="size of its voxels"):
        build(write_dicom(tmp_path / "c", HU), slices="all")


def test_uneven_slices_keep_their_mass(build, tmp_path):
    phantom = build(series(tmp_path / "series", [0, 2, 4, 10, 16, 22]), slices="all", pixels=5)
    mass = EXPECTED[:, ::-1].sum(axis=(2, 3)) @ [0.2, 0.2, 0.4, 0.6, 0.6, 0.6] * 0.5**2
    assert_allclose(phantom.basis.sum(axis=(1, 2, 3)) * phantom.grid.pixel_cm**3, mass)


def test_the_crop_holds_the_body_of_every_slice(build, tmp_path):
    y, x = np.mgrid[:60, :60]
    hu = np.array([np.where(np.hypot(x - centre, y - 25) < 8, 0, -1000) for centre in (20, 30, 40)])
    body = (hu == 0).sum()
    hu[:, 55] = 100
    phantom = build(
        series(tmp_path / "series", [0, 5, 10], hu), slices="all", crop_to_body=True, remove_couch=True
    )
    assert phantom.grid.width_cm < 22
    assert phantom.basis.sum() * phantom.grid.pixel_cm**3 == pytest.approx(body * 0.5**3)


@pytest.mark.parametrize("axis", [0, 3])
def test_arrays(build, tmp_path, axis):
    np.save(tmp_path / "a.npy", np.moveaxis(EXPECTED, 0, axis))
    assert_array_equal(build(tmp_path / "a.npy", width_cm=4, slices="all").basis, EXPECTED)
    assert_array_equal(build(tmp_path / "a.npy", width_cm=4, slice=1).basis, EXPECTED[:, 1])


def test_sizes_are_refused_from_the_headers(build, tmp_path):
    header = nifti_image(HU).header
    header.set_data_shape((30000, 30000, 2))
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(4))
    write_dicom(tmp_path / "b", HU[0], Rows=60000, Columns=60000)
    write_dicom(tmp_path / "c", HU, NumberOfFrames=10**9)
    for name, message in (("a.nii", "beyond the limit"), ("b", "beyond the limit"), ("c", "too short")):
        with pytest.raises(InputError, match=message):
            build(tmp_path / name, pixels=64)
    with pytest.raises(InputError, match="fewer `pixels` or `slices`"):
        build("forbild", pixels=4096, slices="all")
