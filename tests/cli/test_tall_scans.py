"""`polyray inspect` on stacks and helices. The pictures come from exact chords."""

import re
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
import tifffile
import yaml

import chords
import scanner_files as scanners
from polyray import InputError
from polyray._cli.inspection import inspect_into
from polyray.io import load_scan
from polyray.io._scanners.channel import inspect_channel
from polyray.io._scanners.facts import unknown
from polyray.io._scanners.grid import choose_grid
from polyray.io._scans.description import describe
from scanner_files import DETECTORS, GEOMETRY, ROWS, STEP, VIEWS, WHITE

# An egg with balls at several heights. Its ends lie inside the scans.
EGG = (
    chords.Shape((0.1, 0, 0.1), (2.2, 2.0, 1.5), {"water": 1.0}),
    chords.ball(0.8, 0.3, 0.6, 0.5, water=2.0),
    chords.ball(-0.6, -0.8, -0.5, 0.4, water=3.0),
)
ROD = (chords.disc(0.2, 0, 2, water=1.0),)
ANGLES, STACK_CM = STEP * np.arange(VIEWS), [-1.0, 0.0, 1.0]
TURNS, FEED_CM = 2, 0.9
HELIX_CM = FEED_CM * TURNS / VIEWS * (np.arange(VIEWS) - (VIEWS - 1) / 2)


def logs(angles_deg, heights_cm, shapes=EGG):
    """In ASTRA's directions."""
    rays = GEOMETRY | {"heights_cm": heights_cm}
    return -0.2 * chords.line_integrals(shapes, rays, angles_deg, DETECTORS, ROWS)["water"]


def pictures(*scan):
    return np.uint16(np.round(WHITE * np.exp(logs(*scan))))[:, ::-1]


def replace_pictures(folder, name, views, first=0):
    for index, view in enumerate(views, first):
        tifffile.imwrite(folder / name.format(index), view)


def stack(folder, sign=1, shapes=EGG, start_mm=20):
    """The parts' logs, and that of the whole, which repeats the first part's as real ones do."""
    text = scanners.skyscan(folder, "low").read_text()
    for part, height in enumerate(STACK_CM):
        keys = f"Scanning position={start_mm + 10 * part:.3f} mm\nNumber of connected scans=3\n"
        (folder / f"rat~0{part}.log").write_text(text.replace("rat~00", f"rat~0{part}") + keys)
        replace_pictures(folder, f"rat~0{part}{{:08}}.tif", pictures(ANGLES, sign * height, shapes))
    shutil.copy(folder / "rat~00.log", folder / "rat.log")
    return folder


def nikon_helix(folder, sign):
    circle = scanners.nikon(folder, "low")
    text = circle.read_text().replace("[XTekCT]", f"[XTekHelixCT]\nPitch={10 * FEED_CM}")
    circle.with_suffix(".xtekhelixct").write_text(text.replace(f"Step={STEP}", f"Step={TURNS * STEP}"))
    circle.unlink()
    replace_pictures(folder, "part 1_{:04}.tif", pictures(TURNS * ANGLES, sign * HELIX_CM)[..., ::-1], 1)
    return folder


def waygate_helix(folder, sign):
    table = scanners.waygate(folder, "low").with_suffix(".pcj")
    lines = [
        f"{view + 1}\t0.0\t{240 - 10 * HELIX_CM[view]:.7f}\t-49.359\t{TURNS * ANGLES[view] % 360:.7f}\t0.0\t"
        for view in range(VIEWS)
    ]
    table.write_text(
        "[Info]\nNumImages=48\n\n[Data]\n;ImgNr\tXS\t\tYS\t\tZS\t\tRS\t\tXD\n" + "\n".join(lines)
    )
    replace_pictures(folder, "tooth{:05}.tif", pictures(TURNS * ANGLES, sign * HELIX_CM), 1)
    return folder


def nxtomo_helix(folder, sign, key="y_translation"):
    with h5py.File(scanners.nxtomo(folder, "low"), "a") as file:
        scan = file["entry0000"]
        scan["instrument/detector/data"][4:-1] = pictures(-TURNS * ANGLES, sign * HELIX_CM) + 90
        scan["sample/rotation_angle"][4:-1] = TURNS * ANGLES
        # The sample leaves the beam for the flat fields.
        scan[f"sample/{key}"] = np.array([0, 0, -80, -80, *(3 - HELIX_CM), 0]) / 100
        scan[f"sample/{key}"].attrs["units"] = "m"
        if key == "z_translation":
            del scan.attrs["NeXus_Coordinate_System"]
            scan["instrument/detector"].pop("transformations", None)
    return folder


def inspected(tmp_path, *paths):
    """The description, with the tube filled in, and what was printed."""
    said, path = [], tmp_path / "scan.yaml"
    inspect_into(paths, path, overwrite=True, say=said.append)
    scan = yaml.safe_load(path.read_text(encoding="utf-8"))
    for channel in scan["channels"].values():
        channel["spectrum"] |= {"kvp": 70, "filters_mm": {}}
    path.write_text(yaml.safe_dump(scan))
    return scan, "\n".join(said)


def require_true_rays(tmp_path, heights_cm):
    """The loaded data are the chords along the loaded rays."""
    scan = load_scan(tmp_path / "scan.yaml")
    rays = scan.model.channels[0].geometry
    np.testing.assert_allclose(rays.heights_cm, heights_cm, atol=1e-6)
    np.testing.assert_allclose(scan.data[0], logs(np.degrees(rays.angles_rad), rays.heights_cm), atol=1e-4)
    assert scan.grid.heights_cm[-1] > np.max(heights_cm) + 0.6


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(("named", "sign"), [("", 1), ("", -1), ("rat.log", 1)])
def test_skyscans_connected_scans_are_a_stack(tmp_path, named, sign):
    _, said = inspected(tmp_path, stack(tmp_path / "low", sign) / named)
    assert "3 parts, 48 views" in said and "measured in the projections" in said and "Note" not in said
    require_true_rays(tmp_path, sign * np.repeat(STACK_CM, VIEWS))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("save", [nikon_helix, waygate_helix, nxtomo_helix])
def test_helices(tmp_path, save, sign):
    _, said = inspected(tmp_path, save(tmp_path / "low", sign))
    assert "measured in the projections" in said and "Note" not in said
    require_true_rays(tmp_path, sign * HELIX_CM)


def test_z_points_up_in_older_nxtomo_files(tmp_path):
    inspected(tmp_path, nxtomo_helix(tmp_path / "low", 1, "z_translation"))
    require_true_rays(tmp_path, HELIX_CM)


def test_a_rod_does_not_show_the_direction(tmp_path):
    scan, said = inspected(tmp_path, stack(tmp_path / "low", -1, ROD))
    assert [part["heights_cm"] for part in scan["channels"]["low"]["data"]["parts"]] == STACK_CM
    assert "negate heights_cm" in said and re.search(r"heights_cm: -1}.*unconfirmed", said)


def test_channels_share_their_direction_and_their_zero(tmp_path):
    scan, _ = inspected(tmp_path, stack(tmp_path / "low", -1), stack(tmp_path / "high", -1, start_mm=24))
    low, high = ([part["heights_cm"] for part in one["data"]["parts"]] for one in scan["channels"].values())
    np.testing.assert_allclose([low, high], [[1.2, 0.2, -0.8], [0.8, -0.2, -1.2]])


def test_one_part_or_too_few(tmp_path):
    folder = stack(tmp_path / "low")
    scan, said = inspected(tmp_path, folder / "rat~01.log")
    assert "rat~01" in scan["channels"]["rat_01"]["data"]["file"] and "one of 3 connected scans" in said
    (folder / "rat~02.log").unlink()
    scan, said = inspected(tmp_path, folder)
    assert [part["heights_cm"] for part in scan["channels"]["low"]["data"]["parts"]] == [-0.5, 0.5]
    assert "counts 3 connected scans, but the folder has the logs of only 2" in said


def test_what_differs_between_parts(tmp_path):
    folder = stack(tmp_path / "low")
    edit(folder / "rat~02.log", f"Intensity={WHITE}", "Intensity=59000")
    edit(folder / "rat~02.log", "Direction=CC", "Direction=CW")
    edit(folder / "rat~01.log", "(line)=6", "(line)=7")
    aligned = "".join(f"Sub-scan post alignment [{i}]={px}\n" for i, px in enumerate([126.5, 115, 115.5]))
    edit(folder / "rat.log", "scans=3\n", f"scans=3\n[Reconstruction]\n{aligned}")
    _, said = inspected(tmp_path, folder)
    assert "11.5 pixels apart" in said
    parts = describe(tmp_path / "scan.yaml").channels["low"].parts
    found = [(p.data.flat[0].value, p.geometry.angles_deg.clockwise, p.geometry.row_offset_cm) for p in parts]
    assert found == [(WHITE, False, 0), (WHITE, False, -0.2), (59000, True, 0)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(kV)=70", "(kV)=80", "rat~00.log' and 'rat~02.log' .* differ in kvp"),
        ("Source (mm)=300", "Source (mm)=310", "differ in source_to_axis_cm"),
        ("40.000 mm", "30.000 mm", "rat~02.log': Scanning position = 30.000 is that of another part"),
        ("40.000 mm", "40 furlongs", "unit 'furlongs'"),
        ("Scanning position=40.000 mm", "", "rat~02.log gives no Scanning position"),
    ],
)
def test_parts_that_cannot_be_joined(tmp_path, old, new, message):
    edit(stack(tmp_path / "low") / "rat~02.log", old, new)
    with pytest.raises(InputError, match=message):
        inspected(tmp_path, tmp_path / "low")


def test_a_part_does_not_borrow_pictures(tmp_path):
    folder = stack(tmp_path / "low")
    for picture in folder.glob("rat~0[12]*.tif"):
        picture.unlink()
    with pytest.raises(InputError, match=r"rat~01\.log.* no pictures are called rat~01"):
        inspected(tmp_path, folder)
    for picture in folder.glob("*.tif"):
        picture.unlink()
    assert "fill in: channels.low.data.parts[0].file" in inspected(tmp_path, folder)[1]


def test_two_stacks_in_a_folder_are_named_by_their_whole_logs(tmp_path):
    folder = stack(tmp_path / "low")
    for log in list(folder.glob("*.log")):
        log.with_name(log.name.replace("rat", "fish")).write_text(log.read_text().replace("rat~", "fish~"))
    with pytest.raises(InputError, match=r"several scans.*: fish\.log, rat\.log$"):
        inspected(tmp_path, folder)


def test_the_binning_allows_for_the_whole_height(tmp_path):
    found = inspect_channel(stack(tmp_path / "low"))
    found.shape["parts"] = 1  # so that only the volume differs
    one_circle = replace(found, travel=None)
    for part in found.parts:
        part.shape["detectors"], part.data["file"] = 400, unknown("so that nothing is read")
    assert choose_grid({"low": found}, 2, 1.5e8)[1] > choose_grid({"low": one_circle}, 2, 1.5e8)[1]


def test_a_skyscan_spiral_leaves_the_heights_to_the_user(tmp_path):
    header = scanners.skyscan(tmp_path / "low", "low")
    edit(header, "Direction=CC", "Direction=CC\nScanning Trajectory=SPIRAL")
    assert inspected(tmp_path, header)[1].endswith("fill in: channels.rat_00.geometry.heights_cm.")


def test_damaged_tables_of_heights(tmp_path):
    table = waygate_helix(tmp_path / "a", 1) / "tooth.pcj"
    text = table.read_text()
    for cut, message in (
        (text[:-20], "without numbers for YS and RS"),
        (text.rpartition("\n")[0], "lists 47"),
    ):
        table.write_text(cut)
        with pytest.raises(InputError, match=rf"tooth\.pcj.*{message}"):
            inspected(tmp_path, table.parent)
    with h5py.File(nxtomo_helix(tmp_path / "b", 1) / "scan.nx", "a") as file:
        file["entry0000/sample/y_translation"][9] = np.nan
    with pytest.raises(InputError, match="y_translation does not give a number for each of the 53 frames"):
        inspected(tmp_path, tmp_path / "b")


def test_a_parallel_beam_cannot_follow_a_helix(tmp_path):
    with h5py.File(nxtomo_helix(tmp_path / "low", 1) / "scan.nx", "a") as file:
        del file["entry0000/instrument/source/distance"]
        del file["entry0000/instrument/source/type"]
        file["entry0000/instrument/source/type"] = "Synchrotron X-ray Source"
    assert "moves 1.76 cm along the axis" in inspected(tmp_path, tmp_path / "low")[1]


def test_the_real_logs_step_is_a_whole_number_of_rows(tmp_path, samples):
    """The second part's position is from the same scanner's log of another stack, 2487 lines apart."""
    text = (samples / "scanners/skyscan1272.log").read_text()
    (tmp_path / "sample~00.log").write_text(text.replace("11.136 mm", "7.726 mm"))
    (tmp_path / "sample~01.log").write_text(text.replace("11.136 mm", "17.697 mm").replace("~00", "~01"))
    (channel,) = inspected(tmp_path, tmp_path)[0]["channels"].values()
    geometry, (low, high) = channel["geometry"], (part["heights_cm"] for part in channel["data"]["parts"])
    row_cm = geometry["row_pitch_cm"] * geometry["source_to_axis_cm"] / geometry["source_to_detector_cm"]
    assert (high - low) / row_cm == pytest.approx(2487, abs=0.3)


def test_a_stack_of_flats_may_have_as_many_frames_as_inspect_samples_views(tmp_path):
    header = scanners.skyscan(tmp_path / "low", "low")
    edit(header, f"Reference Intensity={WHITE}", "")
    replace_pictures(header.parent, "flat_{}.tif", np.full((16, ROWS, DETECTORS), WHITE, np.uint16))
    assert 5 < inspected(tmp_path, header)[0]["image"]["width_cm"] < 6.5


def test_circles_in_folders_without_a_header_are_not_dropped_silently(tmp_path):
    for name in ("bottom", "flats", "top"):
        (tmp_path / name).mkdir()
        for view, picture in enumerate(pictures(ANGLES, 0.0)[:4]):
            tifffile.imwrite(tmp_path / name / f"p_{view}.tif", picture)
    (note,) = inspect_channel(tmp_path).notes
    assert "in 'bottom' are taken, not those in 'top'." in note
    assert not inspect_channel(tmp_path / "top").notes
