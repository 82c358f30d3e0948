import shutil
import subprocess
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile

from ct_files import open_nifti
from polyray._config.phantom import PhantomConfig
from polyray.geometry import ImageGrid
from polyray.io._formats.export import earlier_exports, export_images, export_names
from polyray.io._formats.results import Images
from polyray.io._phantoms.build import build_phantom
from synthetic_results import volume

VOLUME = replace(volume(), covered=np.arange(10) > 0)
WATER = np.pad(np.random.default_rng(0).uniform(0.2, 1, (8, 5)), ((1, 3), (2, 5)))
PANEL, BINS = ({"detector": {"thresholds_kev": edges}} for edges in (None, [20, 50]))
CHANNELS = {
    "one": [{"kvp": 80} | PANEL],
    "two tubes": [{"kvp": 80} | PANEL, {"kvp": None} | PANEL],
    "two bins": [{"kvp": 120} | BINS],
}
IMAGES = Images(
    np.array([WATER, WATER.T]),
    ("water", "böne"),
    ImageGrid(12, 3.0),
    np.array([62.5]),
    0.2 * WATER[None],
    1000 * (WATER[None] - 1),
)


@pytest.fixture
def folder(tmp_path):
    export_images(tmp_path, IMAGES, ["tiff", "nifti"])
    return tmp_path


def test_tiff_keeps_the_image_and_its_pixel_size(folder):
    with tifffile.TiffFile(folder / "basis_böne.tif") as file:
        np.testing.assert_allclose(file.asarray(), WATER.T, rtol=1e-6)
        assert file.pages.first.get_resolution(tifffile.RESUNIT.CENTIMETER) == pytest.approx((4, 4))


def test_nifti_has_the_top_in_front_and_the_left_on_the_patients_right(folder):
    image = nibabel.as_closest_canonical(nibabel.load(folder / "basis_water.nii.gz"))
    np.testing.assert_array_equal(image.get_fdata()[::-1, ::-1, 0].T, WATER)
    assert image.header.get_zooms() == (2.5, 2.5, 2.5)
    assert image.header.get_xyzt_units()[0] == "mm"


def test_nifti_reads_back_as_the_same_phantom(folder):
    path = folder / "vmi_62.5kev_hu.nii.gz"
    np.testing.assert_array_equal(open_nifti(path).read_hu(), IMAGES.vmi_hu[0])
    phantom = build_phantom(PhantomConfig(source=path))
    np.testing.assert_allclose(phantom.basis[0], WATER, atol=1e-9)
    assert phantom.grid.width_cm == pytest.approx(3.0)


def test_only_our_own_exports_are_recognised(folder):
    shutil.copy(folder / "basis_water.tif", folder / "basis_kept.tif")
    tifffile.imwrite(folder / "vmi_70kev.tif", WATER)
    (folder / "basis_notes.nii.gz").write_text("not an image")
    names = export_names(IMAGES, ["tiff", "nifti"])
    assert [path.name for path in earlier_exports(folder)] == sorted(names)
    assert len(names) == 8


def series(folder):
    return [pydicom.dcmread(path) for path in sorted(folder.rglob("*.dcm"))]


def in_hu(slices):
    return np.array([pydicom.pixels.apply_modality_lut(each.pixel_array, each) for each in slices])


def test_a_tiff_volume_is_a_stack_with_its_spacing(tmp_path):
    export_images(tmp_path, VOLUME, ["tiff", "nifti"])
    with tifffile.TiffFile(tmp_path / "basis_bone.tif") as file:
        np.testing.assert_array_equal(file.asarray(), VOLUME.basis[1])
        assert file.series[0].axes == "ZYX"
        assert file.pages.first.get_resolution(tifffile.RESUNIT.CENTIMETER) == pytest.approx((4, 4))
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.25, "cm")
        assert file.imagej_metadata["Labels"][:2] == ["not covered by the cone", "covered"]
    assert earlier_exports(tmp_path) == sorted(tmp_path.iterdir())


def test_nifti_and_dicom_volumes_are_turned_but_not_mirrored_and_lie_in_the_same_place(tmp_path):
    export_images(tmp_path, VOLUME, ["nifti", "dicom"])
    nifti, slices = nibabel.load(tmp_path / "vmi_60kev_hu.nii.gz"), series(tmp_path)
    ours, in_nifti, in_dicom = [], [], []
    for k, row, column in [(0, 0, 0), (9, 2, 3), (4, 15, 1), (2, 7, 12)]:
        ours.append(2.5 * np.array([column - 7.5, 7.5 - row, k - 4.5]))
        voxel = np.argwhere(nifti.get_fdata() == VOLUME.vmi_hu[0, k, row, column])[0]
        in_nifti.append(nibabel.affines.apply_affine(nifti.affine, voxel))
        steps = np.reshape(slices[k].ImageOrientationPatient, (2, 3)) * float(slices[k].PixelSpacing[0])
        in_dicom.append((np.array(slices[k].ImagePositionPatient) + (column, row) @ steps) * (-1, -1, 1))
    turn = np.linalg.lstsq(ours, in_nifti)[0]
    np.testing.assert_allclose(turn, np.diag([-1, 1, -1]), atol=1e-9)
    np.testing.assert_allclose(in_dicom, in_nifti)
    np.testing.assert_allclose(nifti.get_qform(), nifti.get_sform(), atol=1e-6)
    assert b"covers slices 1-9" in nifti.header["descrip"].item()
    np.testing.assert_array_equal(in_hu(slices), np.rint(VOLUME.vmi_hu[0]))
    assert [bool(each.ImageComments) for each in slices[:2]] == [True, False]
    assert len({each.SeriesInstanceUID for each in slices}) == 1
    assert len({each.SOPInstanceUID for each in slices}) == 10


@pytest.mark.parametrize(("peak", "step"), [(3000, 1), (60_000, 1), (200_000, 4)])
def test_dicom_clips_no_metal(tmp_path, peak, step):
    hu = IMAGES.vmi_hu.copy()
    hu[0, 5, 5] = peak
    export_images(tmp_path, replace(IMAGES, vmi_hu=hu), ["dicom"])
    assert np.abs(in_hu(series(tmp_path)) - hu).max() <= step / 2


def scanned(images, spectra):
    channels = {str(index): {"spectrum": each, "bin": None} for index, each in enumerate(CHANNELS[spectra])}
    return replace(images, settings={"channels": channels})


@pytest.mark.parametrize("spectra", CHANNELS)
def test_dicom_says_that_it_is_a_vmi_and_of_which_energy(tmp_path, spectra):
    export_images(tmp_path, scanned(IMAGES, spectra), ["dicom"])
    (image,) = series(tmp_path)
    assert (image.ImageType[3], image[0x0018, 0x9364][0][0x0018, 0x937C].value) == ("VMI", 62.5)
    assert image.get("MultienergyCTAcquisition") == (None if spectra == "one" else "YES")
    if spectra == "two bins":
        bins = image.MultienergyCTAcquisitionSequence[0].MultienergyCTXRayDetectorSequence
        assert [(each.NominalMinEnergy, each.NominalMaxEnergy) for each in bins] == [(20, 50), (50, 120)]


@pytest.mark.parametrize("spectra", CHANNELS)
@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dicom3tools")
@pytest.mark.parametrize(
    "images", [replace(IMAGES, grid=ImageGrid(12, 1 / 7)), VOLUME], ids=["slice", "volume"]
)
def test_dicom_passes_the_validator(tmp_path, images, spectra):
    export_images(tmp_path, scanned(images, spectra), ["dicom"])
    paths = [tmp_path / name for name in export_names(images, ["dicom"])]
    checked = subprocess.run(["dciodvfy", paths[0]], capture_output=True, text=True, check=True)
    assert "CTImage" in checked.stderr
    assert (
        "Error"
        not in checked.stderr + subprocess.run(["dcentvfy", *paths], capture_output=True, text=True).stderr
    )
