import subprocess
import sys

import h5py
import hdf5plugin
import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra import numpy as arrays
from PIL import Image
from scipy.io import savemat

from polyray._common.errors import InputError
from polyray.io._formats.arrays import array_shape, open_array, read_array

IMAGE = np.arange(35, dtype=np.uint16).reshape(5, 7) * 1000
STACK = np.stack([IMAGE, IMAGE + 1, IMAGE + 2])


def write_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["scan/data"] = array
        file["note"] = "text is not an array"


def write_matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scan/data"] = array.T
        file["scan/name"] = np.array([104, 105], dtype=np.uint16)
        file["scan/name"].attrs["MATLAB_class"] = np.bytes_("char")
        file["#refs#/a"] = [0, 0]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_pages(path, array):
    for page in array.reshape(-1, *array.shape[-2:]):
        tifffile.imwrite(path, page, append=True)


def write_lzw(path, array):
    first, *rest = map(Image.fromarray, array.reshape(-1, *array.shape[-2:]))
    first.save(path, compression="tiff_lzw", save_all=True, append_images=rest)


WRITERS = {
    "a.npy": lambda path, array: np.save(path, np.asfortranarray(array.astype(">f4"))),
    "a.npz": lambda path, array: np.savez_compressed(path, data=array, note="text"),
    "a.tif": lambda path, array: tifffile.imwrite(path, array, byteorder=">", photometric="minisblack"),
    "pages.tif": write_pages,
    "lzw.tif": write_lzw,
    "c.npy": np.save,
    "fortran.npz": lambda path, array: np.savez(path, np.asfortranarray(array)),
    "zstd.tif": lambda path, array: tifffile.imwrite(
        path, array, compression="zstd", photometric="minisblack"
    ),
    "planes.tif": lambda path, array: tifffile.imwrite(
        path,
        array,
        compression="lzw",
        **({"photometric": "rgb", "planarconfig": "separate"} if array.ndim == 3 else {}),
    ),
    "imagej.tif": lambda path, array: tifffile.imwrite(path, array, imagej=True, truncate=True),
    "a.h5": write_hdf5,
    "plain.mat": lambda path, array: savemat(path, {"data": array, "name": "hi"}, do_compression=True),
    "v5.mat": lambda path, array: savemat(path, {"scan": {"data": array, "name": "hi"}}),
    "v73.mat": write_matlab_73,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("array", [IMAGE, STACK], ids=["image", "stack"])
def test_every_format_gives_the_written_array(tmp_path, name, array):
    path = tmp_path / f"é [1] {name}"
    WRITERS[name](path, array)
    result = read_array(path)
    assert result.dtype == np.float64 and result.flags.c_contiguous and result.flags.writeable
    np.testing.assert_array_equal(result, array)
    assert array_shape(path) == array.shape
    part = (slice(1, None, 2), slice(2, 3), slice(None, 5, 2))[: array.ndim]
    with open_array(path) as stored:
        np.testing.assert_array_equal(stored.read(part), array[part])


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, IMAGE)
    path.write_bytes(path.read_bytes()[: min(150, path.stat().st_size // 2)])
    with pytest.raises(InputError, match=name):
        read_array(path)


@pytest.mark.parametrize("name", ["a.h5", "v5.mat", "v73.mat"])
def test_keys_reach_into_structs(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, IMAGE)
    for key in ("scan/data", "scan.data", "/scan/data"):
        np.testing.assert_array_equal(read_array(path, key), IMAGE)
    with pytest.raises(InputError, match="Did you mean 'scan/data'"):
        read_array(path, "scan/dta")


def test_hdf5_links_are_followed(tmp_path):
    write_hdf5(tmp_path / "a.h5", IMAGE)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["entry"] = h5py.SoftLink("/scan")
        file["scan/root"] = h5py.SoftLink("/")
    np.testing.assert_array_equal(read_array(tmp_path / "a.h5", "entry/data"), IMAGE)


@given(
    arrays.arrays(
        arrays.integer_dtypes() | arrays.unsigned_integer_dtypes() | arrays.floating_dtypes(),
        arrays.array_shapes(),
    )
)
def test_any_real_type_is_read_unscaled(tmp_path_factory, array):
    path = tmp_path_factory.mktemp("types") / "a.npy"
    np.save(path, array)
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(read_array(path), array.astype(float))


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_pictures_must_be_grey(tmp_path, name):
    path, grey = tmp_path / name, (IMAGE // 200).astype(np.uint8)
    Image.fromarray(IMAGE).save(path)
    np.testing.assert_array_equal(read_array(path), IMAGE)
    Image.fromarray(grey).convert("RGBA").save(path)
    np.testing.assert_array_equal(read_array(path), grey)
    Image.fromarray(np.dstack([grey, grey, grey + 1])).save(path)
    with pytest.raises(InputError, match="colour"):
        read_array(path)


def test_several_arrays_need_a_key(tmp_path):
    np.savez(tmp_path / "a.npz", low=IMAGE, high=STACK)
    with pytest.raises(InputError, match=r"low \(5, 7\), high \(3, 5, 7\)"):
        read_array(tmp_path / "a.npz")
    np.testing.assert_array_equal(read_array(tmp_path / "a.npz", "high"), STACK)


@pytest.mark.parametrize(
    ("array", "key", "cause"),
    [
        (np.array([{}]), None, "objects"),
        (np.array([1j]), None, "complex"),
        (np.zeros((0, 3)), None, "empty"),
        (IMAGE, "data", "remove the key"),
    ],
)
def test_unusable_arrays_are_refused(tmp_path, array, key, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        read_array(tmp_path / "a.npy", key)


def test_the_quail_sinogram_is_in_matlab_order(samples):
    assert read_array(samples / "quail/low.mat", "CtData.sinogram").shape == (720, 552)


@pytest.mark.parametrize("name", ["ramp_big_endian_lzw.tif", "ramp_float64_zstd.tif"])
def test_awkward_tiffs(samples, name):
    np.testing.assert_array_equal(read_array(samples / "awkward" / name), np.arange(48).reshape(6, 8) / 4)


@pytest.mark.parametrize("compression", [None, "lzw", "packbits"])
@pytest.mark.parametrize(
    ("array", "options"),
    [
        (IMAGE.astype("f4") / 7, {"byteorder": ">"}),
        (IMAGE.astype("u4") * 120_000, {}),
        (IMAGE.astype("i2"), {"byteorder": ">"}),
        (IMAGE.astype("u1"), {"photometric": "miniswhite"}),
        (IMAGE, {"extratags": [(274, "H", 1, 6, False)]}),
    ],
    ids=["big-endian", "uint32", "signed", "white is zero", "orientation"],
)
def test_a_tiff_gives_its_samples_however_it_is_compressed(tmp_path, array, options, compression):
    tifffile.imwrite(tmp_path / "a.tif", array, compression=compression, **options)
    np.testing.assert_array_equal(read_array(tmp_path / "a.tif"), array)


def test_sixteen_bit_grey_in_a_colour_png(tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack([IMAGE] * 3)))
    np.testing.assert_array_equal(read_array(tmp_path / "a.png"), IMAGE)


def test_a_tiff_keeps_its_samples_on_request(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.dstack(STACK), photometric="rgb")
    np.testing.assert_array_equal(read_array(tmp_path / "a.tif", samples=True), np.dstack(STACK))


def test_hdf5_plugins_are_loaded_by_the_reader(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=np.ones((50, 50)), **hdf5plugin.Bitshuffle())
    # This process has the plugins already.
    code = "import sys, polyray.io._formats.arrays as a; print(a.read_array(a.Path(sys.argv[1])).sum())"
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.h5"]).strip() == b"2500.0"


@pytest.mark.parametrize("key", [None, "entry", "entry/data"])
def test_a_broken_external_link_names_the_missing_file(tmp_path, key):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["entry"], file["theta"] = h5py.ExternalLink("frames.h5", "/scan"), [0, 1]
    with pytest.raises(InputError, match=r"broken link to '/scan' in the file 'frames\.h5'"):
        read_array(tmp_path / "a.h5", key)
    write_hdf5(tmp_path / "frames.h5", IMAGE)
    np.testing.assert_array_equal(read_array(tmp_path / "a.h5", "entry/data"), IMAGE)


def test_a_virtual_dataset_without_its_source_is_not_read_as_zeros(tmp_path):
    layout = h5py.VirtualLayout(IMAGE.shape, IMAGE.dtype)
    layout[...] = h5py.VirtualSource("frames.h5", "scan/data", IMAGE.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    with pytest.raises(InputError, match=r"'frames\.h5', which cannot be found"):
        read_array(tmp_path / "a.h5")
    write_hdf5(tmp_path / "frames.h5", IMAGE)
    np.testing.assert_array_equal(read_array(tmp_path / "a.h5"), IMAGE)


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (10**6, 10**6), "u1", chunks=(100, 100))
    with pytest.raises(InputError, match="too large to load"):
        read_array(tmp_path / "a.h5")
