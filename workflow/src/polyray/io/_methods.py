"""Running a method as a config describes it."""

import sys
from collections.abc import Callable, Iterator
from functools import wraps
from inspect import Parameter, Signature
from pathlib import Path
from types import ModuleType
from typing import Any

from polyray._common import InputError, near_match
from polyray._config import UserSolverConfig
from polyray.solvers import Solution, solve
from polyray.solvers._internal import iterates_of, takes_problem


def run(*arguments: Any, **others: Any) -> Solution:
    """Of (scan, method, iterations). The method's own iteration limit comes first. `others` go to `solve`."""
    scan, *measured, method, iterations = arguments
    if measured:  # Until no caller has `Measurements`.
        model, data, air_counts = scan, measured[0].log_transmission, measured[0].air_counts
    else:
        model, data, air_counts = scan.model, scan.data, scan.air_counts
    options = method.model_dump(exclude={"solver", "iterations", "options", "label", "inputs"})
    solver = _loaded(method) if isinstance(method, UserSolverConfig) else method.solver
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
            # Our errors are shown as one line, but a user needs the traceback of an error in their own code.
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
