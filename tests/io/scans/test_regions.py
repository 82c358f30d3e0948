import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import chords
from polyray import InputError
from polyray._config.regions import RegionConfig
from polyray.geometry import ImageGrid
from polyray.io._formats.export import export_images
from polyray.io._formats.results import Images
from polyray.io._scans.regions import find_regions

SLICE, VOLUME = ImageGrid(20, 10.0), ImageGrid(20, 10.0, 12)
LABELS = np.random.default_rng(0).choice([0, 0, 2, 7], VOLUME.shape).astype(np.uint8)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("polyray.io._formats.results._CHUNK", (5, 8, 8))


def masks(grid, **given):
    configs = {name: RegionConfig.model_validate(each) for name, each in given.items()}
    return {region.name: region.mask for region in find_regions(configs, grid)}


@pytest.mark.parametrize(("grid", "centre"), [(SLICE, [-2.1, 3]), (VOLUME, [1, -2.1, 1.4])])
def test_discs_and_spheres_lie_where_the_scanner_has_them(grid, centre):
    numbers = np.arange(np.prod(grid.shape)).reshape(grid.shape)
    mask = masks(grid, a={"centre_cm": centre, "radius_cm": 1.3})["a"]
    np.testing.assert_array_equal(numbers[mask], chords.region(numbers, 10.0, centre, 1.3))


def test_a_label_image_gives_one_region_or_one_for_each_number(tmp_path):
    tifffile.imwrite(tmp_path / "labels.tif", LABELS)
    found = masks(
        VOLUME, organ=str(tmp_path / "labels.tif"), liver={"file": tmp_path / "labels.tif", "label": 7}
    )
    np.testing.assert_equal(found, {"organ 2": LABELS == 2, "organ 7": LABELS == 7, "liver": LABELS == 7})
    Image.fromarray(np.uint8(255) * (LABELS[0] == 2)).save(tmp_path / "mask.png")
    np.testing.assert_equal(masks(SLICE, a=str(tmp_path / "mask.png")), {"a": LABELS[0] == 2})


@pytest.mark.parametrize(("grid", "labels"), [(SLICE, LABELS[0]), (VOLUME, LABELS)])
def test_labels_drawn_on_our_nifti_come_back_in_place_along_any_axes(tmp_path, grid, labels):
    export_images(tmp_path, Images(labels[None].astype(float), ("a",), grid), ["nifti"])
    turned = nibabel.load(tmp_path / "basis_a.nii.gz").as_reoriented([[2, -1], [0, 1], [1, -1]])
    nibabel.save(turned, tmp_path / "turned.nii")
    nibabel.save(turned.as_reoriented([[0, 1], [1, 1], [2, -1]]), tmp_path / "back.nii.gz")
    for name in ("basis_a.nii.gz", "turned.nii", "back.nii.gz"):
        np.testing.assert_array_equal(masks(grid, a={"file": tmp_path / name, "label": 2})["a"], labels == 2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"centre_cm": [30, 0], "radius_cm": 5}, "outside the image"),
        ({"centre_cm": [0, 0], "radius_cm": 0.1}, "no pixel"),
        ({"centre_cm": [0, 0, 1], "radius_cm": 2}, "single slice"),
        (LABELS, "has shape"),
        (LABELS[0] / 3, "whole numbers"),
        (0 * LABELS[0], "0 everywhere"),
        (LABELS[0] + 1, "no label 2, only 1, 3, 8"),
    ],
)
def test_a_bad_region_is_named_with_its_cause(tmp_path, given, message):
    if isinstance(given, np.ndarray):
        np.save(tmp_path / "labels.npy", given)
        given = {"file": tmp_path / "labels.npy", "label": 2}
    with pytest.raises(InputError, match=rf"regions\.liver: .*{message}"):
        masks(SLICE, liver=given)
