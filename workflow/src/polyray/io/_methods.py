"""Running a method as a config describes it."""

import sys
from collections.abc import Callable, Iterator
from functools import wraps
from inspect import Parameter, Signature
from pathlib import Path
from types import ModuleType
from typing import Any

from polyray._common import InputError, near_match
from polyray._config import MethodConfig, UserSolverConfig
from polyray.operators import ForwardModel
from polyray.solvers import Solution, solve
from polyray.solvers._internal import Measurements, iterates_of
from polyray.solvers._own import takes_problem


def run(
    model: ForwardModel, measurements: Measurements, method: MethodConfig, iterations: int, **others: Any
) -> Solution:
    """The method's own iteration limit comes first. `others` are arguments of `solve`."""
    options = method.model_dump(exclude={"solver", "iterations", "options"})
    solver = _loaded(method) if isinstance(method, UserSolverConfig) else method.solver
    data, air_counts = measurements.log_transmission, measurements.air_counts
    limit = method.iterations or iterations
    return solve(model, data, solver, iterations=limit, air_counts=air_counts, **options, **others)


def _loaded(method: UserSolverConfig) -> Callable[..., Any]:
    file, _, name = method.solver.rpartition(":")
    module = _executed(Path(file).resolve())
    if not callable(function := getattr(module, name, None)):
        raise InputError(f"'{file}' has no function '{name}'.{near_match(name, vars(module))}")

    @wraps(function)
    def solver(*arguments: Any) -> Iterator[Any]:
        try:
            yield from iterates_of(function, arguments, method.options)
        except SystemExit as error:
            raise RuntimeError(f"{method.solver} tried to end the program") from error
        except InputError as error:
            # Ours are shown as one line, but here the user needs to see where in their code it arose.
            raise RuntimeError(f"{method.solver}: {error}") from error

    # Its options are settled, and must not count among the parameters that `solve` has to fill.
    names = ["problem"] if takes_problem(function, method.options) else ["model", "data"]
    solver.__signature__ = Signature([Parameter(each, Parameter.POSITIONAL_ONLY) for each in names])  # type: ignore[attr-defined]
    return solver


def _executed(path: Path) -> ModuleType:
    """Run from its text: cached bytecode can miss an edit. It may import the files beside it."""
    module = ModuleType(f"polyray_solver_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
