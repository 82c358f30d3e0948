import re
import shutil

import h5py
import numpy as np
import pytest
import tifffile
import yaml
from PIL import Image

import chords
import made_up_results
import polyray
import scanner_files as scanners
from polyray import InputError
from polyray._cli.inspection import inspect_into
from polyray.io._scanners.channel import inspect_channel
from polyray.io._scanners.facts import unknown, values
from polyray.io._scanners.grid import choose_grid
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles, load_scan
from scanner_files import DETECTORS, ROWS, STEP, TUBES, VIEWS, WHITE

TEXT = [scanners.nikon, scanners.skyscan, scanners.waygate]
FORMATS = [*TEXT, scanners.nxtomo, scanners.data_exchange]


def inspected(tmp_path, *paths):
    """The description as plain YAML, and what was printed."""
    said = []
    inspect_into(paths, tmp_path / "scan.yaml", overwrite=True, say=said.append)
    return yaml.safe_load((tmp_path / "scan.yaml").read_text(encoding="utf-8")), "\n".join(said)


def edit(header, **changes):
    text = header.read_text()
    for key, value in changes.items():
        text, count = re.subn(
            rf"(?m)^({re.escape(key)}[^=]*=).*", lambda found, to=value: f"{found[1]}{to}", text
        )
        assert count
    header.write_text(text)
    return header


@pytest.mark.parametrize("save", FORMATS)
def test_every_format_gives_the_rays_and_spectra_that_were_simulated(tmp_path, save):
    _, said = inspected(tmp_path, *(save(tmp_path / name, name).parent for name in TUBES))
    assert f"{VIEWS} views" in said and f"{ROWS} rows" in said
    assert all(
        "#" in line or line.endswith(":") for line in (tmp_path / "scan.yaml").read_text().splitlines()
    )
    if save not in TEXT:
        with pytest.raises(InputError, match=r"FILL_IN.*channels\.low\.spectrum\.kvp"):
            describe(tmp_path / "scan.yaml")
        scanners.fill_in_the_tubes(tmp_path / "scan.yaml")
    config = describe(tmp_path / "scan.yaml")
    loaded = ScanFiles(config).read()
    assert not made_up_results.said(loaded, "warning") and config.method.solver == "raywise-tv"
    assert 5 < config.image.width_cm < 6.5 and config.image.width_cm / config.image.pixels == pytest.approx(
        0.125, 0.05
    )
    for channel, logs in zip(loaded.model.channels, loaded.data, strict=True):
        rays, spectrum = channel.geometry, config.channels[channel.name].spectrum
        views = np.round(np.rad2deg(rays.angles_rad) / STEP, 6) % VIEWS
        np.testing.assert_array_equal(np.sort(views), np.arange(VIEWS))
        np.testing.assert_allclose(
            logs, np.log(scanners.counts(channel.name)[views.astype(int)] / WHITE), atol=1e-5
        )
        lengths = [rays.pitch_cm, rays.row_pitch_cm, rays.source_to_axis_cm, rays.source_to_detector_cm]
        np.testing.assert_allclose([*lengths, rays.offset_cm, rays.row_offset_cm], [0.2, 0.2, 30, 48, 0, 0])
        assert (spectrum.kvp, *spectrum.filters_mm.values()) == TUBES[channel.name][::2]


@pytest.mark.parametrize("save", FORMATS)
def test_from_the_scanners_folders_to_densities(tmp_path, save):
    scan, _ = inspected(tmp_path, *(save(tmp_path / name, name) for name in TUBES))
    scanners.fill_in_the_tubes(tmp_path / "scan.yaml")
    result = polyray.reconstruct(tmp_path / "scan.yaml")
    middle, width = result.basis[:, result.basis.shape[1] // 2], scan["image"]["width_cm"]
    np.testing.assert_allclose(chords.region_mean(middle, width, (0.5, -1), 0.7), [1, 0], atol=0.02)
    np.testing.assert_allclose(chords.region_mean(middle, width, scanners.ROD, 0.4), [0, 1.5], atol=0.02)
    x, y, z = scanners.HOLE
    above, below = (chords.region_mean(result.basis, width, (x, y, at), 0.2)[0] for at in (z, -z))
    assert above < 0.8 < below


@pytest.mark.parametrize("save", TEXT)
@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_decimal_commas_line_ends_and_encodings(tmp_path, save, encoding):
    header = save(tmp_path / "low", "low")
    plain, _ = inspected(tmp_path, header.parent)
    text = re.sub(r"(?<=\d)\.(?=\d)", ",", header.read_text()).replace("=", " = ") + "Comment=\n"
    header.write_text(text, encoding, newline="\r\n")
    assert inspected(tmp_path, header.parent)[0] == plain


@pytest.mark.parametrize("save", TEXT)
def test_a_header_cut_anywhere_names_itself_and_a_key(tmp_path, save):
    header = save(tmp_path / "low", "low")
    text, whole = header.read_text(), inspect_channel(header)
    for length in range(4, len(text), 7):
        header.write_text(text[:length])
        try:
            found = inspect_channel(header.parent)
        except InputError as error:
            assert header.name in str(error) and re.search(r"no key '\w|: \w.* = ", str(error))
        else:
            doubts = " ".join([*found.notes, *(fact.source for fact in found.spectrum.values())])
            same = [values(one.spectrum | one.geometry) for one in (found, whole)]
            assert same[0] == same[1] or re.search(rf"{header.name}.* (gives no|ends in|is not a) ", doubts)


@pytest.mark.parametrize(
    ("save", "key", "value", "problem"),
    [
        (scanners.nikon, "Projections", VIEWS + 1, "48 pictures"),
        (scanners.nikon, "DetectorPixelsX", 1916, "12 rows of 56"),
        (scanners.nikon, "WhiteLevel", 4000, "read up to 60000"),
        (scanners.nikon, "SrcToDetector", 200, "less than SrcToObject"),
        (scanners.nikon, "SrcToObject", "3OO", "not one number"),
        (scanners.nikon, "AngularStep", 0, "one angle"),
        (scanners.skyscan, "Number Of Rows", 3280, "12 rows of 56"),
        (scanners.skyscan, "Optical Axis", 1740, "outside the 12 rows"),
        (scanners.waygate, "NumberImages", 2000, "49 pictures"),
        (scanners.waygate, "FOD", -3, "above 0"),
    ],
)
def test_a_contradiction_names_the_file_and_the_key(tmp_path, save, key, value, problem):
    header = edit(save(tmp_path / "low", "low"), **{key: value})
    with pytest.raises(InputError, match=rf"{header.name}': {key}.*{problem}"):
        inspected(tmp_path, header.parent)
    assert not (tmp_path / "scan.yaml").exists()


def test_empty_values_are_left_to_the_user(tmp_path):
    header = edit(
        scanners.nikon(tmp_path / "low", "low"), XraykV="", WhiteLevel="", SrcToObject="", Filter_Thick=""
    )
    _, said = inspected(tmp_path, header.parent)
    keys = [
        "image.width_cm",
        "data.flat",
        "spectrum.kvp",
        "spectrum.filters_mm",
        "geometry.source_to_axis_cm",
    ]
    with pytest.raises(InputError, match=".*".join(keys)):
        describe(tmp_path / "scan.yaml")
    assert "part 1.xtekct gives no XraykV" in said


@pytest.mark.parametrize(
    ("save", "changes", "offsets"),
    [
        (scanners.nikon, {"ObjectOffsetX": 1}, (-0.16, None)),
        (scanners.skyscan, {"Optical Axis": 8}, (None, -0.4)),
        (scanners.waygate, {"cx": 26.5, "cy": 7}, (0.2, -0.3)),
        (scanners.waygate, {"CalibValue": -8}, (1.6, None)),
    ],
)
def test_offsets_count_from_the_central_ray_to_the_middle(tmp_path, save, changes, offsets):
    scan, _ = inspected(tmp_path, edit(save(tmp_path / "low", "low"), **changes).parent)
    geometry = scan["channels"]["low"]["geometry"]
    assert (geometry.get("offset_cm"), geometry.get("row_offset_cm")) == offsets


@pytest.mark.parametrize(
    ("name", "heading", "line", "sign"),
    [
        ("part 1.ang", "Proj Angle(deg)\n", "{}: {:.3f}\n", -1),
        (
            "_ctdata.txt",
            "Projections\tFrames\n48\t2\nProjection\tAngle(deg)\tTime(s)\n",
            "{}\t{:.3f}\t0.5\n",
            1,
        ),
    ],
)
@pytest.mark.parametrize("mark", ".,")
def test_nikons_files_of_angles(tmp_path, name, heading, line, sign, mark):
    header = edit(scanners.nikon(tmp_path / "low", "low"), InitialAngle=30)
    angles = STEP * np.arange(VIEWS) + np.sin(np.arange(VIEWS)).round(2)
    lines = [line.format(view, sign * angle % 360).replace(".", mark) for view, angle in enumerate(angles, 1)]
    (header.parent / name).write_text(heading + "".join(lines))
    inspected(tmp_path, header.parent)
    rays = ScanFiles(describe(tmp_path / "scan.yaml")).geometries["low"]
    np.testing.assert_allclose(np.exp(1j * rays.angles_rad), np.exp(1j * np.deg2rad(angles + 30)), atol=1e-6)
    (header.parent / name).write_text(heading + "".join(lines[:-3]))
    with pytest.raises(InputError, match=rf"Projections.*{name}', which lists 45"):
        inspected(tmp_path, header.parent)


@pytest.mark.parametrize(
    ("text", "filters"),
    [
        ("Al 0.5 + Cu 0.038", {"Al": 0.5, "Cu": 0.038}),
        ("0,5mm Al, 50 µm Cu", {"Al": 0.5, "Cu": 0.05}),
        ("No Filter", {}),
        ("Al+Cu", "FILL_IN"),
        ("User 1mm", "FILL_IN"),
        ("x\u2028method: nkm #", "FILL_IN"),
    ],
)
def test_filters(tmp_path, text, filters):
    scan, _ = inspected(tmp_path, edit(scanners.skyscan(tmp_path / "low", "low"), Filter=text).parent)
    assert scan["channels"]["low"]["spectrum"]["filters_mm"] == filters and scan["method"] == "raywise-tv"


def test_other_files_in_a_scanners_folder_are_left_out(tmp_path):
    header = scanners.skyscan(tmp_path / "low", "low")
    shutil.copy(header, header.with_name("rat~00_rec.log"))
    for name in ("rat~00_arc.tif", "rat~00_rec0001.tif", "rat~0100000000.tif"):
        tifffile.imwrite(header.with_name(name), np.ones((5, 5)))
    inspected(tmp_path, header.parent)
    assert ScanFiles(describe(tmp_path / "scan.yaml")).geometries["low"].shape == (VIEWS, ROWS, DETECTORS)


@pytest.mark.parametrize(
    ("name", "lengths_cm", "step", "spectrum"),
    [
        ("pepper.xtekct", (59.5033142, 98.3, 0.0127), 1, (105, {})),
        ("skyscan1272.log", (9.40935, 17.407267, 0.00074), 0.1, (60, {"Al": 0.25})),
        ("phoenix.pca", (2.2192024, 79.300687, 0.02), 0.18, (100, {"Cu": 0.1})),
    ],
)
def test_real_headers(tmp_path, samples, name, lengths_cm, step, spectrum):
    scan, _ = inspected(tmp_path, samples / "scanners" / name)
    (channel,) = scan["channels"].values()
    geometry = channel["geometry"]
    found = [geometry[key] for key in ("source_to_axis_cm", "source_to_detector_cm", "pitch_cm")]
    np.testing.assert_allclose(found, lengths_cm, rtol=1e-4)
    assert (geometry["angles_deg"]["step"], channel["data"]["file"]) == (step, "FILL_IN")
    assert (channel["spectrum"]["kvp"], channel["spectrum"]["filters_mm"]) == spectrum


def test_damaged_hdf5_files(tmp_path):
    path = scanners.data_exchange(tmp_path / "low", "low")
    for key, value, message in [
        ("exchange/theta", np.arange(5), "exchange/theta has 5 angles"),
        ("exchange/data_white", np.ones((2, 5, 5)), r"exchange/data_white has shape \(2, 5, 5\)"),
        ("exchange/data", h5py.ExternalLink("frames.h5", "/data"), "broken link.*frames.h5"),
    ]:
        with h5py.File(path, "a") as file:
            del file[key]
            file[key] = value
        with pytest.raises(InputError, match=rf"scan\.h5.*{message}"):
            inspected(tmp_path, path)


@pytest.mark.parametrize("sideways", [False, True])
def test_a_bare_folder(tmp_path, sideways):
    views = scanners.pictures("low").transpose((0, 2, 1) if sideways else (0, 1, 2))
    (tmp_path / "air/flats").mkdir(parents=True)
    for index, view in enumerate(views):
        Image.fromarray(view).save(tmp_path / f"air/p{index}.png")
    scan, said = inspected(tmp_path, tmp_path / "air")
    assert scan["channels"]["air"]["data"]["flat"] == "FILL_IN" and "channels.air.geometry.pitch_cm" in said

    for name, level in (("flats/a1", WHITE), ("flats/a2", WHITE), ("dark_0", 0)):
        Image.fromarray(np.full_like(views[0], level)).save(tmp_path / f"air/{name}.png")
    scan, _ = inspected(tmp_path, tmp_path / "air")
    channel, scan["image"]["width_cm"] = scan["channels"]["air"], 6
    channel["spectrum"] |= {"kvp": 70, "filters_mm": {}}
    channel["geometry"] |= scanners.GEOMETRY | {"angles_deg": {"step": STEP}}
    (tmp_path / "scan.yaml").write_text(yaml.safe_dump(scan))
    assert channel["data"]["dark"] == "air/dark_0.png"
    logs = load_scan(tmp_path / "scan.yaml").data[0]
    np.testing.assert_allclose(logs, np.log(scanners.pictures("low") / WHITE), atol=1e-5)


def test_bare_arrays(tmp_path):
    shares = scanners.counts("low")[:, 3] / WHITE
    kinds = {"transmission": shares, "attenuation": -np.log(shares), "log_transmission": np.log(shares)}
    for kind, array in kinds.items():
        np.save(tmp_path / f"{kind}.npy", array)
    np.savez(tmp_path / "counts.npz", proj=shares * WHITE, flat=[WHITE] * DETECTORS, theta=np.arange(VIEWS))
    scan, _ = inspected(tmp_path, *sorted(tmp_path.glob("*.np?")))
    assert all(channel["data"]["values"] == name for name, channel in scan["channels"].items())
    counts = scan["channels"]["counts"]
    assert (counts["data"]["flat"]["key"], counts["geometry"]["angles_deg"]["key"]) == ("flat", "theta")


def test_the_measured_cone_scan_lies_on_its_side(tmp_path, samples):
    scan, _ = inspected(tmp_path, samples / "cone")
    assert scan["channels"]["cone"]["data"]["axes"] == ["views", "detectors", "rows"]


def test_less_memory_means_more_binning(tmp_path):
    found = inspect_channel(scanners.nikon(tmp_path / "low", "low"))
    found.shape = {"views": 2000, "rows": 2000, "detectors": 2000}
    found.data["file"] = unknown("so that nothing is read")
    (fine, little), (coarse, much) = (choose_grid({"low": found}, 2, memory) for memory in (1e11, 4e9))
    assert 1 < little < much and coarse["pixels"].value < fine["pixels"].value


def test_nothing_is_replaced_unasked(tmp_path):
    header = scanners.nikon(tmp_path / "low", "low")
    (tmp_path / "scan.yaml").write_text("mine")
    for out, overwrite in ((tmp_path / "scan.yaml", False), (header, True)):
        with pytest.raises(InputError, match=r"--overwrite|\.yaml file"):
            inspect_into([header], out, overwrite=overwrite, say=print)
    assert (tmp_path / "scan.yaml").read_text() == "mine"
