"""Headers as other programs really write them, and what their own readers take them to mean."""

import re

import h5py
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
import yaml
from PIL import Image

import chords
import scanner_files as scanners
from polyray import InputError
from polyray._cli.inspection import inspect_into
from polyray.io._formats.projections import ends_in_an_empty_column, open_projections
from polyray.io._scanners.channel import inspect_channel
from polyray.io._scanners.facts import values
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles
from scanner_files import DETECTORS, ROWS, STEP, VIEWS, WHITE

DETECTOR = "entry/instrument/detector"
OBJECTIVE = "measurement/instrument/detection_system/objective"
ANGLES = STEP * np.arange(VIEWS)


def counts(shapes=scanners.SHAPES, rows=ROWS, **geometry):
    photons = chords.tube(80, every_kev=20)
    shares = chords.transmission(shapes, photons, scanners.GEOMETRY | geometry, ANGLES, DETECTORS, rows)
    return np.uint16(WHITE * shares)


def hdf5(path, datasets):
    """A tuple is a value and its unit, and a key with @ an attribute."""
    with h5py.File(path / "scan.h5", "w") as file:
        for key, value in datasets.items():
            if "@" in key:
                file[key.split("@")[0]].attrs[key.split("@")[1]] = value
            elif value is not None:
                file[key] = value[0] if isinstance(value, tuple) else value
                if isinstance(value, tuple):
                    file[key].attrs["units"] = value[1]
    return inspect_channel(path / "scan.h5")


def nxtomo(path, changes, views=None):
    views = scanners.counts("low") if views is None else views
    usual = {
        f"{DETECTOR}/data": np.r_[np.full_like(views[:1], WHITE), views],
        f"{DETECTOR}/image_key": [1] + [0] * VIEWS,
        f"{DETECTOR}/x_pixel_size": (2000.0, "um"),
        f"{DETECTOR}/distance": (18.0, "cm"),
        "entry/instrument/source/distance": (-30.0, "cm"),
        "entry/sample/rotation_angle": -np.r_[0, ANGLES],
    }
    return hdf5(path, usual | changes)


def exchange(path, changes):
    frames = np.ones((2, ROWS, DETECTORS), np.uint16)
    usual = {
        "data": scanners.counts("low"),
        "data_white": WHITE * frames,
        "data_dark": frames,
        "theta": ANGLES,
    }
    pixel = {"measurement/instrument/detector/pixel_size": ([200.0], "μm")}
    return hdf5(path, {f"exchange/{key}": value for key, value in usual.items()} | pixel | changes)


@pytest.mark.parametrize(
    ("changes", "lengths"),
    [
        ({"entry/sample/x_pixel_size": (625.0, "um")}, (0.1, 30, 48)),
        ({"entry/sample/x_pixel_size": (2000.0, "um")}, (0.2, 30, 48)),
        ({"entry/sample/x_pixel_size": (625.0, "um"), f"{DETECTOR}/distance": None}, (0.0625, 30, 30)),
        (
            {"entry/sample/x_pixel_size": 625.0, "entry/instrument/source/distance": None},
            (0.0625, None, None),
        ),
        ({f"{DETECTOR}/x_pixel_size": 6.5}, (6.5e-4, 30, 48)),
        ({f"{DETECTOR}/x_pixel_size": 6.5e-6}, (6.5e-4, 30, 48)),
        ({f"{DETECTOR}/distance": 180.0, "entry/instrument/source/distance": -300.0}, (0.2, 30, 48)),
        ({f"{DETECTOR}/distance": 0.18, "entry/instrument/source/distance": -0.3}, (0.2, 30, 48)),
    ],
)
def test_nxtomo_lengths(tmp_path, changes, lengths):
    found = nxtomo(tmp_path, changes)
    keys = ("pitch_cm", "source_to_axis_cm", "source_to_detector_cm")
    assert tuple(map(values(found.geometry).get, keys)) == pytest.approx(lengths)
    assert ("no unit" in " ".join(found.notes)) == any(isinstance(one, float) for one in changes.values())


@pytest.mark.parametrize(
    ("position", "column"), [(-3, 24.5), (4, 31.5), (12, 12), (12, 39.5), (25, 25), (31, 31)]
)
def test_the_data_tell_from_where_the_axis_position_counts(tmp_path, position, column):
    offset = 0.2 * (27.5 - column)
    changes = {f"{DETECTOR}/x_rotation_axis_pixel_position": float(position)}
    found = nxtomo(tmp_path, changes, counts(offset_cm=offset))
    assert found.geometry["offset_cm"].value == pytest.approx(offset)
    assert ("could also mean" in " ".join(found.notes)) == (0 < position < 28)


@pytest.mark.parametrize(
    ("system", "turns", "flips"),
    [
        (None, {"rz": 180, "ry": 0}, (True, False)),
        (None, {"rz": 0, "ry": 180}, (False, True)),
        ("McStas", {"ry": 180}, (True, False)),
        ("McStas", {"rx": 180, "ry": 0.2}, (False, True)),
        ("McStas", {"rz": (np.pi, "rad")}, (True, True)),
    ],
)
def test_nxtomo_flips_depend_on_the_version(tmp_path, system, turns, flips):
    changes = {f"{DETECTOR}/transformations/{name}": turn for name, turn in turns.items()}
    geometry = values(
        nxtomo(tmp_path, changes | {"entry@NeXus_Coordinate_System": system or "ESRF"}).geometry
    )
    assert (geometry.get("reversed_detector", False), not geometry["reversed_rows"]) == flips
    if system is None:
        assert values(nxtomo(tmp_path, changes).geometry) == geometry


@pytest.mark.parametrize("moves", [True, False])
def test_nexus_under_other_names(tmp_path, moves):
    frames = np.r_[np.full((3, ROWS, DETECTORS), WHITE), scanners.counts("low")]
    datasets = {
        "entry/imaging/data": frames,
        "entry/imaging_sum/sum": frames.sum(axis=(1, 2)),
        "entry/imaging_sum/gts_theta": np.r_[0, 0, 0, ANGLES] if moves else None,
        "entry/instrument/imaging/image_key": [1] * 3 + [0] * VIEWS,
        "entry/instrument/imaging/x_pixel_size": (0.1, "mm"),
        "entry/instrument/cradle/phi": np.full(VIEWS + 3, 20.0),
        "entry/instrument/scannables/theta/value": 178.5,
    }
    found = hdf5(tmp_path, datasets)
    angles = found.geometry["angles_deg"].value
    assert (found.shape["views"], found.geometry["pitch_cm"].value) == (VIEWS, pytest.approx(0.01))
    assert angles["key"] == "entry/imaging_sum/gts_theta" if moves else angles == "FILL_IN"


def test_a_setting_is_neither_the_angles_nor_a_field(tmp_path):
    settings = {f"camera/{name}": 2.0 for name in ("theta", "gain", "offset")}
    found = hdf5(tmp_path, {"frames": scanners.counts("low")} | settings)
    assert (
        found.geometry["angles_deg"].value == found.data["flat"].value == "FILL_IN"
        and "dark" not in found.data
    )


@pytest.mark.parametrize(
    "objective",
    [
        {"magnification": [b"2"]},
        {"magnification": "Mitutoyo 2X"},
        {"magnification": "unknown", "resolution": (100.0, "microns")},
        {"resolution": 100.0},
    ],
)
def test_the_objective_magnifies(tmp_path, objective):
    found = exchange(tmp_path, {f"{OBJECTIVE}/{key}": value for key, value in objective.items()})
    assert found.geometry["pitch_cm"].value == pytest.approx(0.01)


def test_frames_of_zeros_are_placeholders(tmp_path):
    zeros, level = (
        np.zeros((1, ROWS, DETECTORS)),
        {"process/acquisition/dark_fields/dark_field_value": [100.0]},
    )
    data = values(
        exchange(tmp_path, level | {"exchange/data_dark": zeros, "exchange/data_white": zeros}).data
    )
    assert (data["dark"], data["flat"]) == (100, "FILL_IN")
    assert exchange(tmp_path, level).data["dark"].value["key"] == "exchange/data_dark"


def rays_of(tmp_path, path):
    inspect_into([path], tmp_path / "scan.yaml", overwrite=True, say=str)
    files = ScanFiles(describe(tmp_path / "scan.yaml"))
    grid, channels = files.grid, files.geometries
    return grid, *channels.values()


def nikon(tmp_path, views=None, **keys):
    header = scanners.nikon(tmp_path / "low", "low")
    lines = "".join(f"{key}={value}\n" for key, value in keys.items())
    header.write_text(header.read_text().replace("[Xrays]", lines + "[Xrays]"))
    for number, view in enumerate([] if views is None else views[:, ::-1, ::-1], 1):
        tifffile.imwrite(header.with_name(f"part 1_{number:04}.tif"), view)
    return header


def test_nikons_two_centres_are_where_the_axis_meets_the_top_and_bottom(tmp_path):
    true = {"tilt_deg": 10.0, "offset_cm": 0.3}
    rod = counts([chords.disc(0, 0, 1.5, water=1)], **true)
    shadow = np.log(rod[0, ::-1, ::-1] / rod.max()) ** 2
    centres_mm = 2 * (shadow @ np.arange(DETECTORS) / shadow.sum(axis=1) - 27.5)
    top, bottom = np.polyval(np.polyfit(np.arange(ROWS), centres_mm, 1), [-0.5, ROWS - 0.5])
    _, rays = rays_of(tmp_path, nikon(tmp_path, rod, CentreOfRotationTop=top, CentreOfRotationBottom=bottom))
    assert (np.degrees(rays.tilt_rad), rays.offset_cm) == pytest.approx(tuple(true.values()), rel=0.02)


@pytest.mark.parametrize("listed", [0, VIEWS, VIEWS + 1])
def test_nikons_closing_picture(tmp_path, listed):
    header = nikon(tmp_path, scanners.counts("low")[np.arange(VIEWS + 1) % VIEWS])
    if listed:
        lines = (f"{view + 1}: {view * STEP % 360}\n" for view in range(listed))
        header.with_suffix(".ang").write_text("Proj Angle\n" + "".join(lines))
    np.testing.assert_allclose(np.degrees(rays_of(tmp_path, header)[1].angles_rad), ANGLES)
    header.with_name("part 1_0007.tif").rename(header.with_name("part 1_0050.tif"))
    with pytest.raises(InputError, match="numbers skip"):
        inspect_channel(header)


@pytest.mark.parametrize("offset", [-3.6, 3.1])
def test_a_half_acquisition_that_the_header_does_not_state(tmp_path, offset):
    grid, rays = rays_of(
        tmp_path,
        nikon(tmp_path, counts([*scanners.SHAPES, chords.disc(0, 0, 5, water=0.3)], offset_cm=offset)),
    )
    assert rays.offset_cm == pytest.approx(offset, abs=0.05) and 10 < grid.width_cm < 11.5


@pytest.mark.parametrize("is_volume", [False, True])
def test_heltomo(tmp_path, is_volume):
    logs = -np.log(scanners.counts("low") / WHITE)
    parameters = {
        "distanceSourceOrigin": 300, "distanceSourceDetector": 480, "distanceUnit": "mm", "angles": ANGLES,
        "pixelSize": 0.5, "pixelSizePost": 2.0, "effectivePixelSizePost": 1.25, "target": "W",
        "xRayFilter": "Al", "xRayFilterThickness": "2,0", "measurers": "", "voltage": "70",
    }  # fmt: skip
    sinogram = logs.transpose(2, 0, 1) if is_volume else logs[:, 6]
    scipy.io.savemat(tmp_path / "disc.mat", {"CtData": {"sinogram": sinogram, "parameters": parameters}})
    _, rays = rays_of(tmp_path, tmp_path / "disc.mat")
    assert rays.shape == (logs.shape if is_volume else (VIEWS, DETECTORS))
    assert (rays.pitch_cm, rays.source_to_axis_cm, rays.source_to_detector_cm) == (0.2, 30, 48)
    spectrum = yaml.safe_load((tmp_path / "scan.yaml").read_text())["channels"]["disc"]["spectrum"]
    assert spectrum == {"kvp": 70, "filters_mm": {"Al": 2}, "detector": "integrating"}


@pytest.mark.parametrize(
    ("name", "lengths", "tube"),
    [
        ("acrylic/solid.mat", (41.066, 55.374, 0.02), (45, "Mo", {"Al": 0.5})),
        ("quail/high.mat", (25.2, 42, 0.02), (120, None, {"Cu": 0.5})),
    ],
)
def test_real_heltomo_files(samples, name, lengths, tube):
    found = inspect_channel(samples / name)
    keys = ("source_to_axis_cm", "source_to_detector_cm", "pitch_cm")
    assert tuple(map(values(found.geometry).get, keys)) == pytest.approx(lengths)
    assert tuple(map(values(found.spectrum).get, ("kvp", "target", "filters_mm"))) == tube


def save_dicom(path, pixels, **tags):
    image = pydicom.Dataset()
    image.set_pixel_data(pixels, "MONOCHROME2", 16)
    image.update({"SOPClassUID": pydicom.uid.SecondaryCaptureImageStorage} | tags)
    image.save_as(path, enforce_file_format=True)


def read_back(found):
    file = found.data["file"].value
    files = file if isinstance(file, list) else sorted(file.parent.glob(file.name))
    with open_projections(files if files[1:] else files[0]) as array:
        return array.whole()


@pytest.mark.parametrize("name", ["p{:02}.dcm", "IM{:04}", "1.2.840.5.{:02}", "frames.dcm"])
def test_dicom_projections_go_by_their_instance_numbers(tmp_path, name):
    views = scanners.counts("low")
    for view in range(VIEWS if "{" in name else 0):
        save_dicom(tmp_path / name.format(view * 5 % VIEWS), views[view], InstanceNumber=view + 1)
    if "{" not in name:
        save_dicom(tmp_path / name, views)
    (tmp_path / "README").write_text("a rat")
    np.testing.assert_array_equal(read_back(inspect_channel(tmp_path)), views)


def test_dicom_projections_in_logarithms_are_not_counts(tmp_path):
    save_dicom(tmp_path / "frames.dcm", scanners.counts("low"), PixelIntensityRelationship="LOG")
    assert inspect_channel(tmp_path).data["values"].value == "FILL_IN"


@pytest.mark.parametrize("mode", ["L", "P", "RGB"])
def test_bmp_projections_beside_a_preview(tmp_path, mode):
    views = np.uint8(scanners.counts("low") // 256)
    for index, view in enumerate(views):
        Image.fromarray(view).convert(mode).save(tmp_path / f"p{index:02}.BMP")
    tifffile.imwrite(tmp_path / "preview.tif", views[0])
    np.testing.assert_array_equal(read_back(inspect_channel(tmp_path)), views)


def test_zeiss_files_are_named_with_what_to_export(tmp_path):
    (tmp_path / "rat.txrm").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600))
    for path in (tmp_path, tmp_path / "rat.txrm"):
        with pytest.raises(InputError, match=r"rat\.txrm.*Zeiss.*not supported.*TIFF"):
            inspect_channel(path)


@pytest.mark.parametrize("mark", ",;\t")
def test_empty_columns_of_a_text_sinogram(tmp_path, mark):
    path, text = tmp_path / "a.csv", "0.5,0.25,,0.75,0.5,\n0.25,0.5,,0.5,0.125,\n".replace(",", mark)
    path.write_text(text)
    with open_projections(path) as array:
        np.testing.assert_array_equal(array.whole()[0], [0.5, 0.25, np.nan, 0.75, 0.5])
    assert ends_in_an_empty_column(path)
    path.write_text(re.sub(f"{mark}\n", "\n", text))
    assert not ends_in_an_empty_column(path)
