"""Time and memory with ten times the rays, and memory over many reconstructions."""

import math

from polyray._config import WorkflowConfig, parse_method
from polyray_benchmark.footprint import in_fresh_process, many_reconstructions, one_reconstruction
from polyray_benchmark.problems import resized, simulated
from polyray_benchmark.tables import Tables

_RAY_FACTOR = 10
_SMALL = {"pixels": 32, "views": 96, "detectors": 96}


def measure(config: WorkflowConfig) -> Tables:
    if "noisy" not in config.experiments:
        return {"scaling": [], "repeated": []}
    usual, small = simulated(config, "noisy"), resized(config, "noisy", _SMALL)
    # Multiples of four keep the symmetry that the usual size's views have.
    size = {key: 4 * math.ceil(count * math.sqrt(_RAY_FACTOR) / 4) for key, count in usual.size.items()}
    problems = {"usual": usual, "large": resized(config, "noisy", size)}
    rows = []
    for solver in ("proposed", "raywise"):
        # Compiling here keeps the compiler's memory out of the fresh processes.
        small.solve(parse_method(solver), 3)
        for name, problem in problems.items():
            print(f"{solver}, {problem.size['pixels']}²", flush=True)
            measured = in_fresh_process(one_reconstruction, solver, small, loaded_later=problem)
            rows.append({"method": solver, "size": name, **problem.size, **measured})
    repeated = in_fresh_process(many_reconstructions, config.benchmark.reconstructions, loaded_later=small)
    return {"scaling": rows, "repeated": [small.size | row for row in repeated]}
