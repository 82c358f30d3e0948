import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import savemat

from polyray._common.errors import InputError

BASIS = np.random.default_rng(0).random((2, 6, 6))


def write_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["group/basis"] = array


def write_matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["basis"] = array.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "npy": np.save,
    "npz": np.savez,
    "tif": tifffile.imwrite,
    "h5": write_hdf5,
    "mat": lambda path, array: savemat(path, {"basis": array}),
    "v73.mat": write_matlab_73,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_stack_mapping_and_list(build, tmp_path, suffix):
    stack, fat, iodine = (tmp_path / f"{name}.{suffix}" for name in ("stack", "fat", "iodine"))
    for path, array in ((stack, BASIS), (fat, BASIS[0]), (iodine, BASIS[1])):
        WRITERS[suffix](path, array)
    names = ("fat", "iodine")
    for phantom in (
        build(stack, materials=names, width_cm=3),
        build({"fat": fat, "iodine": iodine}, width_cm=3),
        build({"iodine": iodine, "fat": fat}, materials=names, width_cm=3),
        build([fat, iodine], materials=names, width_cm=3),
    ):
        assert (phantom.materials, phantom.grid.width_cm) == (names, 3)
        assert_array_equal(phantom.basis, BASIS)


def test_png_needs_a_scale(build, tmp_path):
    grey = (255 * BASIS[0]).astype(np.uint8)
    Image.fromarray(grey).save(tmp_path / "a.png")
    source = {"water": tmp_path / "a.png"}
    with pytest.raises(InputError, match="density_scale"):
        build(source, width_cm=3)
    assert_allclose(build(source, width_cm=3, density_scale=0.01).basis[0], grey / 100)
    assert_allclose(build(source, width_cm=3, scale_to_unit=True).basis[0], grey / grey.max())


def test_keys_slices_and_materials_last(build, tmp_path):
    volumes = np.stack([0 * BASIS, BASIS, 2 * BASIS], axis=1)
    path = tmp_path / "a.mat"
    savemat(path, {"W": volumes[0], "B": volumes[1], "last": np.moveaxis(BASIS, 0, 2)})
    keys = {"water": "W", "bone": "B"}
    assert_array_equal(build(path, key=keys, slice=2, width_cm=3).basis, 2 * BASIS)
    assert_array_equal(build(path, key="last", width_cm=3).basis, BASIS)
    with pytest.raises(InputError, match="choose a `slice`"):
        build(path, key=keys, width_cm=3)


def test_an_insert_needs_no_image(build, tmp_path):
    np.save(tmp_path / "a.npy", BASIS)
    insert = {"material": "iodine", "density": 0.01, "radius_cm": 1}
    basis = build(tmp_path / "a.npy", width_cm=3, ellipses=[insert]).basis
    assert_array_equal(basis[:2], BASIS)
    assert basis[2].max() == 0.01


@pytest.mark.parametrize(
    ("array", "keys", "message"),
    [
        (BASIS, {"width_cm": None}, "width_cm"),
        (BASIS, {"remove_couch": True}, "does not apply"),
        (BASIS[0], {}, r"need \(2, rows, columns\)"),
        (np.ones((3, 6, 6)), {}, "set `materials`"),
        (np.ones((2, 3, 3)), {}, "set `pixels`"),
        (BASIS * np.nan, {}, "36 pixels that are NaN"),
        (BASIS - 1000, {}, "not densities"),
    ],
)
def test_unusable_arrays(build, tmp_path, array, keys, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        build(tmp_path / "a.npy", **{"width_cm": 3} | keys)


def test_sizes_must_agree(build, tmp_path):
    np.save(tmp_path / "a.npy", BASIS[0])
    np.save(tmp_path / "b.npy", BASIS[1, :5])
    with pytest.raises(InputError, match="one size"):
        build([tmp_path / "a.npy", tmp_path / "b.npy"], width_cm=3)
    with pytest.raises(InputError, match="width_cm"):
        build([tmp_path / "a.npy", tmp_path / "a.npy"])


@pytest.mark.parametrize("content", [b"", b"1,2\n3,4\n"])
def test_unknown_format(build, tmp_path, content):
    (tmp_path / "a.dcm").write_bytes(content)
    with pytest.raises(InputError, match="is not a DICOM, NIfTI"):
        build(tmp_path / "a.dcm")


@pytest.mark.parametrize(("count", "photometric"), [(2, "minisblack"), (3, "rgb"), (4, "rgb")])
def test_tiff_with_the_materials_last(build, tmp_path, count, photometric):
    basis = np.random.default_rng(0).random((count, 6, 6))
    tifffile.imwrite(
        tmp_path / "a.tif", np.moveaxis(basis, 0, 2), photometric=photometric, planarconfig="contig"
    )
    materials = ["water", "bone", "I", "Gd"][:count]
    assert_array_equal(build(tmp_path / "a.tif", materials=materials, width_cm=3).basis, basis)
