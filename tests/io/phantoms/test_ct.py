import nibabel
import numpy as np
import pytest
import xraylib
from numpy.testing import assert_allclose, assert_array_equal

from ct_files import ct_numbers, nifti_image, write_dicom
from polyray._common.errors import InputError
from polyray._config.phantom import SplitConfig
from polyray.io._formats.dicom import open_dicom
from polyray.io._phantoms.ct import abdomen_file, split_hu

Y, X = np.mgrid[-1:1:200j, -1:1:200j]


def test_split_values():
    soft, bone = split_hu(np.array([-3024, -1000, -500, 0, 100, 800, 1500, 4000]), SplitConfig())
    assert_allclose(soft, [0, 0, 0.5, 1, 1.1, 0.55, 0, 0], atol=1e-15)
    assert_allclose(bone, [0, 0, 0, 0, 0, 0.96, 1.92, 3.84], atol=1e-15)


def test_split_gives_the_ct_numbers_back_at_72_kev():
    icru_44 = {1: 0.034, 6: 0.155, 7: 0.042, 8: 0.435, 11: 0.001, 12: 0.002, 15: 0.103, 16: 0.003, 20: 0.225}
    ratio = sum(share * xraylib.CS_Total(z, 72) for z, share in icru_44.items())
    ratio /= xraylib.CS_Total_CP("H2O", 72)
    hu = np.linspace(-1000, 3000, 41)
    soft, bone = split_hu(hu, SplitConfig())
    assert_allclose(soft + ratio * bone, 1 + hu / 1000, rtol=0.01)


def test_split_is_adjustable(build, tmp_path):
    path = write_dicom(tmp_path / "a", np.tile([-1000, 0, 250, 500], (4, 1)))
    split = {"soft_material": "muscle", "soft_hu": 0, "bone_hu": 500, "bone_density": 1.4}
    phantom = build(path, split=split)
    assert phantom.materials == ("muscle", "bone")
    assert_allclose(phantom.basis[:, 0], [[0, 1, 0.5, 0], [0, 0, 0.7, 1.4]])


def test_abdomen_has_its_spine_down_and_its_mass_at_any_size(build):
    assert open_dicom(abdomen_file()).read_hu().clip(-1000).mean() == pytest.approx(-666.89, abs=0.005)
    whole, small = build("abdomen"), build("abdomen", pixels=100)
    assert (whole.grid.pixels, whole.grid.width_cm) == (512, 44)
    assert_allclose(small.basis.mean(axis=(1, 2)), whole.basis.mean(axis=(1, 2)), rtol=1e-10)

    cropped = build("abdomen", pixels=256, width_cm=10, crop_to_body=True, scale_to_unit=True)
    water, bone = cropped.basis
    assert (water.max(), bone.max()) == (1, 1)
    assert bone[128:, 100:156].sum() > 5 * bone[:128, 100:156].sum()
    assert 0.9 < (water[128] > 0.5).mean() < 0.98


def test_dicom_and_nifti_agree(build, tmp_path):
    volume = ct_numbers(3, 10, 16)
    (tmp_path / "série [1]").mkdir()
    for z, hu in enumerate(volume):
        write_dicom(
            tmp_path / "série [1]" / f"{9 - z}", hu, PixelSpacing=[4, 2], ImagePositionPatient=[0, 0, z]
        )
    nibabel.save(nifti_image(volume, (4, 2)).as_reoriented([[2, -1], [0, 1], [1, -1]]), tmp_path / "a.nii.gz")
    dicom, nifti = build(tmp_path / "série [1]", slice=2), build(tmp_path / "a.nii.gz", slice=2)
    assert (dicom.grid.pixels, dicom.grid.width_cm) == (20, 4)
    assert dicom.grid == nifti.grid
    assert_array_equal(dicom.basis, nifti.basis)
    expected = np.repeat(split_hu(volume[2], SplitConfig()), 2, axis=1)
    assert_allclose(dicom.basis, np.pad(expected, ((0, 0), (0, 0), (2, 2))))


@pytest.mark.parametrize("padding", [-3024, 0, 4095])
def test_untagged_padding_is_air(build, tmp_path, padding):
    radius = np.hypot(X, Y)
    hu = np.select([radius < 0.5, radius < 1], [0, -1000], padding)
    assert_array_equal(build(write_dicom(tmp_path / "a", hu)).basis.sum(axis=0), radius < 0.5)


def test_an_object_that_fills_the_image_is_not_padding(build, tmp_path):
    hu = np.where(np.hypot(X, Y) < 0.2, -1000, 0)
    assert_array_equal(build(write_dicom(tmp_path / "a", hu)).basis[0], hu == 0)


@pytest.mark.parametrize("lung_radius", [0.15, 0.28])
def test_couch_goes_and_lungs_and_arms_stay(build, tmp_path, lung_radius):
    body = (np.hypot(X, Y) < 0.5) | (np.hypot(X - 0.75, Y) < 0.12)
    couch = (abs(X) < 0.8) & (abs(Y - 0.6) < 0.1) & ~((abs(X) < 0.78) & (abs(Y - 0.6) < 0.08))
    hu = np.select([np.hypot(X + 0.2, Y) < lung_radius, body, couch], [-800, 0, 50], -1000)
    water = build(write_dicom(tmp_path / "a", hu), remove_couch=True).basis[0]
    assert_allclose(water[body], 1 + hu[body] / 1000)
    assert water[couch].sum() < 0.1 * couch.sum()
    assert not water[Y > 0.56].any()


def test_crop_keeps_the_scale(build, tmp_path):
    hu = np.where(np.hypot(X - 0.3, Y + 0.2) < 0.25, 0, -1000)
    phantom = build(write_dicom(tmp_path / "a", hu), crop_to_body=True, pixels=64)
    assert 10 < phantom.grid.width_cm < 11.5
    assert phantom.basis.sum() * phantom.grid.pixel_cm**2 == pytest.approx((hu == 0).sum() * 0.2**2)


def test_missing_spacing_needs_a_width(build, tmp_path):
    path = write_dicom(tmp_path / "a", ct_numbers(8, 8), PixelSpacing=None)
    with pytest.raises(InputError, match="width_cm"):
        build(path)
    assert build(path, width_cm=7).grid.width_cm == 7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"materials": ["water", "iodine"]}, "'bone' is not among"),
        ({"density_scale": 2}, "does not apply"),
        ({"crop_to_body": True}, "no body"),
        ({}, "nothing but air"),
    ],
)
def test_unusable_settings(build, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        build(write_dicom(tmp_path / "a", np.full((8, 8), -1000)), **keys)


def test_real_slices_need_only_their_path(build, samples):
    files = sorted((samples / "ct-slices").glob("*.dcm"))
    assert files
    for file in files:
        phantom = build(file)
        assert phantom.grid.pixels == 512
        assert phantom.grid.width_cm == pytest.approx(40 if "torso" in file.name else 41.2)
        # With the default split, this sum is the attenuation relative to water.
        relative = phantom.basis[0] + phantom.basis[1] * 2.5 / 1.92
        hu = open_dicom(file).read_hu().clip(-1000)
        top = (512 - len(hu)) // 2
        assert_allclose(1000 * relative[top : top + len(hu)] - 1000, hu, atol=1e-9)


def test_real_couch_that_touches_the_back(build, samples):
    file = samples / "ct-slices" / "torso_LIDC-IDRI-0314.dcm"
    whole, body = build(file).basis, build(file, remove_couch=True).basis
    assert_array_equal(body[:, 190:400, 110:400], whole[:, 190:400, 110:400])
    assert whole[:, 456:].max() > 1
    assert not body[:, 456:].any()


@pytest.mark.parametrize("padding", [-2000, 0])
@pytest.mark.parametrize("kind", ["nii", "dcm"])
def test_shifted_ct_numbers_need_their_offset(build, tmp_path, kind, padding):
    radius = np.hypot(X, Y)
    hu = np.select([radius < 0.1, radius < 0.5], [800, 40], -1000)
    stored = np.where(radius < 1, hu + 1024, padding)
    if kind == "dcm":
        write_dicom(tmp_path / "a.dcm", stored)
    else:
        nibabel.save(nifti_image(stored[None]), tmp_path / "a.nii")
    with pytest.raises(InputError, match="hu_offset: -1024"):
        build(tmp_path / f"a.{kind}")
    assert_allclose(build(tmp_path / f"a.{kind}", hu_offset=-1024).basis, split_hu(hu, SplitConfig()))


def test_a_field_of_view_inside_the_body_is_not_shifted(build, tmp_path):
    hu = np.select([np.hypot(X, Y) < 0.3, np.hypot(X, Y) < 1], [ct_numbers(200, 200) / 2 + 700, -80], -3024)
    nibabel.save(nifti_image(hu[None]), tmp_path / "a.nii")
    assert_allclose(build(tmp_path / "a.nii").basis, split_hu(hu, SplitConfig()))


def test_densities_in_a_nifti_file_need_their_material(build, tmp_path):
    density = np.where(np.hypot(X, Y) < 0.5, 1, -0.25)
    nibabel.save(nifti_image(density[None]), tmp_path / "a.nii")
    with pytest.raises(InputError, match=r"source: \{water: a\.nii\}"):
        build(tmp_path / "a.nii")
    phantom = build({"water": tmp_path / "a.nii"})
    assert phantom.grid.width_cm == pytest.approx(40)
    assert_array_equal(phantom.basis[0], density)


@pytest.mark.parametrize("cut", ["edge", "circle"])
def test_a_lung_that_is_cut_open_stays_and_a_mattress_goes(build, tmp_path, cut):
    body, lung = np.hypot((X + 0.6) / 1.3, Y) < 0.6, np.hypot(X + 0.85, Y) < 0.35
    mattress = (abs(Y - 0.66) < 0.08) & ~body
    scanned = np.hypot(X, Y) < (1 if cut == "circle" else 2)
    hu = np.select([~scanned, lung, body, mattress], [-3024, -850, 0, -900], -1000)
    water = build(write_dicom(tmp_path / "a", hu), remove_couch=True).basis[0]
    assert_allclose(water[lung & scanned], 0.15)
    assert not water[Y > 0.65].any()


def test_real_lungs_that_are_cut_open(build, samples, tmp_path):
    hu = open_dicom(samples / "ct-slices" / "torso_LIDC-IDRI-0314.dcm").read_hu()[280:]
    path = write_dicom(tmp_path / "a", hu)
    whole, body = build(path).basis, build(path, remove_couch=True).basis
    assert_array_equal(body[:, 140:260, 110:400], whole[:, 140:260, 110:400])
    assert not body[:, 316:].any()
