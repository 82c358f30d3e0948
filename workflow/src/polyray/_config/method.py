"""A method: a solver, with the options that it declares."""

from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, Field, PlainValidator, SerializeAsAny, ValidationInfo, create_model

from polyray._common import Iterations, near_match, validated
from polyray._config.base import InputPath, Section, existing_path
from polyray.solvers._internal import OPTIONS, Options, ProposedOptions, module_of

_INVERSES = get_args(ProposedOptions.model_fields["inverse"].annotation)
_PARTS = ("start", "inverse", "denoiser")


def _in_a_file(given: str, info: ValidationInfo) -> str:
    if info.field_name == "inverse" and given in _INVERSES:
        return given
    file, _, function = given.rpartition(":")
    if not (file.endswith(".py") and function.isidentifier()) or set(file) & set("{}"):
        choose = f"choose one of {', '.join(_INVERSES)}, or " * (info.field_name == "inverse")
        raise ValueError(
            f"{choose}write your own {info.field_name} as file.py:function, without {{ or }}, not '{given}'"
        )
    return f"{existing_path(Path(file), info)}:{function}"


_Code = Annotated[str, AfterValidator(_in_a_file)]


class _Choice(Section):
    solver: str = Field(
        description=f"One of {', '.join(f'`{name}`' for name in OPTIONS)}; in the workflow's config also "
        "your own, as `file.py:function`."
    )
    iterations: Iterations | None = Field(None, description="Replaces the experiment's iteration limit.")
    label: Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")] | None = Field(
        None, description="Its name in legends and tables, on one line."
    )
    start: _Code | None = Field(
        None,
        description="Your own `function(problem)`, which gives the images to start from. By default zero.",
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
        return [solver_module(each) for each in (self.solver, *self.parts.values())]

    @property
    def parts(self) -> dict[str, str]:
        """The user's own, as file.py:function."""
        return {key: str(given) for key in _PARTS if names_code(given := getattr(self, key, None))}


class UserSolverConfig(MethodConfig):
    """A generator in a user's file."""

    solver: _Code = Field(description="Your generator, as `file.py:function`.")
    options: dict[str, Any] = Field({}, description="Keyword arguments for your function.")


def _config_of(options: type[Options]) -> type[MethodConfig]:
    """Where the library takes a function, a config takes file.py:function."""
    parts: dict[str, Any] = {
        key: (_Code if field.default else _Code | None, Field(field.default, description=field.description))
        for key, field in options.model_fields.items()
        if key in _PARTS
    }
    return create_model(options.__name__, __base__=(options, MethodConfig), __module__=__name__, **parts)  # type: ignore[arg-type]


_BORROWED = {options: _config_of(options) for options in OPTIONS.values()}
SOLVERS: dict[str, Any] = {name: _BORROWED[options] for name, options in OPTIONS.items()}
# Pickle finds a class by its module and name.
globals().update({config.__name__: config for config in SOLVERS.values()})


def solver_module(solver: str) -> str:
    """Where a solver's code is: one of our modules, or a user's file."""
    return module_of(solver) if solver in SOLVERS else solver.rpartition(":")[0]


def names_code(method: Any) -> bool:
    """Whether a method, as it was written, asks for a user's solver or parts."""
    named = [method.get(key) for key in ("solver", *_PARTS)] if isinstance(method, dict) else [method]
    texts = [str(each) for each in named if not isinstance(each, MethodConfig)]
    return any(":" in text or text.endswith(".py") for text in texts)


def user_solver(method: Any) -> MethodConfig:
    options = _spelt_out(method)
    config = SOLVERS.get(str(options.get("solver")), UserSolverConfig)
    return validated(config, options, origin="the method")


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
