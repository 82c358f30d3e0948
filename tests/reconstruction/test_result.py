"""What a result holds and writes. Most results are made up, so that no solver has to run."""

import csv
import json
import pickle
import resource
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import h5py
import numpy as np
import pytest
import tifffile

import chords
import polyray
from made_up_results import made_up, small_scan
from polyray import InputError
from polyray._reconstruction.result import region_warnings
from polyray._reconstruction.saving import result_folder, write_result
from polyray.io._formats.results import read_images
from polyray.io._scans.description import describe
from polyray.io._scans.regions import find_regions

DISC = {"centre_cm": [0, 0], "radius_cm": 3}


def contents(folder):
    files = (path for path in folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in files}


def test_maps_and_regions_of_tabulated_materials_from_exact_chords(tmp_path):
    rods = {"pmma": (-3.5, 0, {"C5H8O2": 1.19}), "ptfe": (3.5, 0, {"C2F4": 2.25})}
    shapes = [
        chords.disc(0, 0, 7, water=1),
        *(chords.disc(x, y, 2, water=-1, **of) for x, y, of in rods.values()),
    ]
    scan = chords.scan(shapes, chords.PARALLEL, views=90, arc_deg=180, interleaved=False, pixels=48)
    scan["regions"] = {name: {"centre_cm": [x, y], "radius_cm": 1.2} for name, (x, y, _) in rods.items()}
    result = polyray.reconstruct(scan, iterations=8)
    result.save(tmp_path)
    with (tmp_path / "regions.csv").open() as file:
        rows = {(row["region"], row["map"]): row for row in csv.DictReader(file)}
    # NIST: Z/A is 0.53937 for PMMA, 0.47993 for PTFE and 0.55508 for water; cm²/g at 60 keV.
    for name, electrons, z, attenuation in [
        ("pmma", 1.156, 6.53, 1.19 * 0.1924),
        ("ptfe", 1.945, 8.46, 2.25 * 0.188),
    ]:
        assert float(rows[name, "electron_density"]["mean"]) == pytest.approx(electrons, rel=0.01)
        assert float(rows[name, "effective_z"]["mean"]) == pytest.approx(z, abs=0.15)
        assert float(rows[name, "vmi_60kev"]["mean"]) == pytest.approx(attenuation, rel=0.01)
    values = chords.region(result.maps["effective_z"], 18, (3.5, 0), 1.2)
    written = [float(rows["ptfe", "effective_z"][column]) for column in ("mean", "std", "pixels")]
    assert written == pytest.approx([values.mean(), values.std(), values.size])
    assert len(rows) == 2 * 8
    with h5py.File(tmp_path / "images.h5") as file:
        assert file.attrs["format_version"] == 1
        np.testing.assert_array_equal(file["maps/effective_z"], result.maps["effective_z"])
        assert np.interp(60, *file["regions/1/curve"][:2]) == pytest.approx(2.25 * 0.188, rel=0.01)


def test_iodine_from_exact_chords_reads_in_mg_per_ml_and_vanishes_without_contrast():
    shapes = [chords.disc(0, 0, 7, water=1), chords.disc(2, 1, 2, iodine=0.01)]
    scan = chords.scan(
        shapes, chords.PARALLEL, views=90, arc_deg=180, interleaved=False, materials=("water", "iodine")
    )
    maps = polyray.reconstruct(scan, iterations=8).maps
    assert chords.region_mean(maps["iodine_mg_ml"], 18, (2, 1), 1.3) == pytest.approx(10, abs=0.1)
    assert chords.region_mean(maps["non_contrast_60kev_hu"], 18, (2, 1), 1.3) == pytest.approx(0, abs=5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"contrast": "bon"}, "Did you mean 'bone'"),
        (
            {
                "maps": "effective_z",
                "materials": {"water": "water", "t": {"file": np.array([[1, 90.0], [200, 0.1]])}},
            },
            "'t' is given as a table",
        ),
        ({"regions": {"a": {"radius_cm": 1}}}, "centre_cm and radius_cm"),
        ({"regions": {"a": DISC | {"radius_cm": 30}}}, "outside the image"),
    ],
)
def test_what_cannot_be_derived_is_refused_before_solving(keys, message, monkeypatch):
    monkeypatch.setattr("polyray._reconstruction.run.run", None, raising=False)
    with pytest.raises(InputError, match=message):
        polyray.reconstruct(small_scan(**keys))


def test_a_result_can_be_pickled_and_keeps_its_warnings_among_its_notes():
    result = pickle.loads(
        pickle.dumps(made_up(findings={"warning": "Look out.", "assumption": "A default."}))
    )
    assert result.notes == result.warnings == ("Look out.",)
    # NIST: water and cortical bone at 60 keV.
    np.testing.assert_allclose(result.vmi[0], np.tensordot([0.2059, 0.3148], result.basis, 1), rtol=1e-3)


def test_a_spreadsheet_cannot_take_a_name_for_a_formula(tmp_path):
    made_up(regions={'=1+1,"x"': DISC}).save(tmp_path)
    assert next(csv.DictReader((tmp_path / "regions.csv").read_text().splitlines()))["region"] == '\'=1+1,"x"'


def test_overwriting_clears_the_earlier_run_but_no_input_and_nothing_changed(tmp_path):
    files = dict.fromkeys(("calibrated.yaml", "calibrated_low.csv", "calibrated_high.csv"), b"fitted")
    first = replace(made_up(regions={"a": DISC}, contrast="bone"), _files=files)
    first.save(tmp_path, export=["dicom", "tiff"])
    assert {"bone_mg_ml.tif", "dicom/vmi_60kev/slice_0000.dcm", "regions.csv", *files} < set(
        contents(tmp_path)
    )
    (tmp_path / "calibrated_high.csv").write_text("edited")
    running = replace(first, _inputs=[tmp_path / "calibrated.yaml"])
    with pytest.raises(InputError, match=r"calibrated\.yaml' is an input"):
        running.save(tmp_path, overwrite=True)
    replace(made_up(), _inputs=running._inputs).save(tmp_path, overwrite=True)
    always = {"images.h5", "metrics.csv", "preview.png", "report.html"}
    assert set(contents(tmp_path)) == always | {"calibrated.yaml", "calibrated_high.csv"}


def test_the_description_is_an_input(tmp_path):
    keys, scan = small_scan(), tmp_path / "report.html"
    for channel in keys["channels"].values():
        channel["data"]["file"], channel["spectrum"] = "data.npy", {"kvp": 80}
    np.save(tmp_path / "data.npy", np.ones((24, 32)))
    scan.write_text(json.dumps(keys))
    with (
        pytest.raises(InputError, match="is an input"),
        result_folder(tmp_path, describe(scan), overwrite=True),
    ):
        pass


@pytest.mark.parametrize("overwrite", [False, True])
def test_two_runs_that_finish_together_do_not_mix_their_files(tmp_path, monkeypatch, overwrite):
    both_written = threading.Barrier(2, timeout=60)
    monkeypatch.setattr("polyray._report.page.save_report", lambda *_: both_written.wait())
    results = {energy: made_up(vmi_kev=energy) for energy in (50, 70)}
    with ThreadPoolExecutor(2) as pool:
        runs = [
            pool.submit(each.save, tmp_path, export="tiff", overwrite=overwrite) for each in results.values()
        ]
    refusals = [str(run.exception()) for run in runs if run.exception()]
    assert ["--overwrite" in each for each in refusals] == [True] * (not overwrite)
    (energy,) = read_images(tmp_path / "images.h5").vmi_kev
    assert {name for name in contents(tmp_path) if name.startswith(("vmi", "."))} == {
        f"vmi_{energy:g}kev.tif",
        f"vmi_{energy:g}kev_hu.tif",
    }


def test_a_second_run_is_refused_at_its_start_and_a_failed_one_leaves_no_folder(tmp_path):
    out, config = tmp_path / "new/out", describe(small_scan())
    first, second = (result_folder(out, config, overwrite=False) for _ in range(2))
    with pytest.raises(InputError, match="another run"), first, second:
        pass
    assert contents(tmp_path) == {}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("room", [0, 3000, 30_000, "all but the last byte"])
def test_a_full_disk_is_one_error_and_keeps_the_earlier_results(tmp_path, capfd, room):
    result = made_up(regions={"a": DISC})
    result.save(tmp_path, export="tiff")
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    room = room if isinstance(room, int) else max(map(len, before.values())) - 1
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match="Earlier results are kept") as raised:
            result.save(tmp_path, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert raised.value.filename == str(tmp_path)
    assert contents(tmp_path) == before
    assert capfd.readouterr() == ("", "")


def test_a_volume_is_stored_in_single_precision_with_its_uncovered_slices_marked(tmp_path):
    keys = {"slices": 12, "regions": {"top": {"centre_cm": [0, 0, 5], "radius_cm": 2}}}
    result = made_up(**keys)
    result.save(tmp_path, export="tiff")
    images = read_images(tmp_path / "images.h5")
    assert (images.grid.shape, images.vmi_hu.dtype) == ((12, 16, 16), np.float32)
    np.testing.assert_array_equal(images.vmi_hu, result.vmi_hu)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "vmi_100kev.tif"), result.vmi[1])
    np.testing.assert_allclose(images.vmi[0], np.tensordot([0.2059, 0.3148], result.basis, 1), rtol=1e-3)
    assert images.covered[[0, 6, 11]].tolist() == [False, True, False]
    with h5py.File(tmp_path / "images.h5") as file:
        assert file.attrs["format_version"] == 2
    regions = find_regions(describe(small_scan(**keys)).regions, images.grid)
    assert "Region 'top' reaches" in region_warnings(regions, images.grid, images.covered, ())[0].message


def test_saving_a_volume_holds_few_images_at_a_time(tmp_path):
    made_up().save(tmp_path / "imports", export="tiff")
    result = made_up(slices=96, pixels=96, vmi_kev=[40, 50, 60, 70])
    tracemalloc.start()
    try:
        write_result(tmp_path, result, ["tiff"], preview=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * result.basis[0].nbytes
