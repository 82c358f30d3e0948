import math

import numpy as np
import pytest

from polyray_benchmark.goals import Goal, goal_rows
from polyray_benchmark.races import arrival
from polyray_benchmark.tables import read_rows, write_rows

EMPTY = {name: [] for name in ("kernels", "solvers", "rtk", "scaling", "repeated", "strong_noise")}


def judged(text, departures=None, **tables):
    rows = [row for row in goal_rows(EMPTY | tables, departures or {}) if text in row["goal"]]
    return rows[0]


@pytest.mark.parametrize(
    ("value", "at_least", "at_most"),
    [
        (9, "not met", "aim met"),
        (10, "met", "aim met"),
        (15, "met", "met"),
        (20, "aim met", "met"),
        (21, "aim met", "not met"),
        (math.nan, "not met", "not met"),
        (None, "not measured", "not measured"),
    ],
)
def test_verdicts(value, at_least, at_most):
    assert Goal("", "", value, 10, 20).verdict == at_least
    assert Goal("", "", value, 20, 10, is_upper_bound=True).verdict == at_most


def test_nothing_measured_meets_nothing():
    assert {row["verdict"] for row in goal_rows(EMPTY, {})} == {"not measured"}


def test_speed_is_that_of_the_right_case_on_all_threads():
    common = {"experiment": "noisy", "kernel": "projection", "pixels": 256, "astra_seconds": 8.0}
    kernels = [
        common | {"case": case, "threads": threads, "seconds": seconds}
        for case, threads, seconds in [("fan beam", 4, 2.0), ("regular", 1, 1.0), ("regular", 4, 0.25)]
    ]
    regular, fan = judged("two materials at 256²", kernels=kernels), judged("Fan", kernels=kernels)
    assert (regular["measured"], regular["verdict"], regular["paper_settings"]) == (32, "met", True)
    assert (fan["measured"], fan["verdict"]) == (4, "not met")
    assert not judged("Fan", {"noisy": ["views 8, not 768"]}, kernels=kernels)["paper_settings"]


def test_time_to_an_error_is_that_of_the_first_iterate_there():
    curve = np.array([[0, 0, 1], [1, 0.5, 0.2], [2, 0.7, 0.1], [3, 0.9, 0.3], [4, 1.1, 0.05]])
    assert (arrival(curve, 0.1)["iterations"], arrival(curve, 0.1)["seconds"]) == (2, 0.7)
    never = arrival(curve, 0.01)
    assert math.isnan(never["seconds"])
    assert (never["best_re_f"], never["run_seconds"]) == (0.05, 1.1)


@pytest.mark.parametrize(
    ("ours", "paper", "share", "verdict"),
    [
        (1, 5, 0.2, "aim met"),
        (3, 5, 0.6, "not met"),
        (3, math.nan, 0.3, "met"),
        (math.nan, 5, math.nan, "not met"),
    ],
)
def test_raywise_against_algorithm_1(ours, paper, share, verdict):
    solvers = [
        {"method": method, "target": 1e-12, "seconds": seconds, "iterations": 9, "run_seconds": 10}
        for method, seconds in (("raywise", ours), ("proposed", paper))
    ]
    row = judged("time against Algorithm 1", solvers=solvers)
    assert (row["measured"], row["verdict"]) == (pytest.approx(share, nan_ok=True), verdict)


def test_the_baseline_hides_no_memory_and_time_is_set_against_its_prediction():
    keys = ("size", "pixels", "views", "iteration_seconds", "peak_mb")
    scaling = [
        dict(zip(keys, values, strict=True), method="proposed", baseline_mb=200)
        for values in (("usual", 10, 30, 1, 210), ("large", 30, 90, 13.5, 330))
    ]
    memory, time = (judged(f"`proposed`: {what}", scaling=scaling) for what in ("memory", "time"))
    assert (memory["measured"], memory["verdict"]) == (13, "not met")
    assert (time["measured"], time["verdict"]) == (pytest.approx(0.5), "met")


def test_a_leak_of_one_small_result_per_run_fails():
    repeated = [{"reconstructions": n, "resident_mb": 200 + n * 2 * 32**2 * 8e-6} for n in range(201)]
    assert judged("growth over 200", repeated=repeated)["verdict"] == "not met"


def test_rtk_and_ncpd_are_the_references():
    rtk = [
        {"method": method, "seconds": seconds, "target": 0.01, "rtk_budget": 60}
        for method, seconds in (("rtk", 50), ("proposed", 1), ("raywise", 0.25))
    ]
    assert judged("RTK", rtk=rtk)["measured"] == 200
    noise = [
        {"method": "ncpd", "seconds": 4, "re_f": 0.4},
        {"method": "raywise-tv", "seconds": 5, "re_f": 0.12},
    ]
    assert judged("noisy-strong`: RE_f", strong_noise=noise)["verdict"] == "met"
    assert judged("NCPD", strong_noise=noise)["verdict"] == "not met"


@pytest.mark.parametrize("rows", [[], [{"target": 1e-12, "count": 3, "diverged": False, "case": "a, b"}]])
def test_rows_survive_their_file(tmp_path, rows):
    write_rows(tmp_path / "rows.csv", rows)
    assert read_rows(tmp_path / "rows.csv") == rows
