import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydicom import uid

from ct_files import ct_numbers, item, write_dicom
from polyray._common.errors import InputError
from polyray.io._formats.dicom import is_dicom, open_dicom

HU = ct_numbers(40, 48)


@pytest.mark.parametrize(
    "syntax",
    [
        uid.ImplicitVRLittleEndian,
        uid.ExplicitVRBigEndian,
        uid.DeflatedExplicitVRLittleEndian,
        uid.RLELossless,
        uid.JPEGLosslessSV1,
        uid.JPEGLSLossless,
        uid.JPEG2000Lossless,
    ],
    ids=lambda syntax: syntax.keyword,
)
@pytest.mark.parametrize("kind", "iu")
def test_transfer_syntaxes(tmp_path, syntax, kind):
    dtype = f"{'<' if syntax.is_little_endian else '>'}{kind}2"
    offset = 0 if kind == "i" else 1024
    path = write_dicom(tmp_path / "IM0001", HU + offset, dtype, syntax, RescaleIntercept=-offset)
    assert is_dicom(path)
    assert_array_equal(open_dicom(path).read_hu(), HU)


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
def test_no_preamble(tmp_path, syntax):
    path = write_dicom(tmp_path / "old", HU, syntax=syntax, preamble=False)
    assert is_dicom(path)
    assert_array_equal(open_dicom(path).read_hu(), HU)


def test_slope_and_spacing(tmp_path):
    tags = {"RescaleSlope": 0.5, "RescaleIntercept": -1000, "PixelSpacing": [1, 3]}
    image = open_dicom(write_dicom(tmp_path / "a", 2 * HU + 2000, **tags))
    assert (image.shape, image.spacing_cm) == ((40, 48), (0.1, 0.3))
    assert_array_equal(image.read_hu(), HU)


@pytest.mark.parametrize(
    ("cosines", "store"),
    [
        ([1, 0, 0, 0, -1, 0], np.flipud),
        ([-1, 0, 0, 0, 1, 0], np.fliplr),
        ([0, 1, 0, 1, 0, 0], np.transpose),
        ([0, 1, 0, -1, 0, 0], np.rot90),
        ([1, 0, 0, 0, 0.94, -0.34], np.asarray),
        ([1, 0, 0, 0, 0, 1], np.flipud),
        ([0, -1, 0, 0, 0, -1], np.fliplr),
    ],
)
def test_orientation(tmp_path, cosines, store):
    spacing = [1, 3] if store(HU).shape == HU.shape else [3, 1]
    path = write_dicom(tmp_path / "a", store(HU), ImageOrientationPatient=cosines, PixelSpacing=spacing)
    image = open_dicom(path)
    assert (image.shape, image.spacing_cm) == (HU.shape, (0.1, 0.3))
    assert_array_equal(image.read_hu(), HU)


def test_tagged_padding_is_air(tmp_path):
    stored = HU.copy()
    stored[0, :3] = 3000, 3005, 3011
    path = write_dicom(tmp_path / "a", stored, PixelPaddingValue=3010, PixelPaddingRangeLimit=3000)
    assert open_dicom(path).read_hu()[0, :4].tolist() == [-1000, -1000, 3011, HU[0, 3]]


def test_enhanced_frames_have_their_own_rescale_and_order(tmp_path):
    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, z])],
            PixelValueTransformationSequence=[item(RescaleSlope=1, RescaleIntercept=-1000 - z)],
        )
        for z in (30, 10, 20)
    ]
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[4, 4])],
        PlaneOrientationSequence=[item(ImageOrientationPatient=[-1, 0, 0, 0, 1, 0])],
    )
    path = write_dicom(
        tmp_path / "a",
        [HU + 1000 + 2 * z for z in (30, 10, 20)],
        SOPClassUID=uid.EnhancedCTImageStorage,
        PerFrameFunctionalGroupsSequence=frames,
        SharedFunctionalGroupsSequence=[shared],
        **dict.fromkeys(["PixelSpacing", "ImageOrientationPatient", "RescaleSlope", "RescaleIntercept"]),
    )
    for index, z in enumerate((10, 20, 30)):
        assert_array_equal(open_dicom(path, index).read_hu(), np.fliplr(HU) + z)
    assert open_dicom(path).spacing_cm == (0.4, 0.4)


@pytest.fixture
def series(tmp_path):
    for name, z in zip("abc", (5, -20, 100), strict=True):
        write_dicom(tmp_path / name, HU + z, ImagePositionPatient=[0, 0, z])
    write_dicom(tmp_path / "scout", HU, ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"], SeriesNumber=9)
    (tmp_path / "notes.txt").write_text("not an image")
    return tmp_path


def test_series_counts_from_the_feet(series):
    for index, z in ((0, -20), (1, 5), (2, 100), (None, 5)):
        assert_array_equal(open_dicom(series, index).read_hu(), HU + z)
    with pytest.raises(InputError, match="slices 0 to 2"):
        open_dicom(series, 3)


def test_series_without_positions_goes_by_instance_number(tmp_path):
    for name, number in (("a", 10), ("b", 9)):
        write_dicom(tmp_path / name, HU + number, InstanceNumber=number)
    assert_array_equal(open_dicom(tmp_path, 0).read_hu(), HU + 9)


def test_two_series_need_a_choice(series):
    write_dicom(series / "other", HU + 7, SeriesInstanceUID="1.2.4", SeriesNumber=2)
    with pytest.raises(InputError, match="holds 2 series"):
        open_dicom(series)
    for key in ("2", "1.2.4"):
        assert_array_equal(open_dicom(series, series=key).read_hu(), HU + 7)


def test_two_slices_at_one_position(series):
    write_dicom(series / "again", HU, ImagePositionPatient=[0, 0, 5])
    with pytest.raises(InputError, match="one position"):
        open_dicom(series)


def test_cut_off_slice_is_not_skipped(series):
    (series / "b").write_bytes((series / "b").read_bytes()[:400])
    with pytest.raises(InputError, match="b'"):
        open_dicom(series)


def test_folder_of_mr_series(tmp_path):
    for number in (1, 2):
        write_dicom(tmp_path / str(number), HU, Modality="MR", SeriesNumber=number)
    with pytest.raises(InputError, match="modality MR"):
        open_dicom(tmp_path)


def test_folder_of_folders(tmp_path):
    (tmp_path / "SE1").mkdir()
    with pytest.raises(InputError, match=r"no DICOM image.*SE1"):
        open_dicom(tmp_path)


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        ({"Modality": "MR"}, "modality MR"),
        ({"SamplesPerPixel": 3}, "colour"),
        ({"RescaleType": "MGML"}, "not Hounsfield"),
        ({"RescaleType": "US", "PerFrameFunctionalGroupsSequence": [item()]}, "not Hounsfield"),
        ({"RescaleSlope": 0}, "unusable rescale"),
        ({"RescaleIntercept": None}, "not rescaled"),
        ({"ImageOrientationPatient": [0] * 6}, "impossible"),
    ],
)
def test_unusable_images(tmp_path, tags, message):
    with pytest.raises(InputError, match=message):
        open_dicom(write_dicom(tmp_path / "a", HU + 1024, **tags)).read_hu()


def test_stated_units_are_trusted_without_air(tmp_path):
    assert_array_equal(open_dicom(write_dicom(tmp_path / "a", abs(HU), RescaleType="HU")).read_hu(), abs(HU))


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.RLELossless])
@pytest.mark.parametrize("length", [133, 300, 600, 2000, -100])
def test_cut_off_file(tmp_path, syntax, length):
    path = write_dicom(tmp_path / "cut.dcm", HU, syntax=syntax)
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match=r"cut\.dcm"):
        open_dicom(path).read_hu()


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("torso_LIDC-IDRI-0314", (-1000, 1538, -639.909)),
        ("derived_torso_jpegls", (-1000, 1538, -639.909)),
        ("liver_CRLM-CT-1006", (-3024, 999, -996.221)),
        ("derived_liver_rle", (-3024, 999, -996.221)),
        ("derived_liver_340x512", (-3024, 999, -528.819)),
    ],
)
def test_real_slices(samples, name, figures):
    hu = open_dicom(samples / "ct-slices" / f"{name}.dcm").read_hu()
    assert (hu.min(), hu.max(), hu.mean()) == pytest.approx(figures, abs=1e-3)
