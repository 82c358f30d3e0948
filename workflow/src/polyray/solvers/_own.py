"""A user's solver: a generator of basis images that takes `(problem)` or `(model, data)`."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from polyray._common import InputError, near_match, shaped_array
from polyray.solvers._base import Iterate, Iterates, Stop
from polyray.solvers._problem import Problem

_NO_MARGINS = (
    "A solver of (model, data) gets no margins, so an object longer than the volume spoils the outer slices. "
    "One that takes (problem) gets them."
)


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", "the solver")


def takes_problem(function: Callable[..., Any], options: Mapping[str, Any]) -> bool:
    """By the name of its first parameter, since `(problem, steps=5)` could take two arguments as well."""
    signature = inspect.signature(function)
    try:
        return next(iter(signature.bind(None, **options).arguments)) == "problem"
    except TypeError:
        return False


def require_options(role: str, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    parameters = inspect.signature(function, follow_wrapped=False).parameters
    if all(each.kind is not each.VAR_KEYWORD for each in parameters.values()):
        for key in options:
            if key not in parameters:
                hint = near_match(key, list(parameters)[1:])
                raise InputError(f"{role}: {name_of(function)} has no option '{key}'.{hint}")


def called(
    role: str, function: Callable[..., Any], arguments: tuple[Any, ...], options: Mapping[str, Any]
) -> Any:
    require_options(role, function, options)
    try:
        inspect.signature(function, follow_wrapped=False).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(
            f"{role}: {name_of(function)} must take (model, data) or (problem), and its options: {error}"
        ) from None
    return function(*arguments, **options)


def arguments_for(
    function: Callable[..., Any], problem: Problem, options: Mapping[str, Any]
) -> tuple[Any, ...]:
    """With its own copy of the data."""
    own = Problem(problem.model, *deepcopy((problem.data, problem.air_counts, problem.start, problem.tuning)))
    return (own,) if takes_problem(function, options) else (own.model, own.data)


def iterates(function: Callable[..., Any], problem: Problem, options: Mapping[str, Any]) -> Iterates:
    """The function may go on changing an array that it has yielded."""
    model, arguments, given = problem.model, arguments_for(function, problem, options), 0
    choices = (_NO_MARGINS,) if model.grid.slices and not model.has_open_ends else ()
    for given, basis in enumerate(iterates_of(function, arguments, options), 1):
        name = f"iterate {given} of {name_of(function)}"
        yield Iterate(shaped_array(name, basis, model.image_shape, allow_missing=True).copy(), None, choices)
    if not given:
        raise InputError(f"method: {name_of(function)} ended without yielding any basis images")
    return Stop("limit", f"The solver ended after {given} iteration{'s' * (given != 1)}.")


def iterates_of(
    function: Callable[..., Any], arguments: tuple[Any, ...], options: Mapping[str, Any]
) -> Iterable[Any]:
    steps = called("method", function, arguments, options)
    if isinstance(steps, np.ndarray) or not isinstance(steps, Iterable):
        raise InputError(f"method: {name_of(function)} must `yield` its basis images, not return them")
    return steps
