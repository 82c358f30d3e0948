"""Every way to save the same readings must give the same rays."""

import tracemalloc

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import chords
from made_up_results import said
from polyray import InputError
from polyray.io._formats.lazy_array import LazyArray
from polyray.io._formats.series import series_files
from polyray.io._scans import gather
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles
from polyray.operators import Projector

VIEWS, ROWS, DETECTORS, FLAT = 24, 10, 32, 50_000
CONE = chords.CONE | {"pitch_cm": 1.0}
SHAPES = (*chords.BODY, chords.ball(1, 3, 1.5, 1.5, water=1))
SPECTRUM = chords.tube(80, every_kev=10)
BASE = chords.scan(
    SHAPES, CONE, views=VIEWS, rows=ROWS, detectors=DETECTORS, pixels=24, spectra={"low": SPECTRUM},
    materials=["water"], flat=FLAT,
)  # fmt: skip
STACK = np.round(BASE["channels"]["low"]["data"]["file"]).astype(np.uint16)
LOGS = np.log(STACK / FLAT)
SINOGRAM = STACK[:, 4]
BINNED = BASE["channels"]["low"]["spectrum"] | {"detector": {"thresholds_kev": [15, 35, 55]}}


def description(data, geometry=None, image=None, **keys):
    low = BASE["channels"]["low"]
    data = {"file": STACK, "values": "counts"} | ({} if "values" in data else {"flat": FLAT}) | data
    channel = low | keys | {"data": data, "geometry": low["geometry"] | (geometry or {})}
    return describe(BASE | {"channels": {"low": channel}, "image": BASE["image"] | (image or {})})


def volume(data, geometry=None, **keys):
    return ScanFiles(description(data, geometry, **keys)).read()


def one_slice(data, **keys):
    return volume({"file": SINOGRAM} | data, {"beam": "fan"}, **keys)


def assert_logs(scan, expected, channel=0):
    np.testing.assert_allclose(scan.data[channel], expected, atol=2e-6)


def save_views(folder, stack=STACK, name="view_{}.tif"):
    folder.mkdir(exist_ok=True)
    paths = [folder / name.format(index) for index in range(len(stack))]
    for path, view in zip(paths, stack, strict=True):
        Image.fromarray(view).save(path)
    return paths


def test_transmissions():
    readings = SINOGRAM / FLAT
    readings[3, 15] = 0
    scan = one_slice({"file": readings, "values": "transmission"})
    assert_logs(scan, np.where(readings > 0, LOGS[:, 4], np.nan))
    assert scan.air_counts == (None,) and scan.missing["low"].mask.sum() == 1 and not said(scan, "warning")


@pytest.mark.parametrize("name", ["view_{}.tif", "{:04}.TIFF", "a b.{}.png"])
def test_one_picture_per_view(tmp_path, name):
    folder = tmp_path / "scan [1]"
    paths = save_views(folder, name=name)
    for stray in ("Thumbs.db", "notes.txt", "._" + paths[0].name):
        (folder / stray).write_text("no picture")
    for files in (folder, f"{folder}/*{paths[0].suffix}", paths):
        assert_logs(volume({"file": files}), LOGS)
        assert_logs(one_slice({"file": files, "row": 4}), LOGS[:, 4])
    assert description({"file": folder / f"*{paths[0].suffix}"}).files() == sorted(paths)


def test_one_line_per_view(tmp_path):
    assert_logs(one_slice({"file": save_views(tmp_path, SINOGRAM[:, None])}), LOGS[:, 4])


@pytest.mark.parametrize(
    "names",
    [["p2", "p10", "P11"], ["p-1", "p-2", "p-10"], ["a_-5", "a_0.25", "a_0.5", "a_1"], ["s1.2", "s1.10"]],
)
def test_natural_order(tmp_path, names):
    for name in names:
        (tmp_path / f"{name}.tif").touch()
    assert [path.stem for path in series_files(tmp_path / "*.tif")] == names


def test_flats_and_darks_as_series_are_averaged(tmp_path):
    gain = np.linspace(1, 1.2, ROWS * DETECTORS, dtype="f4").reshape(ROWS, DETECTORS)
    flats = save_views(tmp_path / "flats", [gain * FLAT * share + 9 for share in (0.9, 1, 1.1)])
    save_views(tmp_path / "darks", np.float32([0 * gain + 8, 0 * gain + 10]))
    for flat in (tmp_path / "flats", tmp_path / "flats/*.tif", flats):
        data = {"file": STACK * gain + 9, "flat": flat, "dark": tmp_path / "darks"}
        assert_logs(volume(data), LOGS)
        assert_logs(one_slice(data | {"row": 4}), LOGS[:, 4])


def test_mistakes_in_a_series(tmp_path):
    paths = save_views(tmp_path, np.concatenate([STACK, STACK[:1]]))
    paths[7].unlink()
    assert "from 'view_6.tif' to 'view_8.tif'" in said(volume({"file": tmp_path}), "warning")[0]
    Image.fromarray(STACK[0, :5]).save(paths[9])
    with pytest.raises(InputError, match=r"view_9\.tif' has shape \(5, 32\)"):
        volume({"file": tmp_path})
    Image.fromarray(STACK[0]).save(tmp_path / "flat.tif")
    with pytest.raises(InputError, match=r"several kinds.*view_\*\.tif"):
        volume({"file": tmp_path})
    with pytest.raises(InputError, match="no file matches"):
        volume({"file": tmp_path / "*.png"})


def test_a_series_for_each_bin(tmp_path):
    folders = [tmp_path / name for name in "abc"]
    for index, folder in enumerate(folders):
        save_views(folder, STACK / np.float32(index + 1))
    scan = volume({"file": folders, "flat": [FLAT, FLAT / 2, FLAT / 3]}, spectrum=BINNED)
    np.testing.assert_allclose(scan.data, [LOGS] * 3, atol=2e-6)


def table(delimiter=",", heading="", label="", mark="."):
    rows = (delimiter.join(f"{value:.2f}".replace(".", mark) for value in row) for row in SINOGRAM)
    return heading + "".join(f"{label.format(view, 15 * view)}{row}\r\n" for view, row in enumerate(rows))


NUMBERS = ",".join(map(str, range(DETECTORS))) + "\n"
NAMES = ",".join(f"V{index + 1}" for index in range(DETECTORS)) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table("\t"),
        table(" ", "# my scan\n"),
        table(";", mark=","),
        table(heading=NUMBERS),
        table(heading="," + NUMBERS, label="{0},"),
        table(heading='"",' + NAMES, label='"{0}",'),
        table(heading="angle," + NAMES, label="{1},"),
    ],
    ids=["commas", "tabs", "comment", "German", "numbered columns", "pandas", "R", "angles"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_sinogram_as_text(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_text(text, encoding)
    (tmp_path / "flat.csv").write_text(f"{FLAT}\n" * DETECTORS, encoding)
    assert_logs(one_slice({"file": tmp_path / "a.csv", "flat": tmp_path / "flat.csv"}), LOGS[:, 4])


def test_gaps_in_a_text_sinogram_are_missing_rays_or_refused(tmp_path):
    rows = [row.split(",") for row in table().splitlines()]
    rows[2][9], rows[3][9] = "", "NaN"
    (tmp_path / "a.csv").write_text(NAMES + "\n".join(map(",".join, rows)))
    assert np.argwhere(np.isnan(one_slice({"file": tmp_path / "a.csv"}).data[0])).tolist() == [[2, 9], [3, 9]]
    (tmp_path / "a.csv").write_text("," + table().partition(",")[2])
    with pytest.raises(InputError, match="lacks its first value"):
        one_slice({"file": tmp_path / "a.csv"})


def test_raw_binary(tmp_path):
    STACK.astype("<f4").tofile(tmp_path / "a.scan")
    np.full((ROWS, DETECTORS), FLAT, "<f4").tofile(tmp_path / "a.air")
    data = {"file": tmp_path / "a.scan", "flat": tmp_path / "a.air"}
    assert_logs(volume(data | {"raw": {"dtype": "float32", "shape": [-1, ROWS, DETECTORS]}}), LOGS)
    with pytest.raises(InputError, match="raw: "):
        volume(data)
    with pytest.raises(InputError, match=r"30720 bytes.*needs 15360"):
        volume(data | {"raw": {"dtype": "uint16", "shape": list(STACK.shape)}})
    for index, view in enumerate(STACK):
        (tmp_path / f"{index}.raw").write_bytes(b"header" + view.astype(">u2").tobytes())
    raw = {"dtype": "uint16", "shape": [ROWS, DETECTORS], "byte_order": "big", "header_bytes": 6}
    assert_logs(volume({"file": tmp_path, "raw": raw}), LOGS)


def test_frames_marked_by_an_image_key(tmp_path):
    blank = np.ones((1, ROWS, DETECTORS))
    frames = [7 * blank, (FLAT + 2) * blank, STACK[:5] + 7, blank, STACK[5:] + 7, (FLAT + 12) * blank]
    marks = np.array([2, 1, *[0] * 5, 3, *[0] * (VIEWS - 5), 1])
    with h5py.File(tmp_path / "a.nx", "w") as file:
        file["data"], file["key"], file["angle"] = np.concatenate(frames), marks, 15.0 * np.cumsum(marks == 0)
    data = {
        "file": tmp_path / "a.nx",
        "key": "data",
        "image_key": "key",
        "values": "counts",
        "views": {"step": 2},
    }
    scan = volume(
        data, {"angles_deg": {"file": tmp_path / "a.nx", "key": "angle", "plus": -15, "clockwise": True}}
    )
    assert_logs(scan, LOGS[::2])
    np.testing.assert_allclose(np.rad2deg(scan.model.channels[0].geometry.angles_rad), -30 * np.arange(12))


@pytest.mark.parametrize("only", [None, 1, 2])
def test_counts_above_thresholds(only):
    flats = np.array([4e4, 2e4, 1e4])
    between = flats[:, None, None] * np.exp(LOGS[:, 4] * np.array([1.2, 1, 0.8])[:, None, None])
    above = np.cumsum(between[::-1], axis=0)[::-1] + 5
    data = {"file": list(above), "flat": [70_005, 30_005, 10_005], "dark": 5, "cumulative": True}
    scan = one_slice(data, spectrum=BINNED, bin=only)
    used = slice(None) if only is None else slice(only, only + 1)
    np.testing.assert_allclose(scan.data, np.log(between / flats[:, None, None])[used], atol=1e-9)
    np.testing.assert_allclose(np.ravel(scan.air_counts), flats[used])
    with pytest.raises(InputError, match="must fall"):
        one_slice(data | {"flat": [1e4, 3e4, 7e4]}, spectrum=BINNED)


def test_scatter_is_taken_from_the_readings_and_not_from_the_flat():
    scatter = np.linspace(100, 300, ROWS * DETECTORS).reshape(ROWS, DETECTORS)
    assert_logs(volume({"file": STACK + scatter, "scatter": scatter}), LOGS)


def test_a_flat_from_the_air():
    scan = volume({"flat": "air"})
    np.testing.assert_allclose(scan.data[0], LOGS, atol=0.01)
    assert "estimated from the air" in said(scan, "note")[0]


def test_dead_views_and_detectors_count_in_the_file():
    data = {"views": {"start": 1, "step": 2}, "crop": {"detectors": [2, 32]}, "binning": 2}
    scan = volume(data | {"dead_views": [4, 5], "dead_detectors": [0, 9]}, {"reversed_detector": True})
    expected = np.zeros((12, 5, 15), bool)
    expected[2] = expected[..., 14 - 3] = True
    np.testing.assert_array_equal(np.isnan(scan.data[0]), expected)


def test_binning_averages_counts_and_spectra():
    per_detector = np.linspace(1, 2, DETECTORS)
    spectrum = {"file": np.column_stack([chords.KEV, np.outer(SPECTRUM, per_detector)])}
    scan = volume({"binning": 3, "crop": {"detectors": [1, 32]}}, spectrum=spectrum)
    assert_logs(scan, np.log(STACK[:, :9, 1:31].reshape(VIEWS, 3, 3, 10, 3).mean(axis=(2, 4)) / FLAT))
    assert scan.data[0].dtype == np.float32 and scan.air_counts[0].item() == 9 * FLAT
    flux = scan.model.channels[0].spectrum.flux().ravel()
    np.testing.assert_allclose(flux / flux[0], per_detector[2:31:3] / per_detector[2])


@pytest.mark.parametrize("flips", [(), (1,), (2,), (1, 2)])
def test_the_loaded_rays_are_where_the_data_were_measured(flips):
    """Exact chords on an offset, tilted panel, saved mirrored and sideways, against our projection."""
    panel = {"pitch_cm": 0.4, "row_pitch_cm": 0.3, "offset_cm": 0.9, "row_offset_cm": 1.2, "tilt_deg": 8.0}
    ball = chords.ball(2, -1, 1, 2.5, water=1)
    lengths = chords.line_integrals([ball], CONE | panel, 45.0 * np.arange(8), 64, 48)["water"]
    across, up = (-1 if axis in flips else 1 for axis in (2, 1))
    in_file = {"offset_cm": 0.9 * across, "row_offset_cm": 1.2 * up, "tilt_deg": 8.0 * across * up}
    reversals = {"reversed_detector": across < 0, "reversed_rows": up < 0, "angles_deg": {"step": 45}}
    data = {
        "file": np.flip(lengths, flips).transpose(0, 2, 1),
        "axes": ["views", "detectors", "rows"],
        "values": "attenuation",
        "crop": {"rows": [3, 48], "detectors": [0, 59]},
        "binning": 2,
    }
    scan = volume(data, panel | in_file | reversals, image={"pixels": 48, "width_cm": 12, "slices": 32})
    z, down, x = np.meshgrid(*((np.arange(n) - (n - 1) / 2) / 4 for n in (32, 48, 48)), indexing="ij")
    inside = np.clip((2.5 - np.sqrt((x - 2) ** 2 + (down - 1) ** 2 + (z - 1) ** 2)) * 4 + 0.5, 0, 1)
    projected = Projector(scan.model.grid, scan.model.channels[0].geometry)(inside)
    assert np.linalg.norm(projected + scan.data[0]) < 0.05 * np.linalg.norm(projected)


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_range_of_rows(is_reversed):
    config = description({"binning": 2, "crop": {"rows": [1, 10]}}, {"reversed_rows": is_reversed})
    whole, part = ScanFiles(config).read(), ScanFiles(config).read({"low": slice(0, 2)})
    np.testing.assert_array_equal(part.data[0], whole.data[0][:, :2])
    assert ScanFiles(config).geometries["low"] == whole.model.channels[0].geometry
    heights = [scan.model.channels[0].geometry.row_positions_cm for scan in (whole, part)]
    np.testing.assert_allclose(heights[1], heights[0][:2])


def test_slices_fill_what_the_detector_covers():
    # Ten rows of 1 cm, magnified 1.6 times, are 6.25 cm at the axis.
    assert ScanFiles(description({}, image={"pixels": 72})).grid.shape == (25, 72, 72)
    assert ScanFiles(description({}, image={"slices": 3})).grid.shape == (3, 24, 24)


@pytest.mark.parametrize(
    "save", [np.save, np.savez, lambda path, array: tifffile.imwrite(path, array, compression="zlib")]
)
def test_one_row_is_read_without_the_stack(tmp_path, save):
    tall = np.tile(STACK, (1, 400, 1))
    with (tmp_path / "stack").open("wb") as file:
        save(file, tall)
    data = {"file": tmp_path / "stack", "row": 4}
    one_slice(data)
    tracemalloc.start()
    scan = one_slice(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_logs(scan, LOGS[:, 4])
    assert peak < tall.nbytes / 3


def test_limits_are_checked_from_the_header(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (10**6, 10**6), "u1", chunks=(100, 100))
    with pytest.raises(InputError, match="1000000 views and 1000000 detectors; the limits"):
        one_slice({"file": tmp_path / "a.h5"})


@given(
    order=st.permutations(range(4)),
    slow_axis=st.integers(0, 3),
    views=st.sets(st.integers(0, 6), min_size=1),
    binning=st.integers(1, 3),
    block=st.sampled_from([1, 40, 10**6]),
    averaged=st.booleans(),
)
def test_gathering_in_blocks_equals_plain_indexing(order, slow_axis, views, binning, block, averaged):
    array, views = np.random.default_rng(0).random((2, 7, 6, 8)), sorted(views)
    names = ["frames" if averaged else "bins", "views", "rows", "detectors"]
    stored = array.transpose(order)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gather, "_BLOCK_VALUES", block)
        result = gather.gather(
            LazyArray(stored.shape, stored.__getitem__, slow_axis),
            [names[axis] for axis in order],
            {"views": np.array(views), "detectors": np.arange(1, 7)},
            {"rows": binning, "detectors": binning},
            np.float64,
        )
    expected = (
        array[:, views, :, 1:7].reshape(2, -1, 6 // binning, binning, 6 // binning, binning).mean((3, 5))
    )
    np.testing.assert_allclose(result, expected.mean(0, keepdims=True) if averaged else expected)


@pytest.mark.parametrize(
    ("data", "geometry", "message"),
    [
        ({"row": 3}, {}, "remove 'row'"),
        ({"axes": ["views", "detectors"]}, {}, "needs an axis called rows"),
        ({"axes": ["views", "rows", "detectors"]}, {"beam": "fan"}, "for a volume set 'beam: cone'"),
        ({"row": ROWS}, {"beam": "fan"}, "from 0 to 9"),
        ({"row": 3}, {"beam": "fan", "tilt_deg": 1}, "'tilt_deg' goes only with 'beam: cone'"),
        ({"crop": {"rows": [0, 11]}}, {}, "up to 11, but the data have only 10"),
        ({"crop": {"rows": [5, 2]}}, {}, "stop above first"),
        ({"file": 100 * np.exp(LOGS), "values": "transmission"}, {}, "100 for percentages"),
        ({"file": -LOGS, "values": "transmission"}, {}, "values: attenuation"),
        ({"file": LOGS, "values": "transmission"}, {}, "values: log_transmission"),
        ({"binning": 9}, {}, "1 rows"),
        ({"dead_views": [VIEWS]}, {}, "views 0 to 23"),
        ({"cumulative": True}, {}, "thresholds_kev"),
        ({"flat": np.ones((ROWS + 1, DETECTORS))}, {}, "11 rows, but the data file has 10"),
        ({"values": "transmission", "flat": 1}, {}, "'flat' goes only with 'values: counts'"),
        (
            {"flat": "FILL_IN"},
            {"pitch_cm": "FILL_IN"},
            r"channels.low.data.flat, channels.low.geometry.pitch_cm",
        ),
    ],
)
def test_mistakes_are_named(data, geometry, message):
    with pytest.raises(InputError, match=message):
        volume(data, geometry)
