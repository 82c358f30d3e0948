"""Solvers racing to a given error."""

import math
from collections.abc import Mapping

import numpy as np

from polyray._common import MAX_ITERATIONS, Floats
from polyray._config import MethodConfig
from polyray_benchmark.problems import Problem
from polyray_benchmark.tables import Row, Rows

_REPEATS = 5


def race(
    problem: Problem, methods: Mapping[str, MethodConfig], target: float, budget: float
) -> dict[str, Floats]:
    """Each method's rows of (iteration, seconds, RE_f), until it reaches the target or has used the budget.

    Methods that leave time over are repeated in turn, and the fastest run is kept.
    """

    def is_enough(_: object, latest: Mapping[str, float]) -> bool:
        return latest["re_f"] <= target or latest["seconds"] > budget

    runs: dict[str, list[Floats]] = {name: [] for name in methods}
    for _ in range(_REPEATS):
        for name, method in methods.items():
            times = [curve[-1, 1] for curve in runs[name]]
            if sum(times) + min(times, default=0) <= budget:
                metrics = problem.solve(method, MAX_ITERATIONS, callback=is_enough).metrics
                runs[name].append(np.column_stack([metrics[key] for key in ("iteration", "seconds", "re_f")]))
    return {name: min(curves, key=lambda curve: curve[-1, 1]) for name, curves in runs.items()}


def arrival(curve: Floats, target: float) -> Row:
    """When RE_f first came down to the target, NaN if it never did, and how far the run went."""
    reached = np.flatnonzero(curve[:, 2] <= target)
    iterations, seconds = curve[reached[0], :2] if len(reached) else (math.nan, math.nan)
    return {
        "target": target,
        "iterations": iterations,
        "seconds": seconds,
        "best_re_f": np.nanmin(curve[:, 2]),
        "run_iterations": curve[-1, 0],
        "run_seconds": curve[-1, 1],
    }


def curve_rows(curves: Mapping[str, Floats]) -> Rows:
    return [
        {"method": name, "iteration": iteration, "seconds": seconds, "re_f": re_f}
        for name, curve in curves.items()
        for iteration, seconds, re_f in curve
    ]
