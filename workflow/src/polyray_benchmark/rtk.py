"""RTK's one-step method with its best settings, then our time to the best error that it reached."""

from dataclasses import asdict, replace

import numpy as np

from polyray._common import Floats
from polyray._config import WorkflowConfig, parse_method
from polyray.geometry import ParallelBeam
from polyray_benchmark.machine import installed_version
from polyray_benchmark.problems import Problem, simulated
from polyray_benchmark.races import arrival, curve_rows, race
from polyray_benchmark.rtk_solver import RtkProblem, RtkSettings
from polyray_benchmark.tables import Rows, Tables

# Subsets speed it up, until their errors build up in the momentum and it diverges; restarts delay that.
_RESTART_STEPS = {12: (100,), 24: (50, 100), 48: (25, 50), 96: (12, 25, 50), 192: (6, 12, 25), 384: (6,)}
# The best few settings are then run for longer.
_FINALISTS = 3
_LONGER = 3


def measure(config: WorkflowConfig) -> Tables:
    problem = shared_problem(config) if installed_version("itk-rtk") else None
    if problem is None:
        return {"rtk": [], "rtk_curves": [], "rtk_trials": []}
    budgets, rtk = config.benchmark, RtkProblem(problem.model, problem.truth)
    views = problem.size["views"]
    candidates = [
        RtkSettings(subsets, steps)
        for subsets, restarts in _RESTART_STEPS.items()
        for steps in restarts
        # RTK rounds the views per subset up, and fails if that leaves a subset empty.
        if (subsets - 1) * -(-views // subsets) < views
    ] or [RtkSettings(1, 400)]
    trials: Rows = []
    ranked = _ranked(rtk, candidates, budgets.rtk_trial_seconds, trials)
    best, _ = _ranked(
        rtk, [each for each, _ in ranked[:_FINALISTS]], _LONGER * budgets.rtk_trial_seconds, trials
    )[0]
    curve = _ranked(rtk, [best], budgets.rtk_seconds, trials)[0][1]

    target = float(np.nanmin(curve[:, 2]))
    methods = {name: parse_method(name) for name in ("raywise", "proposed")}
    curves = {"rtk": curve} | race(problem, methods, target, budgets.solver_seconds)
    about = {**problem.size, "rtk_settings": str(best), "rtk_budget": budgets.rtk_seconds}
    rows = [{"method": name, **about, **arrival(each, target)} for name, each in curves.items()]
    return {"rtk": rows, "rtk_curves": curve_rows(curves), "rtk_trials": trials}


def shared_problem(config: WorkflowConfig) -> Problem | None:
    """`noiseless` as RTK can take it: channels on the same rays, and spectra that vary by detector alone."""
    if "noiseless" not in config.experiments:
        return None
    problem = simulated(config, "noiseless", preset="matched", channels={}, offset_cm=None)
    model = problem.model
    if len(model.channels) != 2 or len(model.materials) != 2:
        return None
    if not isinstance(model.channels[0].geometry, ParallelBeam):
        return None
    channels = tuple(
        replace(channel, spectrum=channel.spectrum.take(np.arange(1), np.arange(problem.size["detectors"])))
        for channel in model.channels
    )
    return Problem.noiseless(model.with_channels(channels), problem.truth)


def _ranked(
    rtk: RtkProblem, candidates: list[RtkSettings], seconds: float, trials: Rows
) -> list[tuple[RtkSettings, Floats]]:
    """Run each setting and record it in `trials`. Sorted by error, with diverged runs last."""
    results = []
    for settings in candidates:
        curve = rtk.solve(settings, seconds)
        best, diverged = np.nanmin(curve[:, 2]), not curve[-1, 2] <= 1
        print(f"{settings}: RE_f {best:.2g} in {seconds:g} s{', diverged' * diverged}", flush=True)
        trials.append(asdict(settings) | {"seconds": seconds, "best_re_f": best, "diverged": diverged})
        results.append(((diverged, best), settings, curve))
    return [(settings, curve) for _, settings, curve in sorted(results, key=lambda result: result[0])]
