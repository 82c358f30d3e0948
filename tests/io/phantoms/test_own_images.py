import numpy as np
import pytest
from numpy.testing import assert_allclose

from polyray import InputError
from polyray.geometry import ImageGrid
from polyray.io._formats.export import export_images
from polyray.io._formats.results import Images, write_images


@pytest.fixture(params=[None, 5], ids=["slice", "volume"])
def saved(request, tmp_path):
    """Basis images like a reconstruction's, negative in places, and the keys that read all of them."""
    grid = ImageGrid(8, 3.0, request.param)
    basis = np.random.default_rng(0).random((3, *grid.shape)) - 0.05
    vmi = {"vmi_kev": np.array([60.0]), "vmi": basis[:1], "vmi_hu": 1500 * basis[:1] - 1000}
    images = Images(basis, ("bone", "water", "iodine"), grid, **vmi)
    write_images(tmp_path / "images.h5", images)
    export_images(tmp_path, images, ["nifti", "tiff"])
    return basis, {"slices": "all"} if request.param else {}


def test_images_file_needs_only_its_path(build, tmp_path, saved):
    basis, keys = saved
    phantom = build(tmp_path / "images.h5", **keys)
    assert (phantom.materials, phantom.grid.width_cm) == (("bone", "water", "iodine"), pytest.approx(3))
    assert_allclose(phantom.basis, basis, atol=1e-6)
    by_name = build(tmp_path / "images.h5", materials=["water", "iodine", "bone"], **keys)
    assert_allclose(by_name.basis, basis[[1, 2, 0]], atol=1e-6)
    renamed = build(
        tmp_path / "images.h5", materials=["bone", "water", "Gd"], key="basis", width_cm=9, **keys
    )
    assert_allclose(renamed.basis, basis, atol=1e-6)
    with pytest.raises(InputError, match="holds the materials"):
        build(tmp_path / "images.h5", materials=["water", "bone", "Gd"], **keys)


@pytest.mark.parametrize("suffix", ["nii.gz", "tif"])
def test_exports_are_densities(build, tmp_path, saved, suffix):
    basis, keys = saved
    phantom = build(tmp_path / f"basis_water.{suffix}", **keys)
    assert (phantom.materials, phantom.grid.width_cm) == (("water", "bone"), pytest.approx(3))
    assert_allclose(phantom.basis, [basis[1], 0 * basis[1]], atol=1e-6)
    assert build(tmp_path / f"basis_iodine.{suffix}", **keys).materials == ("iodine",)
    both = build({name: tmp_path / f"basis_{name}.{suffix}" for name in ("bone", "water")}, **keys)
    assert_allclose(both.basis, basis[:2], atol=1e-6)
    with pytest.raises(InputError, match="in 1/cm"):
        build(tmp_path / f"vmi_60kev.{suffix}", **keys)
    with pytest.raises(InputError, match="no longer says whose"):
        build((tmp_path / f"basis_water.{suffix}").rename(tmp_path / "mine"), **keys)


def test_an_export_in_hu_is_a_ct_image(build, tmp_path, saved):
    basis, keys = saved
    water, bone = build(tmp_path / "vmi_60kev_hu.nii.gz", **keys).basis
    assert_allclose(water + bone * 2.5 / 1.92, 1.5 * basis[0].clip(0), atol=1e-5)
