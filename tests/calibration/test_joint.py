"""The joint fit and the error bars, on exact chords with faults that the description does not know."""

import numpy as np
import pytest
import yaml
from scipy.io import loadmat
from scipy.ndimage import binary_erosion, gaussian_filter1d

import chords
import polyray
import random_scanners
from chords import BODY, CONE, Shape, ball, disc
from polyray import InputError
from polyray.calibration import calibrate
from polyray.io import load_scan

SPECTRA = {"low": chords.tube(80, every_kev=5), "high": chords.tube(140, cu_mm=1, every_kev=5)}
WRONG = {"low": chords.tube(80, al_mm=3.7, every_kev=5), "high": chords.tube(135, 3.7, 1.05, every_kev=5)}
WATER = {"centre_cm": [0, -3], "radius_cm": 2, "density": {"water": 1.0}}
REGIONS = {"soft": {"centre_cm": [0.5, 1], "radius_cm": 1.2}, "rod": {"centre_cm": [-3, 2], "radius_cm": 0.6}}
TRUTH = {"soft": (1, 0), "rod": (0, 1.5)}
SMALL_CONE = {"geometry": CONE | {"pitch_cm": 0.48}, "views": 60, "detectors": 64, "rows": 32, "pixels": 32}


def scan(shapes=BODY, **options):
    description = chords.scan(shapes, **{"spectra": SPECTRA, "views": 120, "seed": 0} | options)
    return description | {"regions": REGIONS, "method": "raywise-tv"}


def moved(shapes, by, **options):
    """The sample has moved for the channel `high`."""
    shifted = [
        Shape(tuple(np.add(s.centre_cm, by[: len(s.centre_cm)])), s.radii_cm, s.density, s.turn_deg)
        for s in shapes
    ]
    description = scan(shapes, **options)
    description["channels"]["high"] = scan(shifted, **options)["channels"]["high"]
    return description


def with_glare(description):
    for channel in description["channels"].values():
        counts = channel["data"]["file"].astype(float)
        channel["data"]["file"] = counts + 0.02 * (gaussian_filter1d(counts, 12, mode="nearest") - counts)
    return description


def densities(result):
    """Rows of the truth, the mean and its interval."""
    rows = [row for row in result.regions if row["map"].startswith("basis")]
    truths = [TRUTH[row["region"]][row["map"] == "basis_bone"] for row in rows]
    return np.array([truths, *([row[key] for row in rows] for key in ("mean", "low", "high"))])


def holds(result):
    truth, _, low, high = densities(result)
    return bool(((low <= truth) & (truth <= high)).all())


def error(result):
    return np.abs(np.subtract(*densities(result)[:2])).max()


def warned(result):
    return {each.code: each for each in result.findings if each.level == "warning"}


@pytest.mark.parametrize(("reference", "widest"), [("none", 0.2), ("region", 0.04), ("slabs", 0.03)])
def test_intervals_hold_on_random_scanners(reference, widest):
    rows = [row for seed in (1, 2) for row in random_scanners.trial(seed, reference)[0]]
    assert np.mean([held for *_, held in rows]) >= 0.9
    assert np.median([width for name, _, width, _ in rows if name != "bone"]) < widest


def test_a_move_is_named_and_then_corrected():
    description = moved(BODY, (0.2, -0.15))
    plain = polyray.reconstruct(description)
    assert warned(plain)["misaligned"].values["shift_cm"] == pytest.approx([0.2, -0.15], abs=0.08)
    aligned = polyray.reconstruct(description, calibrate={"alignment": True})
    assert aligned.calibration["high"]["shift_cm"] == pytest.approx([0.2, -0.15], abs=0.02)
    assert error(aligned) < 0.03 and not aligned.warnings
    assert holds(plain) and holds(aligned)


def test_a_move_along_the_axis_is_found():
    shapes = [Shape((0.3, 0, 0), (7, 6, 3.5), {"water": 1.0}), ball(-3, 2, 0.5, 1.2, water=-1, bone=1.5)]
    found = calibrate(load_scan(moved(shapes, (0, 0, 0.3), **SMALL_CONE)), alignment=True)
    assert found.values["high"]["shift_cm"] == pytest.approx([0, 0, 0.3], abs=0.06)


def test_glare_is_named_and_then_corrected():
    description = with_glare(scan())
    plain = polyray.reconstruct(description)
    assert error(plain) > 0.1 and "glare" in warned(plain)
    corrected = polyray.reconstruct(description, calibrate={"glare": True})
    assert corrected.calibration["low"]["glare_share"] == pytest.approx(0.02, rel=0.1)
    assert corrected.calibration["low"]["glare_width_cm"] == pytest.approx(
        12 * chords.FAN["pitch_cm"], rel=0.1
    )
    assert error(corrected) < 0.06 and holds(corrected)


def test_dim_rows_are_named_with_their_slices():
    description = chords.scan([disc(0, 0, 6, water=1)], spectra=SPECTRA, seed=0, **SMALL_CONE)
    assert "rows" not in warned(polyray.reconstruct(description, method="raywise-tv"))
    description["channels"]["low"]["data"]["file"][:, 4:8] *= 0.8
    finding = warned(polyray.reconstruct(description, method="raywise-tv"))["rows"]
    assert finding.channels == ("low",) and np.ptp(finding.values["slices"]) < 6


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    keys = {"spectra": {"regions": [WATER]}, "alignment": True, "glare": True}
    result = polyray.reconstruct(with_glare(moved(BODY, (0.2, 0), true={"spectra": WRONG})), calibrate=keys)
    result.save(folder := tmp_path_factory.mktemp("calibrated"))
    return result, folder


def test_the_calibrated_description_gives_the_same_intervals(calibrated):
    result, folder = calibrated
    assert holds(result)
    again = polyray.reconstruct(folder / "calibrated.yaml")
    np.testing.assert_allclose(densities(again), densities(result), atol=1e-3)


def test_the_next_sample_keeps_the_standing_and_is_aligned_anew(calibrated, monkeypatch):
    monkeypatch.chdir(calibrated[1])
    description = yaml.safe_load((calibrated[1] / "calibrated.yaml").read_text())
    following = with_glare(moved(BODY, (0, -0.2), true={"spectra": WRONG}, seed=1))
    for name, channel in description["channels"].items():
        channel["data"] = following["channels"][name]["data"]
    result = polyray.reconstruct(description)
    assert result.calibration["high"]["shift_cm"] == pytest.approx([0, -0.2], abs=0.03)
    assert holds(result) and result._record.references == ("regions",)
    del description["covariance"]
    assert polyray.reconstruct(description)._record.budget.typical > 2 * result._record.budget.typical


@pytest.mark.parametrize("damage", ["cut", "renamed channel", "not positive"])
def test_a_covariance_that_does_not_fit_is_refused_by_name(calibrated, tmp_path, monkeypatch, damage):
    monkeypatch.chdir(calibrated[1])
    description = yaml.safe_load((calibrated[1] / "calibrated.yaml").read_text())
    arrays, path = dict(np.load(description["covariance"])), tmp_path / "other.npz"
    arrays["covariance"] *= -1 if damage == "not positive" else 1
    arrays["channels"][0] = "x" if damage == "renamed channel" else arrays["channels"][0]
    np.savez(path, **arrays)
    path.write_bytes(path.read_bytes()[: 300 if damage == "cut" else None])
    with pytest.raises(InputError, match=r"covariance: .*other\.npz.*Calibrate again"):
        load_scan(description | {"covariance": str(path)})


def test_a_mask_is_as_good_as_a_disc():
    x = load_scan(description := scan(true={"spectra": WRONG})).grid.centres_cm
    region = {"mask": (np.abs(x) < 2) & (np.abs(x[::-1, None] + 3) < 1.5), "density": {"water": 1.0}}
    result = polyray.reconstruct(description, calibrate={"spectra": {"regions": [region]}})
    assert error(result) < 0.1 and holds(result)


def test_the_systematic_image_is_a_regions_interval_without_noise(calibrated):
    result = calibrated[0]
    _, _, low, high = densities(result)
    in_rod = chords.region_mean(result.systematic, 18, (-3, 2), 0.6)
    assert in_rod == pytest.approx((high - low)[2:] / 2, rel=0.35)


def test_without_uncertainty_the_images_are_the_same():
    judged, plain = (polyray.reconstruct(scan(pixels=32), uncertainty=each) for each in (True, False))
    np.testing.assert_array_equal(judged.basis, plain.basis)
    assert (plain.systematic, plain.budget, plain.regions[0]["low"]) == (None, {}, None)
    assert all(row["low"] <= row["mean"] <= row["high"] for row in judged.regions)


def test_measured_acrylic(samples):
    def described(name):
        sinogram = loadmat(samples / f"acrylic/{name}.mat", simplify_cells=True)["CtDataFull"]["sinogram"]
        spectrum = {"kvp": 45, "target": "Mo", "filters_mm": {"Al": 0.5}}
        spectrum["detector"] = {"kind": "integrating", "absorber_mm": {"CsI": 0.15}}
        geometry = {"beam": "fan", "angles_deg": {"start": 0, "step": 0.5}, "pitch_cm": 0.02}
        geometry |= {"source_to_axis_cm": 41.066, "source_to_detector_cm": 55.374}
        data = {"file": sinogram[:720], "values": "attenuation"}
        keys = {"image": {"pixels": 192, "width_cm": 8.3}, "materials": {"pmma": {"compound": "C5H8O2"}}}
        return load_scan(
            keys | {"channels": {"mo": {"data": data, "spectrum": spectrum, "geometry": geometry}}}
        )

    def fitted(x_cm, radius_cm):
        known = {"centre_cm": [x_cm, 0], "radius_cm": radius_cm, "density": {"pmma": 1.19}}
        return calibrate(solid, spectra={"regions": [known]}, glare=True)

    def along_x(calibration):
        regions = {f"at {x}": {"centre_cm": [x, 0], "radius_cm": 0.3} for x in range(-3, 4)}
        rows = polyray.reconstruct(calibration.apply(solid), regions=regions).regions
        return [row for row in rows if row["map"] == "basis_pmma"]

    solid = described("solid")
    middle = fitted(0, 3)
    assert np.ptp([row["mean"] for row in along_x(middle)]) < 0.03
    (holes,) = polyray.reconstruct(middle.apply(described("holes"))).basis
    assert holes[binary_erosion(holes > 0.6, iterations=4)].mean() == pytest.approx(1.19, abs=0.04)
    centre = along_x(fitted(2.9, 0.3))[3]
    assert centre["low"] < 1.19 < centre["high"]
