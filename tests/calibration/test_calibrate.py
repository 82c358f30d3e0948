"""Calibration from a description, on exact chords and on spectra outside the family that is fitted."""

import copy

import numpy as np
import pytest
import yaml

import chords
import polyray
from polyray import InputError
from polyray.calibration import calibrate
from polyray.io import load_scan
from polyray.io._scans.calibrated import description_files
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles

WATER = {"centre_cm": [0, -3], "radius_cm": 2, "density": {"water": 1.0}}
SOFT, RODS = [((0.5, 1), 1.2), ((-4.5, -1.5), 1.0), ((2, 4), 1.0)], [((-3, 2), 0.6), ((4, -1), 0.6)]
WRONG = {"low": chords.tube(83, al_mm=3.7), "high": chords.tube(137, al_mm=3.7, cu_mm=1.05)}
FAULTS = {"geometry": True, "gain": True, "rings": True, "outliers": True}
SMALL = {"views": 60, "detectors": 64, "geometry": chords.FAN | {"pitch_cm": 0.48}, "pixels": 32}
# Fine enough that pixels alone leave the rods within 0.004.
FINE = {"views": 240, "detectors": 256, "geometry": chords.FAN | {"pitch_cm": 0.12}, "pixels": 128}
LAYERS = {"Al": ("Al", 2.699, (1, 2, 4, 7, 10, 20, 30, 45, 60)), "PMMA": ("C5H8O2", 1.19, range(10, 201, 20))}


def fitted(description, **keys):
    scan = load_scan(description)
    calibration = calibrate(scan, **keys)
    return calibration.apply(scan), calibration


def warnings_of(description, **keys):
    return [each.message for each in fitted(description, **keys)[1].findings if each.level == "warning"]


def written(scan, folder):
    for name, content in description_files(scan, scan.statement.config).items():
        (folder / name).write_bytes(content)
    return folder / "calibrated.yaml"


def images(description, **calibrate):
    return polyray.reconstruct(description | {"calibrate": calibrate}, method="raywise-tv").basis


def errors(basis):
    """The largest in the soft regions, and in the rods."""
    return [
        max(np.abs(chords.region_mean(basis, 18, *region) - truth).max() for region in regions)
        for regions, truth in ((SOFT, (1, 0)), (RODS, (0, 1.5)))
    ]


def slab_table(path, spectra, scatter=0.0):
    rng, lines = np.random.default_rng(0), ["channel,material,thickness_mm,transmission"]
    for name, photons in spectra.items():
        for material, (formula, density, thicknesses) in LAYERS.items():
            for mm in thicknesses:
                passing = np.exp(-chords.mass_attenuation(formula) * density * mm / 10)
                value = (1 - scatter) * np.average(passing, weights=photons) + scatter
                lines.append(f"{name},{material},{mm},{value * (1 + 0.001 * rng.normal()):.6g}")
    path.write_text("\n".join(lines))
    return str(path)


def with_scatter(description, share):
    for channel in description["channels"].values():
        channel["data"]["file"] = (1 - share) * channel["data"]["file"] + share * channel["data"]["flat"]
    return description


def spoiled(description, seed=0):
    """2 % jitter, 1 % rings that belong to the scanner, and 0.1 % outliers."""
    rng = np.random.default_rng(seed)
    for index, channel in enumerate(description["channels"].values()):
        counts = channel["data"]["file"]
        counts *= 1 + 0.02 * rng.normal(size=(len(counts), *[1] * (counts.ndim - 1)))
        counts *= 1 + 0.01 * np.random.default_rng(100 + index).normal(size=counts.shape[1:])
        wild = rng.random(counts.shape) < 0.001
        counts[wild] *= rng.choice([0.3, 3.0], wild.sum())
    return description


def assert_same_problem(one, other):
    basis = np.random.default_rng(0).random(one.model.image_shape)
    for first, second in zip((*one.data, *one.model(basis)), (*other.data, *other.model(basis)), strict=True):
        np.testing.assert_allclose(first, second, atol=1e-9 if first.ndim == 2 else 1e-5)


def test_one_water_region_mends_wrong_tubes():
    description = chords.scan(true={"spectra": WRONG}, seed=0)
    assert errors(images(description))[1] > 0.15
    soft, rods = errors(images(description, spectra={"regions": [WATER]}))
    assert soft < 0.01 and rods < 0.06


def test_slabs_mend_wrong_tubes_and_scatter(tmp_path):
    description = with_scatter(chords.scan(**FINE, true={"spectra": WRONG}), 0.01)
    table = slab_table(tmp_path / "slabs.csv", WRONG, scatter=0.01)
    result = polyray.reconstruct(
        description | {"calibrate": {"spectra": {"slabs": table}}}, method="raywise-tv"
    )
    assert max(errors(result.basis)) < 0.01
    assert result.calibration["low"]["scatter"] == pytest.approx(0.01, rel=0.02)


def test_all_faults_at_once():
    description = spoiled(chords.scan(true={"offset_cm": 0.55, "arc_deg": -360}, seed=0))
    result = polyray.reconstruct(description | {"calibrate": FAULTS}, method="raywise-tv")
    for values in result.calibration.values():
        assert values["offset_cm"] == pytest.approx(0.55, abs=0.1 * 0.24) and values["angles_negated"]
    assert max(errors(result.basis)) < 0.02
    assert chords.region(result.basis[0], 18, (0, -2), 2.5).std() < 0.03


def test_a_scan_that_needs_nothing_stays(tmp_path):
    description, stated = chords.scan(seed=0), {"low": chords.tube(80), "high": chords.tube(140, cu_mm=1.0)}
    spectra = {"regions": [WATER], "slabs": slab_table(tmp_path / "slabs.csv", stated)}
    change = images(description, **FAULTS, spectra=spectra) - images(description)
    assert max(np.abs(chords.region_mean(change, 18, *region)).max() for region in SOFT + RODS) < 0.005


def test_without_the_key_nothing_happens():
    scan = load_scan(chords.scan(**SMALL))
    calibration = calibrate(scan)
    assert calibration.apply(scan).model is scan.model and not calibration.values


def test_channels_with_different_axes_get_their_own():
    description = chords.scan(true={"offset_cm": 0.3})
    description["channels"]["high"] = chords.scan(true={"offset_cm": -0.4})["channels"]["high"]
    values = fitted(description, geometry=True)[1].values
    assert [each["offset_cm"] for each in values.values()] == pytest.approx([0.3, -0.4], abs=0.024)
    assert "stated offset is kept" in warnings_of(description, geometry="shared")[0]


def test_the_description_repeats_the_fit_and_serves_the_next_sample(tmp_path, monkeypatch):
    def sample(shapes, seed):
        true = {"offset_cm": 0.5, "arc_deg": -360, "spectra": WRONG}
        description = spoiled(with_scatter(chords.scan(shapes, **FINE, true=true, seed=seed), 0.01), seed)
        for name, channel in description["channels"].items():
            np.save(f"{name}{seed}.npy", channel["data"]["file"][:, ::-1])
            channel["data"]["file"] = f"{name}{seed}.npy"
            channel["geometry"]["reversed_detector"] = True
        return description

    monkeypatch.chdir(tmp_path)
    table = slab_table(tmp_path / "slabs.csv", WRONG, scatter=0.01)
    scan, _ = fitted(sample(chords.BODY, 0), **FAULTS, spectra={"slabs": table})
    sample(chords.BODY[:2], 1)
    (tmp_path / "out").mkdir()
    path = written(scan, tmp_path / "out")
    monkeypatch.chdir(tmp_path.parent)

    with monkeypatch.context() as patch:
        for function in ("view_gains", "detector_gains", "find_outliers"):
            patch.delattr(f"polyray.calibration._gain_steps.{function}")
        assert_same_problem(scan, load_scan(path))
    assert "calibrate" not in yaml.safe_load(path.read_text())

    path.write_text(path.read_text().replace("low0.npy", "low1.npy").replace("high0.npy", "high1.npy"))
    basis = polyray.reconstruct(path, method="raywise-tv").basis
    for region, truth in zip(RODS, [(0, 1.5), (1, 0)], strict=True):
        assert chords.region_mean(basis, 18, *region) == pytest.approx(truth, abs=0.03)


def test_bins_behind_a_bow_tie(tmp_path):
    def in_bins(photons, threshold_kev):
        upper = np.clip(chords.KEV - threshold_kev + 0.5, 0, 1)
        return {"bin 0": photons * (chords.KEV > 20) * (1 - upper), "bin 1": photons * upper}

    bowtie = np.exp(-np.outer(np.linspace(-1, 1, 256) ** 2, chords.mass_attenuation("Al")))
    true = in_bins(chords.tube(122, al_mm=3.7), 62)
    bins = chords.scan(**FINE, spectra=true, interleaved=False)
    angles = np.arange(240) * 1.5
    channel = bins["channels"]["bin 0"]
    counts = [
        1e6 * chords.transmission(chords.BODY, each * bowtie, FINE["geometry"], angles, 256)
        for each in true.values()
    ]
    channel["data"] |= {"file": np.array(counts), "axes": ["bins", "views", "detectors"], "flat": [1e6, 1e6]}
    source = np.column_stack([chords.KEV, (chords.tube(120) * bowtie).T])
    channel["spectrum"] = {"file": source, "detector": {"thresholds_kev": [20.5, 60]}}
    description = bins | {"channels": {"pc": channel}}
    spectra = {
        "slabs": slab_table(tmp_path / "slabs.csv", {f"pc {name}": each for name, each in true.items()})
    }

    assert max(errors(images(description))) > 0.1
    scan, _ = fitted(description, spectra=spectra)
    path = written(scan, tmp_path)
    assert_same_problem(scan, load_scan(path))
    assert max(errors(polyray.reconstruct(path, method="raywise-tv").basis)) < 0.02


def test_a_channel_without_slabs_keeps_its_spectrum(tmp_path):
    table = slab_table(tmp_path / "slabs.csv", {"low": WRONG["low"]})
    scan, calibration = fitted(chords.scan(**SMALL), spectra={"slabs": table})
    assert not calibration.values["high"] and "no-slabs" in [each.code for each in calibration.findings]
    assert scan.model.channels[1].spectrum.photons == pytest.approx(chords.tube(140, cu_mm=1.0)[:-1])


def test_a_stated_share_of_scatter_is_part_of_the_model():
    description = with_scatter(chords.scan(), 0.02)
    for channel in description["channels"].values():
        channel["scatter"] = 0.02
    assert max(errors(images(description))) < 0.015


def test_a_region_across_an_edge_is_doubted():
    region = WATER | {"centre_cm": [-2, 1]}
    assert any("uneven" in text for text in warnings_of(chords.scan(**SMALL), spectra={"regions": [region]}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"centre_cm": [0, 8], "radius_cm": 0.7}, r"regions\[0\].*lies in air"),
        ({"centre_cm": [0, 30]}, r"regions\[0\].*outside the image"),
        ({"density": {"watre": 1}}, "'watre'.*water"),
        ({"density": {"water": 0}}, "air says nothing"),
        ({"density": {"water": 1000}}, "density"),
    ],
)
def test_bad_regions_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        fitted(chords.scan(**SMALL), spectra={"regions": [WATER | change]})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("lwo,Al,2,0.7", "line 2.*no channel 'lwo'.*'low'"),
        ("low,Al,2,0.7\nlow,Al,4,55", "line 3.*transmission is 55"),
        ("low,Al,two,0.7", "line 2.*'two'"),
        ("low,Kryptonite,2,0.7", "line 2.*Kryptonite"),
        ("low,Al,2,0.3\nlow,Al,4,0.6", "channel 'low'.*mistyped"),
        ("", "no row"),
    ],
)
def test_bad_slab_tables_are_refused(tmp_path, rows, message):
    (path := tmp_path / "slabs.csv").write_text(f"channel,material,thickness_mm,transmission\n{rows}\n")
    with pytest.raises(InputError, match=f"slabs.csv.*{message}"):
        fitted(chords.scan(**SMALL), spectra={"slabs": str(path)})


def test_damaged_corrections_are_refused(tmp_path):
    path = written(fitted(chords.scan(**SMALL), gain=True)[0], tmp_path)
    (tmp_path / "calibrated_low_corrections.npz").write_bytes(b"PK\x03\x04 and no more")
    with pytest.raises(InputError, match=r"calibrated_low_corrections\.npz.*damaged"):
        load_scan(path)


def test_a_volume_and_a_part_of_its_rows(tmp_path):
    combs = {name: photons * (chords.KEV % 5 == 0) for name, photons in WRONG.items()}
    stated = {"low": chords.tube(80, every_kev=5), "high": chords.tube(140, cu_mm=1.0, every_kev=5)}
    true = {"offset_cm": 0.7, "arc_deg": -360, "tilt_deg": 1.0, "spectra": combs}
    geometry = chords.CONE | {"pitch_cm": 0.48}
    description = spoiled(chords.scan(**SMALL | {"geometry": geometry}, rows=24, spectra=stated, true=true))
    region = WATER | {"centre_cm": [0, -3, 1], "radius_cm": 1.5}
    scan, calibration = fitted(copy.deepcopy(description), **FAULTS, spectra={"regions": [region]})
    assert calibration.values["low"]["offset_cm"] == pytest.approx(0.7, abs=0.048)
    assert calibration.values["low"]["tilt_deg"] == pytest.approx(1.0, abs=0.3)
    path = written(scan, tmp_path)
    assert_same_problem(scan, load_scan(path))
    basis = polyray.reconstruct(path, method="raywise-tv").basis
    assert chords.region_mean(basis, 18, (0.5, 1, 0), 1.2) == pytest.approx([1, 0], abs=0.02)

    config, rows = describe(path), dict.fromkeys(stated, slice(5, 12))
    part = ScanFiles(config).read(rows)
    np.testing.assert_array_equal(part.data[0], scan.data[0][:, 5:12])
