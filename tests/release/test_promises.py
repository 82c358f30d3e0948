"""What worked with a release keeps working, and what it stored still opens. See freeze_release.py."""

import html
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import chords
import curves
import freeze_release
import polyray
from polyray._cli.scaffold import init
from polyray._report.page import save_report
from polyray.io._formats.results import read_images
from polyray.io._formats.runs import read_metrics


@pytest.fixture(
    scope="module", params=sorted(Path(__file__).parent.glob("*.zip")), ids=lambda path: path.stem
)
def released(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(request.param, folder)
    return folder


def promised(released, part):
    return json.loads((released / "surface.json").read_text()).get(part, {})


def stored(released, name):
    if not (released / name).exists():
        pytest.skip(f"this release could not write {name}")
    return released / name


def assert_holds_all_of(old, new, within=1e-6):
    """An HDF5 file has every dataset and attribute of an earlier one, with the same numbers."""
    with h5py.File(old) as theirs, h5py.File(new) as ours:
        names = ["/"]
        theirs.visit(names.append)
        assert ours.attrs["format_version"] == theirs.attrs["format_version"]
        for name in names:
            assert set(theirs[name].attrs) <= set(ours[name].attrs), (new, name)
            if isinstance(theirs[name], h5py.Dataset) and theirs[name].dtype.kind in "fb":
                np.testing.assert_allclose(ours[name], theirs[name], within, within, err_msg=f"{new} {name}")


@pytest.mark.parametrize("part", ["calls", "flags", "library"])
def test_calls_and_flags_keep_their_names_order_and_defaults(released, part):
    current = getattr(freeze_release, part)()
    # These two now follow the beam. The next test holds them to their values for the released beams.
    for key in {"calls": ("phantom", "pixels"), "flags": ("--phantom", "--pixels"), "library": ()}[part]:
        assert current["simulate"][key][1] == "None"
        current["simulate"][key] = promised(released, part)["simulate"][key]
    for name, entries in promised(released, part).items():
        assert {key: current[name].get(key, "gone") for key in entries} == entries
        positional = [key for key, value in entries.items() if value and value[0] == "POSITIONAL_OR_KEYWORD"]
        assert list(current[name])[: len(positional)] == positional


def test_the_example_is_still_forbild_at_128_pixels(tmp_path):
    truth = read_images(polyray.simulate(tmp_path).with_name("truth.h5"))
    np.testing.assert_array_equal(truth.basis, polyray.phantoms.forbild(128))


def test_every_config_key_is_still_there(released):
    for model, keys in freeze_release.config_keys().items():
        assert set(promised(released, "keys")[model]) - set(keys) == set()


def test_todays_workflow_makes_every_result_of_the_released_config(released, tmp_path):
    init(tmp_path)
    shutil.copy(released / "config/config.yaml", tmp_path / "config")
    rules, paths = freeze_release.planned(tmp_path)
    assert set(promised(released, "rules")) - set(rules) == set()
    assert set(promised(released, "paths")) - set(paths) == set()


@pytest.mark.filterwarnings("ignore:the reconstruction diverged")
@pytest.mark.parametrize("method", freeze_release.METHODS)
def test_a_stored_scan_gives_the_same_files(released, tmp_path, method):
    old = released / "example" / method
    result = polyray.reconstruct(released / "example/scan.yaml", method=method, iterations=6)
    np.testing.assert_allclose(result.basis, read_images(old / "images.h5").basis, atol=1e-9)
    np.testing.assert_allclose(result.metrics["re_f"], read_metrics(old / "metrics.csv")["re_f"], 1e-9)
    if method == "raywise":
        result.save(tmp_path)
        assert {path.name for path in old.iterdir()} <= {path.name for path in tmp_path.iterdir()}
        assert_holds_all_of(old / "images.h5", tmp_path / "images.h5")


def test_the_library_gives_the_same_numbers(released):
    with np.load(stored(released, "library.npz")) as theirs:
        ours = freeze_release.library_results()
        for name, values in theirs.items():
            rounding = 1e-5 if name == "cone proposed" else 1e-10  # solvers take volumes in single precision
            np.testing.assert_allclose(ours[name], values, atol=rounding * np.abs(values).max(), err_msg=name)


def test_a_stored_volume_opens_and_algorithm_1_gives_it_again(released, tmp_path):
    folder = stored(released, "volume")
    polyray.reconstruct(folder / "scan.yaml", method="proposed", iterations=6).save(tmp_path)
    theirs, ours = read_images(folder / "proposed/images.h5"), read_images(tmp_path / "images.h5")
    np.testing.assert_allclose(ours.basis, theirs.basis, atol=1e-4)
    np.testing.assert_array_equal(ours.covered, theirs.covered)


def largest_error(basis):
    """In g/cm³, over a region of water and a rod of bone in the middle slice."""
    images = basis if basis.ndim == 3 else basis[:, basis.shape[1] // 2]
    found = [chords.region_mean(images, 18, centre, 0.9) for centre in ((1, 2.5), (-3, 2))]
    return np.abs(np.array(found) - [[1, 0], [0, 1.5]]).max()


@pytest.mark.parametrize(
    ("scan", "result", "keys"),
    [
        ("volume/scan.yaml", "volume/raywise-tv", {"method": "raywise-tv", "iterations": 6}),
        ("faulty/scan.yaml", "faulty/result", {}),
        ("faulty/result/calibrated.yaml", "faulty/result", {}),
    ],
)
def test_raywise_tv_and_calibration_are_no_less_accurate(released, scan, result, keys):
    theirs = largest_error(read_images(stored(released, result) / "images.h5").basis)
    assert largest_error(polyray.reconstruct(released / scan, **keys).basis) < 1.05 * theirs + 0.002


@pytest.mark.parametrize("result", ["example/raywise", "volume/raywise-tv", "faulty/result"])
def test_a_stored_result_still_gives_a_report(released, tmp_path, result):
    folder = stored(released, result)
    save_report(tmp_path / "report.html", folder / "images.h5", folder / "metrics.csv")
    assert read_images(folder / "images.h5").reason in html.unescape((tmp_path / "report.html").read_text())


def test_a_folder_from_the_released_init_runs_and_gives_the_same_results(released):
    assert set(promised(released, "paths")) <= set(freeze_release.planned(released)[1])
    freeze_release.snakemake(released, "--configfile", "small.yaml", "--cores", "1")
    files = [path for path in (released / "stored").rglob("*") if path.is_file()]
    assert len(files) > 30
    for old in files:
        new = released / "results" / old.relative_to(released / "stored")
        assert new.stat().st_size > 0
        # `raywise-tv` denoises in single precision, so its rounding follows the order of the sums.
        is_single = "raywise-tv" in old.parts
        if old.suffix == ".h5":
            assert_holds_all_of(old, new, 1e-4 if is_single else 1e-6)
        elif old.name == "metrics.csv":
            assert curves.largest_difference(old, new) < (1e-4 if is_single else curves.ROUNDING)
        elif old.suffix == ".csv":
            heading = old.read_text(encoding="utf-8").splitlines()[0]
            assert new.read_text(encoding="utf-8").startswith(heading)


def test_every_import_of_the_released_scripts_resolves(released):
    """The benchmark's scripts are too slow to run here."""
    for script in (released / "workflow/scripts").glob("*.py"):
        imports = [line.strip() for line in script.read_text().splitlines() if "from polyray" in line]
        assert imports
        exec("\n".join(imports), {})
