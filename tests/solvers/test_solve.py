import itertools
import time
from dataclasses import replace

import numpy as np
import pytest
from numba.core import event

from oracles import simulated, solve, standard_case
from polyray._common.errors import InputError
from polyray._config.method import parse_method
from polyray.io._methods import run
from polyray.operators import ForwardModel
from polyray.operators._kernels.clock import SolverClock
from polyray.solvers import _proposed as proposed
from polyray.solvers._base import Iterate


def test_the_metrics_follow_their_definitions():
    case = model, scan, phantom = standard_case()
    before, result = solve(case, "nkm", 2).basis, solve(case, "nkm", 3)
    data, size = np.array(scan.data), np.linalg.norm
    predicted = np.array(model(result.basis))
    expected = {
        "iteration": 3,
        "re_f": size(result.basis - phantom.basis) / size(phantom.basis),
        "re_g": size(predicted - data) / size(data),
        "delta_f": size(result.basis - before) / size(before),
        "delta_g": size(predicted - model(before)) / size(data),
    }
    assert {name: result.metrics[name][3] for name in expected} == pytest.approx(expected)
    assert [result.metrics[name][0] for name in ("iteration", "seconds", "re_f", "re_g")] == [0, 0, 1, 1]
    assert result.status == "limit"


def test_the_tolerance_stops_at_the_first_iterate_below_it():
    case = model, scan, _ = standard_case()

    def residual_sum(result):
        pairs = zip(model(result.basis), scan.data, strict=True)
        return sum(np.linalg.norm(predicted - data) for predicted, data in pairs)

    result = solve(case, "proposed", tolerance=1e-3)
    assert result.status == "converged"
    assert (
        residual_sum(result) < 1e-3 <= residual_sum(solve(case, "proposed", len(result.metrics["re_g"]) - 2))
    )


def test_too_few_views_are_reported_as_divergence():
    result = solve(simulated(views=20), "proposed")
    assert result.status == "diverged"
    assert "RE_g grew" in result.reason
    assert np.isfinite(result.basis).all()


@pytest.mark.parametrize(
    ("factors", "status", "kept"),
    [
        ([0.5, 0.9, np.nan], "diverged", 0.9),
        ([0.5, np.inf], "diverged", 0.5),
        ([0.999, 0.99, 0.98, 0.97], "diverged", 0.97),
        ([0.999, 0.9, 0.9, 0.9], "limit", 0.9),
    ],
)
def test_divergence_keeps_the_last_finite_iterate(monkeypatch, factors, status, kept):
    truth = standard_case()[2].basis
    monkeypatch.setattr(proposed, "iterates", lambda *_: (Iterate(factor * truth) for factor in factors))
    result = solve(standard_case(), "proposed", len(factors))
    assert result.status == status
    np.testing.assert_array_equal(result.basis, kept * truth)


def test_the_clock_leaves_out_compilation_and_pauses(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    clock = SolverClock()
    with (
        clock.running(),
        event.trigger_event("numba:compiler_lock"),
        event.trigger_event("numba:compiler_lock"),
    ):
        time.perf_counter()
    time.perf_counter()
    with clock.running():
        pass
    assert clock.seconds == 3


def test_astra_as_the_back_end_reaches_float32_accuracy():
    model, _, phantom = case = simulated(start_deg=0.3)
    model = ForwardModel(model.grid, model.channels, model.materials, "astra")
    result = run(case[1].changed(model=model), parse_method("raywise"), 20, truth=phantom.basis)
    assert 1e-9 < result.metrics["re_f"][-1] < 1e-3


def test_unusable_problems_are_refused():
    model, scan, phantom = standard_case()
    first, second = model.channels
    alike = model.with_channels([first, replace(second, spectrum=first.spectrum)])
    with pytest.raises(InputError, match="too alike to separate water, bone"):
        solve((alike, scan, phantom), "raywise")
    blank = scan.changed(data=tuple(np.nan * g for g in scan.data))
    with pytest.raises(InputError, match=f"'{first.name}' has no usable ray"):
        solve((model, blank, phantom), "raywise")
