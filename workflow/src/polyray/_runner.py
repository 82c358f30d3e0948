"""Runs a solver: the clock, the metrics, the progress display and the stopping rules."""

from collections.abc import Callable
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

from polyray._aggregation import require_separable
from polyray._clock import SolverClock
from polyray._config.method import MethodConfig, NcpdConfig, solver_module
from polyray._errors import InputError
from polyray._metrics import History
from polyray._model import ForwardModel
from polyray._problem import Measurements, Scanner
from polyray._progress import progress_display
from polyray._reconstruction import Reconstruction
from polyray._residual import Residual, norm
from polyray._solvers.base import Stop
from polyray._solvers.variation import total_variation
from polyray._types import Floats

# The empty image has RE_g = 1; no run comes back from here.
_HOPELESS_RE_G = 1e3
# A run that ends still rising, this far above its own best RE_g and above rounding, was on its way there.
_DRIFT_FACTOR = 10
_ROUNDING_RE_G = 1e-10


def run(
    scanner: Scanner,
    measurements: Measurements,
    method: MethodConfig,
    iterations: int,
    *,
    truth: Floats | None = None,
    backend: str = "numba",
    progress: bool = False,
    is_enough: Callable[[History], bool] | None = None,
) -> Reconstruction:
    """Reconstruct from f = 0, for at most `method.iterations` or else `iterations`.

    `truth` serves RE_f and NCPD's default TV bound. `is_enough` lets a benchmark end the run early.
    """
    _require_usable(scanner, measurements)
    method, limit = _with_tv_bound(method, scanner, truth), method.iterations or iterations
    model = ForwardModel(scanner, backend)
    history = History(Residual(measurements.log_transmission), model.image_shape, truth)
    steps = import_module(solver_module(method.solver)).iterates(model, measurements, method)
    clock = SolverClock()
    choices: tuple[str, ...] = ()
    stop: Stop | None = None
    # Threaded BLAS would round differently for each thread count, and spin against our threads.
    with (
        threadpool_limits(1, user_api="blas"),
        np.errstate(over="ignore", invalid="ignore"),
        progress_display(method.solver, limit, progress) as report,
    ):
        for iteration in range(1, limit + 1):
            try:
                with clock.running():
                    iterate = next(steps)
            except StopIteration as finished:
                stop = finished.value
                break
            choices = iterate.choices
            if not history.add(clock.seconds, iterate.basis, iterate.predicted or model(iterate.basis)):
                stop = Stop("diverged", f"Iteration {iteration} was not finite, so the one before is kept.")
                break
            report(iteration, history.latest("re_g"))
            if (stop := _early_stop(history, method)) or (is_enough and is_enough(history)):
                break
    metrics = history.columns()
    stop = stop or _stop_at_limit(metrics["re_g"])
    return Reconstruction(history.basis, metrics, stop.status, stop.reason, choices)


def _require_usable(scanner: Scanner, measurements: Measurements) -> None:
    for channel, data in zip(scanner.channels, measurements.log_transmission, strict=True):
        if data.shape != channel.geometry.shape:
            raise InputError(
                f"channel '{channel.name}' has data of shape {data.shape}, but {channel.geometry.shape} rays"
            )
        if not np.isfinite(data).any():
            raise InputError(f"channel '{channel.name}' has no usable ray")
    require_separable(scanner)


def _with_tv_bound(method: MethodConfig, scanner: Scanner, truth: Floats | None) -> MethodConfig:
    if not isinstance(method, NcpdConfig) or method.tv_bound is not None or truth is None:
        return method
    image = np.tensordot(scanner.attenuation_at(method.energy_kev), truth, axes=1)
    return method.model_copy(update={"tv_bound": total_variation(image)})


def _early_stop(history: History, method: MethodConfig) -> Stop | None:
    iteration, re_g = history.latest("iteration"), history.latest("re_g")
    if re_g > _HOPELESS_RE_G:
        return Stop("diverged", f"RE_g grew to {re_g:.1e} by iteration {iteration}.")
    if method.tolerance and sum(map(norm, history.residuals)) < method.tolerance:
        return Stop("converged", f"The residual fell below {method.tolerance:g} at iteration {iteration}.")
    return None


def _stop_at_limit(re_g: Floats) -> Stop:
    is_rising = (re_g[-4:][1:] > 1.001 * re_g[-4:][:-1]).all()
    has_drifted = is_rising and re_g[-1] > max(_DRIFT_FACTOR * re_g.min(), _ROUNDING_RE_G)
    if has_drifted or re_g[-1] > max(re_g[0], 2 * re_g.min()):
        return Stop(
            "diverged",
            f"RE_g grew from {re_g.min():.1e} at iteration {re_g.argmin()} to {re_g[-1]:.1e} at the end.",
        )
    return Stop("limit", f"It reached the iteration limit of {len(re_g) - 1}.")
