"""Descriptions that do not fit their data get a warning that names the cause, and good scans get none."""

import re

import numpy as np
import pytest

import chords
import polyray
from chords import BODY, CONE, FAN, PARALLEL, Shape, ball, disc
from made_up_results import said
from polyray import InputError
from polyray.checks import check
from polyray.io import load_scan

SPECTRA = {"low": chords.tube(80, every_kev=10), "high": chords.tube(140, cu_mm=1, every_kev=10)}
HALF_TURN = {"geometry": PARALLEL, "arc_deg": 180}
SHORT = {"views": 102, "arc_deg": 204}
OFFSET_DETECTOR = {"geometry": FAN | {"offset_cm": 6.72}, "detectors": 72}
IRON = {"shapes": [BODY[0], disc(2, 1, 1.5, water=-1, iron=7.87)], "materials": ("water", "iron")}


def scan(**options):
    return chords.scan(**{"spectra": SPECTRA, "views": 120, "pixels": 48} | options)


def before(description):
    findings = check(load_scan(description))
    if errors := [each.message for each in findings if each.level == "error"]:
        raise InputError(errors[0])
    return [each.message for each in findings if each.level == "warning"]


def after(description, **overrides):
    """The warnings about the result, the advice, and the fits."""
    result, earlier = polyray.reconstruct(description, **overrides), before(description)
    advice = [each.message for each in result.findings if each.level == "advice"]
    return [each for each in result.warnings if each not in earlier], advice, result._record.fits


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"(-?[\d.]+)"), text)[1])


@pytest.mark.parametrize(
    "options",
    [
        {},
        HALF_TURN,
        SHORT,
        OFFSET_DETECTOR,
        {"views": 24},
        {"flat": 100, "seed": 0},
        IRON,
        IRON | {"flat": 1e5, "seed": 0},
        {"shapes": [disc(0, 0, 6, water=1)]},
        {"shapes": [disc(0, 0, 6, bone=1.9), disc(0, 0, 5.8, bone=-1.9)], "seed": 0},
        {"shapes": [disc(4, 2, 0.06, iron=7.9)]},
        {"shapes": [*BODY, disc(4, 2, 0.03, W=19)], "seed": 0},
        {"shapes": [Shape((1, 0), (6, 4), {"water": 0.03})], "flat": 1e4, "seed": 0},
        {"shapes": [disc(0, 0, 6, water=0)], "seed": 0},
    ],
    ids=[
        "clean",
        "parallel",
        "short",
        "offset detector",
        "sparse",
        "few photons",
        "iron",
        "iron that stops all photons",
        "centred cylinder",
        "thin tube",
        "wire",
        "wire in a body",
        "foam",
        "air",
    ],
)
def test_a_good_scan_gets_no_warning(options):
    description = scan(**options)
    warnings = before(description) + after(description)[0]
    is_undetermined = options.get("views") == 24 or options.get("shapes") == [disc(0, 0, 6, water=0)]
    assert [each[:25] for each in warnings] == ["The data cannot determine"] * is_undetermined


@pytest.mark.parametrize(
    ("options", "offset_cm"),
    [({}, 1.2), (HALF_TURN, -0.3), (SHORT | {"flat": 1e4, "seed": 0}, 0.5), ({"detectors": 72}, 6.72)],
)
@pytest.mark.parametrize("direction", [1, -1], ids=["plain", "reversed detector"])
def test_the_offset_that_fits_is_named_as_the_file_needs_it(options, offset_cm, direction):
    description = scan(**options, true={"offset_cm": offset_cm})
    for channel in description["channels"].values():
        channel["data"]["file"] = channel["data"]["file"][:, ::direction]
        channel["geometry"]["reversed_detector"] = direction < 0
    warnings = before(description)
    assert warnings
    for warning in warnings:
        assert number("offset of # cm fits", warning) == pytest.approx(direction * offset_cm, abs=0.03)


@pytest.mark.parametrize("options", [{"arc_deg": 360}, SHORT, OFFSET_DETECTOR | {"arc_deg": 360}])
def test_the_wrong_sense_of_rotation(options):
    (warning,) = before(scan(**options, true={"arc_deg": -options["arc_deg"]}))
    assert warning.startswith("Channels 'low', 'high': the other sense of rotation fits the data better")


@pytest.mark.parametrize(
    ("options", "true"),
    [
        ({"arc_deg": 225}, {"arc_deg": 360}),
        ({}, {"arc_deg": 210}),
        (HALF_TURN, {"arc_deg": 360}),
        ({"geometry": PARALLEL}, {"arc_deg": 180}),
        ({}, {"arc_deg": -350, "offset_cm": 0.5}),
    ],
)
def test_the_angular_range_that_fits_is_named(options, true):
    warning = before(scan(**options, true=true))[0]
    assert number("views cover #°", warning) == pytest.approx(abs(true["arc_deg"]), abs=1.5)
    assert number("`step` of # would", warning) == pytest.approx(abs(true["arc_deg"]) / 120, rel=0.01)


def test_views_out_of_order():
    description = scan()
    # As files numbered without leading zeros are, once sorted as text.
    description["channels"]["low"]["data"]["file"] = description["channels"]["low"]["data"]["file"][
        sorted(range(120), key=str)
    ]
    assert any("Channel 'low': opposite rays" in warning for warning in before(description))


@pytest.mark.parametrize(
    ("options", "turn_deg"), [({}, -1.5), ({"seed": 0, "flat": 1e4}, 90), (HALF_TURN, 10)]
)
def test_channels_turned_against_each_other(options, turn_deg):
    (warning,) = before(scan(**options, true={"turn_deg": {"high": turn_deg}}))
    assert number("if #° is added to the angles of 'high'", warning) == pytest.approx(turn_deg, abs=0.3)


def test_one_parallel_channel_that_turns_the_other_way():
    description = scan(**HALF_TURN)
    description["channels"]["high"]["geometry"]["angles_deg"]["step"] *= -1
    (warning,) = before(description)
    assert "mirror images" in warning


def test_an_offset_detector_needs_a_full_turn():
    (warning,) = before(scan(**OFFSET_DETECTOR, arc_deg=220))
    assert "never measured" in warning
    small = {"geometry": FAN | {"offset_cm": 5}, "shapes": [disc(0.5, 0, 5, water=1)], "arc_deg": 220}
    assert before(scan(**small)) == []


def test_dark_views_that_leave_too_short_an_arc():
    def dark_from(view):
        description = scan(views=110, arc_deg=220)
        description["channels"]["high"]["data"]["file"][view:] = 0
        return description

    assert before(dark_from(105)) == []
    (warning,) = before(dark_from(85))
    assert "without them 170° remain" in warning
    with pytest.raises(InputError, match=r"channel 'high'.*too small.*130° remain"):
        before(dark_from(65))


def test_outliers_are_counted_with_the_key_that_removes_them():
    description = scan(seed=0)
    description["channels"]["low"]["data"]["file"][[3, 50, 90], [40, 64, 77]] = 9e5
    (warning,) = before(description)
    assert re.match(r"Channel 'low': 3 single readings.*`calibrate: {outliers: true}`", warning)


def counter(*, cumulative, values="counts"):
    tube, rng = SPECTRA["high"], np.random.default_rng(0)
    bins = [tube * (low < chords.KEV) * (high > chords.KEV) for low, high in ((25, 55), (55, 85), (85, 200))]
    flats = np.array([1e5 * photons.sum() / tube.sum() for photons in bins])
    signals = [chords.transmission(BODY, photons, FAN, 3.0 * np.arange(120), 128) for photons in bins]
    counts = rng.poisson(flats[:, None, None] * signals)
    if cumulative:
        counts, flats = (np.cumsum(array[::-1], axis=0)[::-1] for array in (counts, flats))
    data = (
        {"file": counts, "flat": flats.tolist()}
        if values == "counts"
        else {"file": -np.log(counts.T / flats).T}
    )
    channel = {
        "data": data | {"values": values, "axes": ["bins", "views", "detectors"]},
        "spectrum": {
            "file": np.column_stack([chords.KEV, tube]),
            "detector": {"thresholds_kev": [25, 55, 85]},
        },
        "geometry": FAN | {"angles_deg": {"step": 3}},
    }
    return scan(views=2) | {"channels": {"counter": channel}}


@pytest.mark.parametrize("values", ["counts", "attenuation"])
def test_counts_above_each_threshold(values):
    assert before(counter(cumulative=False, values=values)) == []
    (warning,) = before(counter(cumulative=True, values=values))
    assert "above each threshold" in warning
    assert "`cumulative: true`" in warning


def with_lengths_times(factor, description):
    description["image"]["width_cm"] *= factor
    for channel in description["channels"].values():
        channel["geometry"] |= {key: factor * cm for key, cm in channel["geometry"].items() if "_cm" in key}
    return description


@pytest.mark.parametrize(
    ("factor", "cause"), [(10, "lengths in mm"), (0.1, "too high"), (0.01, "lengths in m ")]
)
@pytest.mark.parametrize("options", [{}, HALF_TURN | {"flat": 1e4, "seed": 0}])
def test_the_wrong_unit_of_length(factor, cause, options):
    (warning,), _, _ = after(with_lengths_times(factor, scan(**options)))
    assert "implausible" in warning
    assert cause in warning


def test_a_small_light_object_gets_only_a_hint_at_the_unit():
    warnings, (advice,), _ = after(scan(shapes=[disc(1, 0, 6, water=0.1)]))
    assert warnings == []
    assert number("like # g/cm³", advice) == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("al_mm", [2.5, 5.0])
def test_a_wrong_spectrum_shows_in_a_third_channel(al_mm):
    spectra = SPECTRA | {"mid": chords.tube(100, every_kev=10)}
    true = {"spectra": {"mid": chords.tube(100, al_mm, every_kev=10)}}
    warnings, _, fits = after(scan(spectra=spectra, true=true, flat=1e4, seed=0))
    assert [warning[:38] for warning in warnings] == ["The stated spectra fit the data poorly"] * (al_mm == 5)
    assert fits[2].is_poor == (al_mm == 5)


def test_the_noise_beside_the_residual_is_that_of_the_photons():
    description = scan(flat=1e3, seed=0)
    for channel, fit in zip(description["channels"].values(), after(description)[2], strict=True):
        assert fit.noise == pytest.approx(np.sqrt(np.mean(1 / channel["data"]["file"].clip(1))), rel=0.2)
        assert fit.rms == pytest.approx(fit.noise, rel=0.2)


def test_a_solver_that_was_stopped_early_is_not_held_against_the_description():
    warnings, _, fits = after(scan(), method="proposed", iterations=1)
    assert warnings == []
    assert fits[0].is_poor


def test_noisy_images_get_advice_unless_a_method_was_chosen():
    noisy = scan(flat=1e3, seed=0)
    (advice,) = after(noisy)[1]
    assert "mostly noise" in advice
    assert "raywise-tv" in advice
    assert (
        after(noisy | {"method": "raywise"})[1] == after(noisy, method="raywise")[1] == after(scan())[1] == []
    )


def test_only_the_defaults_that_were_relied_on_are_listed():
    description = scan(views=24, **HALF_TURN)
    low, high = description["channels"].values()
    (both,) = said(load_scan(description), "assumption")
    assert re.match(r"Assumed for 'low', 'high': a detector that counts.*absorber_mm", both)
    low["spectrum"]["detector"] = {"kind": "counting", "absorber_mm": {"CdTe": 1}}
    high["spectrum"] = {"kvp": 140, "detector": "integrating"}
    (one,) = said(load_scan(description), "assumption")
    assert re.match(r"Assumed for 'high': a sensor.*12°.*no filter", one)


def volume(**options):
    shapes = [
        Shape((0.3, 0, 0.5), (7, 6, 12), {"water": 1}),
        ball(3, 1, 1, 1.5, bone=1),
        ball(-2, 3, -2, 1.2, bone=1),
    ]
    sizes = {"views": 48, "detectors": 64, "rows": 32, "pixels": 24}
    return scan(**{"shapes": shapes, "geometry": CONE | {"pitch_cm": 0.48}, "seed": 0} | sizes | options)


def test_a_good_volume_gets_no_warning():
    assert before(volume()) == []


@pytest.mark.parametrize(
    ("true", "warning"),
    [
        ({"offset_cm": 1.2}, "offset of 1.2"),
        ({"arc_deg": -360}, "other sense"),
        ({"tilt_deg": -5}, r"tilted in its plane: -(5|4\.9|5\.1)"),
        ({"turn_deg": {"high": 30}}, r"(30\.\d|29\.\d)° is added"),
    ],
)
def test_a_volumes_mistakes(true, warning):
    warnings = before(volume(true=true))
    assert warnings
    assert all(re.search(warning, one) for one in warnings)
