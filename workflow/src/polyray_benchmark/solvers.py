"""Every solver's time to a given error without noise, and the regularised solvers under strong noise."""

from polyray._config import SOLVERS, WorkflowConfig, parse_method
from polyray.solvers._internal import BASELINES, remembered_iterates
from polyray_benchmark.problems import simulated
from polyray_benchmark.races import arrival, curve_rows, race
from polyray_benchmark.tables import Rows, Tables

TARGETS = (1e-1, 1e-2, 1e-6, 1e-12)
_NCPD_ITERATIONS = 50


def measure(config: WorkflowConfig) -> Tables:
    tables: dict[str, Rows] = {"solvers": [], "solver_curves": [], "strong_noise": []}
    if "noiseless" in config.experiments:
        problem = simulated(config, "noiseless")
        methods = {name: parse_method(name) for name in SOLVERS if name not in BASELINES}
        memory = remembered_iterates(parse_method("raywise"), on_volume=False)
        methods["proposed-anderson"] = parse_method({"solver": "proposed", "anderson": memory})
        curves = race(problem, methods, min(TARGETS), config.benchmark.solver_seconds)
        tables["solver_curves"] = curve_rows(curves)
        tables["solvers"] = [
            {"method": name, **problem.size, **arrival(curve, target)}
            for name, curve in curves.items()
            for target in TARGETS
        ]
    if "noisy-strong" in config.experiments:
        tables["strong_noise"] = _strong_noise(config)
    return tables


def _strong_noise(config: WorkflowConfig) -> Rows:
    """Report each method's last iterate, so that the truth plays no part in choosing when to stop."""
    problem, rows = simulated(config, "noisy-strong"), []
    limits = {"ncpd": _NCPD_ITERATIONS, "raywise-tv": config.experiments["noisy-strong"].iterations}
    for name, limit in limits.items():
        metrics = problem.solve(parse_method(name), limit).metrics
        last = {"iterations": metrics["iteration"][-1]} | {
            key: metrics[key][-1] for key in ("seconds", "re_f")
        }
        rows.append({"method": name, **problem.size, **last})
    return rows
