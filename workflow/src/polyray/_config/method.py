"""A method: a solver, with the options that it declares."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainValidator, SerializeAsAny, ValidationInfo, create_model, field_validator

from polyray._common import Iterations, near_match, validated
from polyray._config.base import InputPath, Section, existing_path
from polyray.solvers._internal import OPTIONS, Options, module_of


class _Choice(Section):
    solver: str = Field(
        description=f"One of {', '.join(f'`{name}`' for name in OPTIONS)}; in the workflow's config also "
        "your own, as `file.py:function`."
    )
    iterations: Iterations | None = Field(None, description="Replaces the experiment's iteration limit.")
    label: Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")] | None = Field(
        None, description="Its name in legends and tables, on one line."
    )
    inputs: list[InputPath] = Field(
        [],
        description="Files or folders that your code reads, such as weights. A change reruns the method.",
    )


class MethodConfig(Options, _Choice):
    """Options of every solver."""

    @property
    def code(self) -> list[str]:
        """The modules and the user's files that it runs."""
        return [solver_module(self.solver)]


class UserSolverConfig(MethodConfig):
    """A generator in a user's file."""

    options: dict[str, Any] = Field({}, description="Keyword arguments for your function.")

    @field_validator("solver")
    @classmethod
    def _in_a_file(cls, solver: str, info: ValidationInfo) -> str:
        file, _, function = solver.rpartition(":")
        if not (file.endswith(".py") and function.isidentifier()) or set(file) & set("{}"):
            raise ValueError(f"write your own solver as file.py:function, without {{ or }}, not '{solver}'")
        return f"{existing_path(Path(file), info)}:{function}"


_BORROWED = {
    options: create_model(options.__name__, __base__=(options, MethodConfig), __module__=__name__)
    for options in OPTIONS.values()
}
SOLVERS: dict[str, Any] = {name: _BORROWED[options] for name, options in OPTIONS.items()}
# Pickle finds a class by its module and name.
globals().update({config.__name__: config for config in SOLVERS.values()})


def solver_module(solver: str) -> str:
    """Where a solver's code is: one of our modules, or a user's file."""
    return module_of(solver) if solver in SOLVERS else solver.rpartition(":")[0]


def names_code(method: Any) -> bool:
    """Whether an unvalidated method names a user's solver."""
    solver = method.get("solver") if isinstance(method, dict) else method
    return isinstance(solver, str) and (":" in solver or solver.endswith(".py"))


def user_solver(method: Any) -> UserSolverConfig:
    return validated(UserSolverConfig, _spelt_out(method), origin="the method")


def parse_method(given: Any, info: ValidationInfo | None = None) -> MethodConfig:
    """The options that a solver's name, or a mapping with the key `solver`, stands for."""
    if isinstance(given, MethodConfig):
        return given
    options = _spelt_out(given)
    if not isinstance(options, dict) or "solver" not in options:
        raise ValueError(f"a method needs the key 'solver', one of {', '.join(SOLVERS)}")
    solver = str(options["solver"])
    if solver not in SOLVERS and not names_code(solver):
        hint = near_match(solver, SOLVERS) or f" Known solvers: {', '.join(SOLVERS)}."
        raise ValueError(f"unknown solver '{solver}'.{hint}")
    config = SOLVERS.get(solver, UserSolverConfig)
    return config.model_validate(options, context=info.context if info else None)


def _spelt_out(given: Any) -> Any:
    return {"solver": given} if isinstance(given, str) else given


def _validated(given: Any, info: ValidationInfo) -> MethodConfig:
    return parse_method(given, info)


Method = Annotated[
    MethodConfig, PlainValidator(_validated, json_schema_input_type=MethodConfig | str), SerializeAsAny()
]
