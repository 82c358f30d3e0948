import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import astra_scans
import polyray
from astra_scans import DETECTORS, FAN, KEV, SPECTRA, VIEWS
from made_up_results import said
from polyray import InputError
from polyray._config.scan import ScanConfig
from polyray.checks import check
from polyray.io import load_scan
from polyray.io._scans.description import describe
from polyray.scan._missing import find_missing

BASE = astra_scans.scan()
COUNTS = BASE["channels"]["low"]["data"]["file"]
LOGS = np.log(COUNTS / 1e5)
ANGLES = 0.3 + 1.5 * np.arange(VIEWS)
PER_DETECTOR = np.linspace(0.5, 1.5, DETECTORS)
BINNED = {"file": np.column_stack([KEV, SPECTRA["low"]]), "detector": {"thresholds_kev": [20, 45]}}


def changed(data=None, geometry=None, **keys):
    """The scan with these changes to its first channel. A `data` with `values` replaces the old one."""
    low = BASE["channels"]["low"] | keys
    low["data"] = data if data and "values" in data else low["data"] | (data or {})
    low["geometry"] = low["geometry"] | (geometry or {})
    return BASE | {"channels": BASE["channels"] | {"low": low}}


def load(data=None, geometry=None, **keys):
    return load_scan(changed(data, geometry, **keys))


def logs_of(scan, channel=0):
    return scan.data[channel]


@pytest.mark.parametrize(
    "data",
    [
        {},
        {"file": LOGS, "values": "log_transmission"},
        {"file": -LOGS, "values": "attenuation"},
        {"file": COUNTS / 1e5, "flat": 1},
        {"flat": "1e5"},
        {"file": COUNTS.T, "axes": ["detectors", "views"]},
        {"file": COUNTS[:, None, :]},
        {"file": np.stack([0 * COUNTS, COUNTS], 1), "axes": ["views", "rows", "detectors"], "row": 1},
        {"file": COUNTS + 70, "flat": 1e5 + 70, "dark": 70},
        {"file": COUNTS * PER_DETECTOR, "flat": 1e5 * PER_DETECTOR},
        {"file": COUNTS * PER_DETECTOR, "flat": np.outer([0.9e5, 1.1e5, np.nan], PER_DETECTOR)},
        {"file": COUNTS * ANGLES[:, None], "flat": np.outer(1e5 * ANGLES, np.ones(DETECTORS))},
        {"file": COUNTS * ANGLES[:, None], "flat": {"file": 1e5 * ANGLES, "axes": ["views"]}},
        {"file": COUNTS + PER_DETECTOR, "flat": 1e5 + PER_DETECTOR, "dark": np.outer([0, 2], PER_DETECTOR)},
    ],
)
def test_every_form_of_data_gives_the_same_rays_and_none_is_missing(data):
    scan = load(data)
    np.testing.assert_allclose(logs_of(scan), LOGS, atol=1e-12)
    assert said(scan, "note", "warning") == ()


def test_file_formats(tmp_path):
    counts = np.round(COUNTS / 2).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a [1] é.tif", counts)
    scipy.io.savemat(tmp_path / "a.mat", {"scan": {"counts": counts, "other": [1, 2]}})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts.astype(">i4"), ANGLES
    angles = {"angles_deg": {"file": tmp_path / "a.h5", "key": "exchange/theta"}}
    for name, key in [("a [1] é.tif", None), ("a.mat", "scan.counts"), ("a.h5", "exchange/data")]:
        scan = load({"file": tmp_path / name, "key": key, "flat": 5e4}, angles)
        np.testing.assert_allclose(logs_of(scan), np.log(counts / 5e4), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("\n".join(f"{angle:.1f}" for angle in ANGLES), None),
        ("Winkel\r\n" + "\r\n".join(f"{angle:.1f}".replace(".", ",") for angle in ANGLES), None),
        (", ".join(f"{angle:.1f}" for angle in ANGLES), None),
        ("view,angle\n" + "\n".join(f"{view},{angle:.1f}" for view, angle in enumerate(ANGLES)), "angle"),
    ],
    ids=["column", "decimal commas", "row", "heading"],
)
def test_angles_from_text(tmp_path, text, key):
    (tmp_path / "angles.csv").write_text(text)
    scan = load(geometry={"angles_deg": {"file": tmp_path / "angles.csv", "key": key}})
    np.testing.assert_allclose(np.rad2deg(scan.model.channels[0].geometry.angles_rad), ANGLES)


def test_numbered_whole_angles_are_not_read_as_decimal_commas(tmp_path):
    (tmp_path / "angles.csv").write_text("\n".join(f"{view},{3 * view}" for view in range(VIEWS)))
    with pytest.raises(InputError, match="view numbers"):
        load(geometry={"angles_deg": tmp_path / "angles.csv"})


@pytest.mark.parametrize(
    "angles", [{"start": 0.3, "step": 1.5}, ANGLES.tolist(), {"file": np.deg2rad(ANGLES), "radians": True}]
)
def test_angles_flats_and_spectra_describe_the_file_before_the_slice_and_the_reversal(angles):
    gain = np.outer(ANGLES, PER_DETECTOR)
    scan = load(
        {"file": COUNTS * gain, "flat": 1e5 * gain, "views": {"start": 1, "step": 3}, "dead_detectors": [2]},
        {"angles_deg": angles, "reversed_detector": True, "offset_cm": 0.2},
        spectrum={"file": gain[..., None] * SPECTRA["low"], "energies_kev": {"start": 20}},
    )
    channel, expected = scan.model.channels[0], LOGS.copy()
    expected[:, 2] = np.nan
    np.testing.assert_allclose(logs_of(scan), expected[1::3, ::-1], atol=1e-12)
    np.testing.assert_allclose(np.rad2deg(channel.geometry.angles_rad), ANGLES[1::3])
    np.testing.assert_allclose(scan.air_counts[0], 1e5 * gain[1::3, ::-1])
    np.testing.assert_allclose(channel.spectrum.flux(), SPECTRA["low"].sum() * gain[1::3, ::-1])
    assert channel.geometry.offset_cm == -0.2


@pytest.mark.parametrize(
    "data",
    [
        {"file": [COUNTS, 2 * COUNTS], "flat": [1e5, 4e5]},
        {
            "file": np.stack([COUNTS, 2 * COUNTS], -1),
            "axes": ["views", "detectors", "bins"],
            "flat": [1e5, 4e5],
        },
        {
            "file": np.stack([COUNTS, 2 * COUNTS]),
            "axes": ["bins", "views", "detectors"],
            "flat": np.outer([1e5, 4e5], np.ones(DETECTORS)),
        },
    ],
)
def test_energy_bins(data):
    both, second = load(data, spectrum=BINNED), load(data, spectrum=BINNED, bin=1)
    alone = load({"file": 2 * COUNTS, "flat": 4e5}, spectrum=BINNED, bin=1)
    assert [channel.name for channel in both.model.channels] == ["low bin 0", "low bin 1", "high"]
    np.testing.assert_allclose(logs_of(both), LOGS, atol=1e-12)
    for scan, index in ((both, 1), (second, 0), (alone, 0)):
        np.testing.assert_allclose(logs_of(scan, index), LOGS - np.log(2), atol=1e-12)
        assert scan.model.energies_kev[scan.model.channels[index].spectrum.table[0, 0] > 0][0] == 45


def test_bad_counts_are_missing_and_counted_once_each():
    counts, flat = COUNTS + 10, np.full(DETECTORS, 1e5 + 10)
    counts[3, 40:45] = [10, -5, np.nan, np.inf, -np.inf]
    counts[:, 50], counts[:, 60], flat[70] = 0, 4000, 10
    counts[7, 50] = np.nan
    scan = load({"file": counts, "flat": flat, "dark": 10, "dead_detectors": [5]})
    expected = LOGS.copy()
    expected[3, 40:45] = expected[:, [5, 50, 60, 70]] = np.nan
    np.testing.assert_allclose(logs_of(scan), expected, atol=1e-12)
    assert scan.missing["low"].causes == {"dead": 4 * VIEWS, "not_finite": 3, "no_flat": 0, "not_positive": 2}
    assert f"{4 * VIEWS + 5} of {VIEWS * DETECTORS} rays" in said(scan, "note")[0]
    assert "(5, 50, 60, 70)" in said(scan, "note")[0]
    assert (scan.air_counts[0] == 1e5).all()


def test_unsigned_counts_below_the_dark_do_not_wrap_around():
    counts = (COUNTS / 2 + 100).astype(np.uint16)
    counts[4, 50] = 99
    levels = {key: np.full(DETECTORS, value, np.uint16) for key, value in (("flat", 50100), ("dark", 100))}
    assert np.argwhere(np.isnan(logs_of(load({"file": counts} | levels)))).tolist() == [[4, 50]]


def test_a_dead_detector_with_read_out_noise():
    counts = COUNTS.copy()
    counts[:, 50] = np.random.default_rng(0).normal(0, 3, VIEWS)
    assert load({"file": counts}).missing["low"].dead_detectors == (50,)


@given(
    first=st.integers(30, 78),
    width=st.integers(1, 5),
    value=st.sampled_from([0.0, -0.7, -30.0, 1.0]),
    noise=st.sampled_from([0, 0.01]),
)
def test_stuck_columns_in_the_shadow_are_found_and_nothing_else(first, width, value, noise):
    logs = LOGS + noise * np.random.default_rng(0).standard_normal(LOGS.shape)
    logs[:, first : first + width] = value
    assert find_missing(logs, logs, None, []).dead_detectors == tuple(range(first, first + width))


@pytest.mark.parametrize("detector", [0, 4, DETECTORS - 1])
def test_a_stuck_column_in_air(detector):
    logs = LOGS.copy()
    logs[:, detector] = -0.5
    assert find_missing(logs, logs, None, []).dead_detectors == (detector,)


@given(radius=st.floats(0.3, 1.5), wall=st.floats(0.05, 1), detectors=st.integers(16, 200))
def test_a_centred_disc_or_tube_has_no_stuck_columns(radius, wall, detectors):
    def chords(radius):
        return 2 * np.sqrt(np.maximum(radius**2 - np.linspace(-1, 1, detectors) ** 2, 0))

    logs = np.tile(chords(radius * (1 - wall)) - chords(radius), (30, 1))
    assert find_missing(logs, logs, None, []).dead_detectors == ()


@pytest.mark.parametrize("dead", [(3,), (40,), (70, 71, 72)])
def test_dead_detectors_that_read_a_noisy_dark_level(dead):
    counts = COUNTS.copy()
    counts[:, dead] = np.random.default_rng(0).poisson(20, (VIEWS, len(dead)))
    assert load({"file": counts}).missing["low"].dead_detectors == dead


@pytest.mark.parametrize(("shaded", "offset_cm"), [([55, 56], 0), ([45, 46], 1.1), ([20, 71], 1.1)])
def test_a_centred_wire_or_metal_tube_is_not_dead(shaded, offset_cm):
    counts = np.random.default_rng(0).poisson(COUNTS * np.where(np.isin(range(DETECTORS), shaded), 0.01, 1))
    assert load({"file": counts}, {"offset_cm": offset_cm}).missing["low"].dead_detectors == ()


def test_the_full_shadow_of_metal_is_missing_but_not_dead():
    counts = COUNTS.copy()
    counts[:, 50:60] = counts[::2, 42:68] = 0
    missing = load({"file": counts}).missing["low"]
    assert (missing.dead_detectors, missing.causes["not_positive"]) == ((), (counts == 0).sum())


def test_swapped_spectra_get_a_warning():
    low, high = BASE["channels"].values()
    channels = {"a": low | {"spectrum": high["spectrum"]}, "b": high | {"spectrum": low["spectrum"]}}
    (note,) = said(load_scan(BASE | {"channels": channels}), "warning")
    assert "'a' has the harder spectrum, but is attenuated more" in note


def test_too_large_a_flat_is_not_blamed_on_the_geometry():
    note, bound = said(load({"flat": 1e6}), "warning")
    assert "transmit 0.1 or less. Either the flat field is too large" in note
    assert bound.startswith("Unless the flat field is far too large")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": {"file": LOGS, "values": "attenuation"}}, "wrong sign.*log_transmission"),
        ({"data": {"file": -LOGS, "values": "log_transmission"}}, "wrong sign.*values: attenuation"),
        ({"data": {"file": COUNTS, "values": "attenuation"}}, "look like counts"),
        ({"data": {"file": COUNTS, "values": "log_transmission"}}, "look like counts"),
        ({"data": {"file": COUNTS / 1e5, "values": "attenuation"}}, "transmissions"),
        ({"data": {"file": -LOGS}}, "look like logarithms"),
        ({"data": {"file": -LOGS, "flat": 1}}, "look like logarithms"),
        ({"data": {"file": LOGS}}, "mostly negative"),
        ({"data": {"flat": 1e9}}, "`flat` too large"),
        ({"data": {"flat": 100}}, "`flat` too small"),
        ({"data": {"dark": 2e5}}, "nowhere above the dark"),
        ({"data": {"file": COUNTS * np.nan}}, "too little is left"),
        ({"data": {"file": COUNTS.T}}, "transposed"),
        ({"data": {"file": COUNTS.T}, "geometry": {"angles_deg": ANGLES}}, "does not fit.*transposed"),
        ({"data": {"file": COUNTS[:DETECTORS].T}}, "transposed"),
        (
            {"data": {"file": np.stack([COUNTS] * 2)}},
            r"<array channels.low.data.file>.*\(2, 120, 112\).*axes",
        ),
        ({"data": {"file": COUNTS.astype(complex)}}, "channels.low.data.file.*complex"),
        ({"data": {"flat": np.ones(7)}}, "7 detectors"),
        ({"data": {"flat": np.full((60, DETECTORS), 1e5), "views": {"step": 2}}}, "all 120 views"),
        ({"data": {"views": {"start": 500}}}, "leaves 0 of"),
        ({"data": {"views": {"stop": 500}}}, "only 120 views"),
        ({"data": {"views": {"stop": 60}}}, "angular range is too small"),
        ({"data": {"dead_detectors": [DETECTORS]}}, "detectors 0 to 111"),
        ({"data": {"file": COUNTS, "values": "counts"}}, "counts need 'flat'"),
        ({"data": {"falt": 1}}, "Did you mean 'flat'"),
        ({"data": {"flat": "flat.npy"}}, "data.flat: there is no file"),
        ({"data": {"views": {"step": 2}}, "geometry": {"angles_deg": ANGLES[::2]}}, "all views of the file"),
        ({"geometry": {"angles_deg": np.deg2rad(ANGLES)}}, "radians"),
        ({"geometry": {"angles_deg": {"step": np.pi / VIEWS}}}, "radians"),
        ({"geometry": {"angles_deg": [5.0] * VIEWS}}, "angular range is too small"),
        ({"geometry": {"offset_cm": 30}}, "past the axis"),
        ({"geometry": FAN | {"source_to_axis_cm": 5}}, "source of channel 'low' is inside the image"),
        ({"geometry": FAN | {"source_to_detector_cm": 12}}, "swapped"),
        ({"geometry": FAN | {"detector": "curved", "pitch_cm": 1.8}}, "behind the source"),
        ({"geometry": {"beam": "fan"}}, "a fan beam needs"),
        ({"spectrum": BINNED}, "1 energy bin.*has 2"),
        ({"spectrum": BINNED, "data": {"file": [COUNTS, COUNTS]}}, "flat: 1 energy bin"),
        ({"spectrum": BINNED, "bin": 2}, "no bin 2"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message) as raised:
        load(**change)
    assert "low" in str(raised.value)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"geometry": FAN}, "angular range is 180°"),
        ({"geometry": {"pitch_cm": 1.1}}, "pitch_cm is in cm"),
        ({"data": {"flat": 0.85e5}}, "air transmits 1.18"),
        ({"geometry": {"pitch_cm": 0.011}}, "sees only 1.22 cm"),
        ({"geometry": {"angles_deg": {"step": 1.5, "radians": True}}}, "28 turns"),
        (
            {"data": BASE["channels"]["high"]["data"] | {"flat": 1.01e5}},
            "'low' and 'high' hold the same data",
        ),
    ],
)
def test_doubtful_scans_get_a_warning(change, warning):
    assert warning in "".join(said(load(**change), "warning"))


@pytest.mark.parametrize(
    "data", [{"file": COUNTS[:, 40:72]}, {"file": -LOGS[:, 40:72], "values": "attenuation"}]
)
def test_a_detector_that_is_narrower_than_the_other_gets_its_radius(data):
    (note,) = (each for each in check(load(data=data)) if each.code == "narrow-channel")
    assert note.values["radius_cm"] == pytest.approx(16 * 0.11, rel=0.1)


@pytest.mark.parametrize(
    "change",
    [
        {"data": {"file": COUNTS[:, 50:]}, "geometry": {"offset_cm": 2.75}},
        {"geometry": {"angles_deg": {"step": 180 / DETECTORS}}},
        {"data": {"file": np.random.default_rng(0).poisson(COUNTS / 1e3) + 1, "flat": 101}},
        {"geometry": {"angles_deg": {"start": 350, "step": -1.5}}},
        {"geometry": {"angles_deg": np.arange(VIEWS) * 111.246}},
        {"geometry": FAN | {"angles_deg": (300 + 1.9 * np.arange(VIEWS)) % 360}},
    ],
    ids=[
        "half detector",
        "detectors times step is 180",
        "few photons",
        "clockwise",
        "golden angle",
        "short scan through 0",
    ],
)
def test_unusual_but_sound_scans_pass_quietly(change):
    scan = load(**change)
    # The data stay as they were, so opposite rays need not agree with these angles.
    of_the_data = {"unmeasured-lines", "angular-step", "mirrored-channels", "inconsistent-rays"}
    assert {each.code for each in check(scan) if each.level != "assumption"} <= of_the_data


def test_the_description_survives_a_round_trip_and_lists_its_files(tmp_path):
    config = describe(polyray.simulate(tmp_path, pixels=16), method="proposed-median")
    assert ScanConfig.model_validate(config.model_dump(mode="json")).model_dump() == config.model_dump()
    assert set(config.files()) == set(tmp_path.iterdir()) - {tmp_path / "scan.yaml"}
    assert describe(BASE).files() == []
    assert config.method.aggregate == "median"


def test_the_callers_iteration_limit_comes_before_the_methods_and_the_scans():
    own = BASE | {"iterations": 7, "method": {"solver": "nkm", "iterations": 5}}
    configs = [describe(BASE), describe(own), describe(own, method="afire"), describe(own, iterations=3)]
    assert [(config.method.solver, config.iterations) for config in configs] == [
        ("raywise", 50),
        ("nkm", 5),
        ("afire", 7),
        ("nkm", 3),
    ]


def test_photon_starved_detectors_are_not_stuck():
    counts = np.random.default_rng(0).poisson(np.where(abs(np.arange(DETECTORS) - 55) < 8, 0.1, COUNTS))
    assert load({"file": counts}).missing["low"].dead_detectors == ()
