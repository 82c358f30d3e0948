"""Runs a solver, with its clock, metrics, progress display and stopping rules."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyray._common import (
    Floats,
    InputError,
    count,
    near_match,
    one_each,
    real_array,
    require_type,
    shaped_array,
    validated,
)
from polyray.geometry._internal import Crop
from polyray.operators import ForwardModel
from polyray.operators._internal import Part, SolverClock, broadcasts, one_blas_thread, with_margins
from polyray.solvers import _own
from polyray.solvers._aggregation import require_separable
from polyray.solvers._base import Iterates, Stop
from polyray.solvers._metrics import History
from polyray.solvers._options import (
    OPTIONS,
    PRESETS,
    NcpdOptions,
    Options,
    ProposedOptions,
    RaywiseTvOptions,
    TwoStepOptions,
    module_of,
)
from polyray.solvers._parts import start_images
from polyray.solvers._problem import Problem
from polyray.solvers._progress import progress_display
from polyray.solvers._solution import Solution
from polyray.solvers._stopping import divergence, early_stop
from polyray.solvers._variation import total_variation
from polyray.solvers._verdict import doubts, judged

Callback = Callable[[Floats, Mapping[str, float]], object]


def solve(
    model: ForwardModel,
    data: Sequence[ArrayLike],
    method: str | Callable[..., Iterable[ArrayLike]] = "raywise",
    *,
    iterations: int = 50,
    truth: ArrayLike | None = None,
    air_counts: Sequence[ArrayLike | None] | None = None,
    tuning: dict[str, Any] | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    **options: Any,
) -> Solution:
    """Find basis images f with model(f) ≈ data, starting from f = 0 or the option `start`.

    `data` has each channel's ln(I/I0), with NaN for a missing ray. `method` is a name, or a generator of
    basis images that takes `(problem)` or `(model, data)`. `options` are the solver's own; every solver takes
    `tolerance`. `truth` serves the metric `re_f` and NCPD's default `tv_bound`, and no solver sees it.
    `air_counts`, each channel's counts in air, say which rays are noisy. With the `tuning` of an earlier
    solution, `raywise-tv` keeps that one's noise levels and strength. `callback(basis, metrics)` is called
    for each iterate, off the clock, and ends the run by returning true.
    """
    require_type("model", model, ForwardModel, "a ForwardModel")
    limit, part, start = count("iterations", iterations), with_margins(model), None
    own_options = {
        key: value for key, value in options.items() if key not in (*Options.model_fields, "start")
    }
    if callable(method) and not _own.takes_problem(method, own_options):
        # It may rely on the model's shape as given, and `start` may be an argument of its own.
        part = Part(model, [Crop()] * len(model.channels), slice(None))
    else:
        start = options.pop("start", None)
    problem = _problem(model, part, data, air_counts, tuning)
    truth = None if truth is None else shaped_array("truth", truth, model.image_shape, keep_single=True)
    if callback is not None and not callable(callback):
        raise InputError("callback must be a function of (basis, metrics)")
    clock = SolverClock()
    if start is not None:
        with clock.running():
            problem = replace(problem, start=start_images(start, problem, part, model.image_shape))
    name, settings, steps = _started(problem, method, options, truth)

    is_lean = isinstance(settings, RaywiseTvOptions) and bool(model.grid.slices)
    history = History(problem, part, clock.seconds, truth, is_lean)
    stop = Stop("limit", f"It reached the iteration limit of {limit}.")
    choices: tuple[str, ...] = ()
    with (
        closing(steps),
        one_blas_thread(),
        np.errstate(over="ignore", invalid="ignore"),
        progress_display(name, limit, progress) as report,
    ):
        for iteration in range(1, limit + 1):
            try:
                with clock.running():
                    iterate = next(steps)
            except StopIteration as finished:
                stop = finished.value
                stop = judged(history.sample, history.predicted, stop) if stop.status == "converged" else stop
                break
            choices, tuning = iterate.choices, iterate.tuning
            predicted = iterate.predicted or part.model.predict(iterate.basis)
            if not history.add(clock.seconds, part.inside(iterate.basis), predicted):
                stop = Stop("diverged", f"Iteration {iteration} was not finite, so the one before is kept.")
                break
            del iterate, predicted  # On a volume, the next ones need their memory.
            report(iteration, history.latest["re_g"])
            is_enough = callback and callback(history.basis.copy(), history.latest)
            if early := early_stop(history, settings.tolerance):
                stop = early
                break
            if is_enough:
                stop = Stop("limit", f"The callback ended the run at iteration {iteration}.")
                break
    metrics = history.columns()
    if stop.status == "limit":
        stop = divergence(metrics["re_g"]) or stop
    basis, warnings = np.ascontiguousarray(history.basis), tuple(doubts(problem, settings.has_prior))
    return Solution(basis, metrics, stop.status, stop.reason, choices, tuning, warnings)


def _problem(model: ForwardModel, part: Part, data: Any, air_counts: Any, tuning: Any) -> Problem:
    logs = model.like_data("data", data, allow_missing=True)
    airs = (
        [None] * len(logs) if air_counts is None else one_each("air_counts", air_counts, len(logs), "channel")
    )
    airs = part.rays([_air(f"air_counts[{q}]", air, logs[q].shape) for q, air in enumerate(airs)])
    cut = zip(model.channels, logs, part.crops, strict=True)
    logs = [channel.data_in(values, crop).astype(model.dtype, copy=False) for channel, values, crop in cut]
    for channel, values in zip(model.channels, logs, strict=True):
        if not np.isfinite(values).any():
            raise InputError(f"data: channel '{channel.name}' has no usable ray")
    return Problem(part.model, logs, airs, None, tuning)


def _air(name: str, given: Any, shape: tuple[int, ...]) -> Floats | None:
    if given is None:
        return None
    air = real_array(name, given, keep_single=True)
    if not (broadcasts(air.shape, shape) and (air > 0).all()):
        raise InputError(f"{name} must be positive and broadcast to {shape}; its shape is {air.shape}")
    return air


def _started(
    problem: Problem, method: Any, options: dict[str, Any], truth: Floats | None
) -> tuple[str, Options, Iterates]:
    """The solver's name, its checked options, and its iterates."""
    if callable(method):
        shared = {key: options.pop(key) for key in Options.model_fields if key in options}
        steps = _own.iterates(method, problem, options)
        return _own.name_of(method), validated(Options, shared, origin="options"), steps
    known = [*OPTIONS, *PRESETS]
    if not isinstance(method, str) or method not in known:
        hint = near_match(str(method), known)
        raise InputError(f"method must be a function or one of {', '.join(known)}; not {method!r:.60}.{hint}")
    preset = dict(PRESETS.get(method, {"solver": method}))
    name = preset.pop("solver")
    plain = {key: value.tolist() if hasattr(value, "tolist") else value for key, value in options.items()}
    settings = validated(OPTIONS[name], preset | plain, origin=f"the options of {name}")
    if problem.model.grid.slices is not None and not settings.takes_volumes:
        what = f"{name} with `inverse: art`" if isinstance(settings, ProposedOptions) else name
        raise InputError(
            f"method: {what} reconstructs slices only. For a volume use raywise-tv or raywise, or proposed "
            "or afire with `inverse: fbp` or `cg`."
        )
    if isinstance(settings, NcpdOptions) and settings.tv_bound is None and truth is not None:
        image = np.tensordot(problem.model.attenuation_at(settings.energy_kev), truth, axes=1)
        settings = settings.model_copy(update={"tv_bound": total_variation(image)})
    if isinstance(settings, TwoStepOptions) and problem.start is not None:
        raise InputError(f"start: {name} does not iterate, so it takes none")
    require_separable(problem.model)
    return name, settings, import_module(module_of(name)).iterates(problem, settings)
