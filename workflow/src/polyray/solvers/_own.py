"""A user's solver: `def solver(model, data)`, a generator of basis images."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from polyray._common import InputError, shaped_array
from polyray.operators import ForwardModel
from polyray.solvers._base import Iterate, Iterates, Measurements, Stop


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", "the solver")


def iterates(
    function: Callable[..., Any], model: ForwardModel, measurements: Measurements, options: Mapping[str, Any]
) -> Iterates:
    """The function gets its own copy of the data, and may go on changing an array that it has yielded."""
    data, given = [values.copy() for values in measurements.log_transmission], 0
    for given, basis in enumerate(iterates_of(function, model, data, options), 1):
        name = f"iterate {given} of {name_of(function)}"
        yield Iterate(shaped_array(name, basis, model.image_shape, allow_missing=True).copy())
    if not given:
        raise InputError(f"method: {name_of(function)} ended without yielding any basis images")
    return Stop("limit", f"The solver ended after {given} iteration{'s' * (given != 1)}.")


def iterates_of(
    function: Callable[..., Any], model: ForwardModel, data: Any, options: Mapping[str, Any]
) -> Iterable[Any]:
    try:
        inspect.signature(function, follow_wrapped=False).bind(model, data, **options)
    except TypeError as error:
        raise InputError(
            f"method: {name_of(function)} must take (model, data) and its options: {error}"
        ) from None
    steps = function(model, data, **options)
    if isinstance(steps, np.ndarray) or not isinstance(steps, Iterable):
        raise InputError(f"method: {name_of(function)} must `yield` its basis images, not return them")
    return steps
