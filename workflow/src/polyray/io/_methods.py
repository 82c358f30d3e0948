"""Running a method as a config describes it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from inspect import Parameter, Signature
from pathlib import Path
from types import ModuleType
from typing import Any

from polyray._common import InputError, near_match
from polyray._config import MethodConfig, UserSolverConfig
from polyray.scan import Scan
from polyray.solvers import Solution, solve
from polyray.solvers._internal import TwoStepOptions, iterates_of, require_options, takes_problem


def run(scan: Scan, method: MethodConfig, iterations: int, **others: Any) -> Solution:
    """The method's own iteration limit comes first. `others` are arguments of `solve`."""
    own = {"solver", "iterations", "options", "label", "inputs", "start"}
    load = cache(_executed)  # Parts in one file share its variables.
    options: dict[str, Any] = method.model_dump(exclude=own) | {
        key: _users_errors(code)(_function(code, load)) for key, code in method.parts.items()
    }
    solver = _solver(method, load) if isinstance(method, UserSolverConfig) else method.solver
    around = scan.model.surroundings
    if around and solver in ("nkm", "mechlem"):
        raise InputError(
            f"method: {solver} projects by itself, so it cannot solve a zoom, nor slabs this thin. Use "
            "raywise or raywise-tv, or an image around the axis that holds the whole object."
        )
    if (
        around
        and not isinstance(method, TwoStepOptions)
        and (isinstance(solver, str) or takes_problem(solver, {}))
    ):
        # Steps from nothing would have to build the object up against its surroundings.
        options["start"] = options.get("start") or around.on(scan.grid)
    limit = method.iterations or iterations
    return solve(
        scan.model, scan.data, solver, iterations=limit, air_counts=scan.air_counts, **options, **others
    )


def _function(code: str, load: Callable[[Path], ModuleType]) -> Callable[..., Any]:
    file, _, name = code.rpartition(":")
    module = load(Path(file).resolve())
    if not callable(function := getattr(module, name, None)):
        raise InputError(f"'{file}' has no function '{name}'.{near_match(name, vars(module))}")
    return function


def _solver(method: UserSolverConfig, load: Callable[[Path], ModuleType]) -> Callable[..., Any]:
    function = _function(method.solver, load)
    require_options("options", function, method.options)

    @wraps(function)
    def solver(*arguments: Any) -> Iterator[Any]:
        with _users_errors(method.solver):
            yield from iterates_of(function, arguments, method.options)

    # Its options are settled, and must not count among the parameters that `solve` has to fill.
    names = ["problem"] if takes_problem(function, method.options) else ["model", "data"]
    solver.__signature__ = Signature([Parameter(each, Parameter.POSITIONAL_ONLY) for each in names])  # type: ignore[attr-defined]
    return solver


@contextmanager
def _users_errors(code: str) -> Iterator[None]:
    try:
        yield
    except SystemExit as error:
        raise RuntimeError(f"{code} tried to end the program") from error
    except InputError as error:
        # Our errors are shown as one line, but a user needs the traceback of an error in their own code.
        raise RuntimeError(f"{code}: {error}") from error


def _executed(path: Path) -> ModuleType:
    """Run from its text: cached bytecode can miss an edit. It may import the files beside it."""
    module = ModuleType(f"polyray_solver_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
