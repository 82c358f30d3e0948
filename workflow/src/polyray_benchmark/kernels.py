"""Each kernel, and a whole iteration, beside ASTRA and beside the machine's limits."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from polyray._config import WorkflowConfig, parse_method
from polyray.operators._internal import Fbp
from polyray_benchmark import work
from polyray_benchmark.machine import cache_bytes, installed_version
from polyray_benchmark.peaks import peak_rates
from polyray_benchmark.problems import (
    Problem,
    simulated,
    with_arbitrary_angles,
    with_three_materials,
)
from polyray_benchmark.tables import Rows, Tables
from polyray_benchmark.timing import best_seconds, thread_counts, threads

_MAX_ITERATIONS = 20

Rates = Mapping[int, Mapping[str, float]]  # by thread count and limit


def measure(config: WorkflowConfig) -> Tables:
    budget, rates = config.benchmark.kernel_seconds, {}
    for count in thread_counts():
        with threads(count):
            rates[count] = peak_rates(budget)
    rows = []
    for experiment, case, problem in _cases(config):
        print(f"{experiment}, {case}", flush=True)
        about = {"experiment": experiment, "case": case, **problem.size, "materials": len(problem.truth)}
        rows += [about | row for row in time_kernels(problem, rates, budget, with_nkm=case == "regular")]
    limits = [
        {"threads": count, "limit": limit, "per_second": rate}
        for count in rates
        for limit, rate in rates[count].items()
    ]
    return {"kernels": rows, "limits": limits}


def _cases(config: WorkflowConfig) -> Iterator[tuple[str, str, Problem]]:
    for name in ("noiseless", "noisy", "aggregation"):
        if name not in config.experiments:
            continue
        problem = simulated(config, name)
        yield name, "regular", problem
        if name != "noiseless":
            yield name, "arbitrary angles", with_arbitrary_angles(problem)
        if name == "noisy":
            yield name, "fan beam", simulated(config, name, beam="fan")
            yield name, "three materials", with_three_materials(config, name)


def time_kernels(problem: Problem, rates: Rates, budget: float, with_nkm: bool = True) -> Rows:
    """Single kernels work on the first channel, for all materials at once."""
    model, truth = problem.model, problem.truth
    grid, channel = model.grid, model.channels[0]
    projector, rays, materials = model.projectors[0], channel.geometry, len(truth)
    paths = projector(truth)

    def timed(function: Callable[..., object], *arguments: object) -> Callable[[], float]:
        return partial(best_seconds, partial(function, *arguments), budget)

    kernels: dict[str, tuple[Callable[[], float], work.Work | None]] = {
        "projection": (timed(projector, truth), work.projection(grid, rays, materials)),
        "adjoint": (timed(projector.adjoint, paths), work.projection(grid, rays, materials, is_adjoint=True)),
        "fbp": (timed(Fbp(grid, rays), paths), work.filtered_back_projection(grid, rays, materials)),
        "spectral sum": (timed(model.sums[0], paths), work.spectral_sum(channel, paths)),
        "iteration": (partial(iteration_seconds, problem, "proposed", budget), None),
    }
    if with_nkm:
        kernels["nkm sweep"] = (partial(iteration_seconds, problem, "nkm", budget), work.nkm_sweep(model))

    astra = {}
    if installed_version("astra-toolbox"):
        from polyray_benchmark.astra_times import astra_seconds

        one_image = astra_seconds(grid, rays, truth[0], budget)
        astra = {name: materials * seconds for name, seconds in one_image.items()}
        astra["iteration"] = (
            len(model.projectors) * astra["projection"] + len(model.channels) * one_image["adjoint"]
        )
    rows = []
    for name, (timer, needed) in kernels.items():
        # NKM's steps depend on each other, so it has one thread.
        for count in [1] if name == "nkm sweep" else rates:
            with threads(count):
                row = {"kernel": name, "threads": count, "seconds": timer()}
            row["astra_seconds"] = astra.get(name, math.nan)
            limit, least = needed.bound(rates[count], cache_bytes()) if needed else (None, math.nan)
            flops, size = (needed.flops, needed.bytes) if needed else (math.nan, math.nan)
            rows.append(row | {"flops": flops, "bytes": size, "limit": limit, "limit_seconds": least})
    return rows


def iteration_seconds(problem: Problem, solver: str, budget: float) -> float:
    """The shortest iteration on the runner's clock. The first includes the solver's set-up."""
    fewest = 1 if solver == "nkm" else 4  # a sweep is long, and has next to no set-up

    def is_enough(_: object, metrics: Mapping[str, float]) -> bool:
        return metrics["seconds"] > budget and metrics["iteration"] >= fewest

    seconds = problem.solve(parse_method(solver), _MAX_ITERATIONS, callback=is_enough).metrics["seconds"]
    return float(np.diff(seconds).min()) if len(seconds) > 1 else math.nan
