"""Strictly checked settings, with errors that name the key and the cause: solvers' options, and configs."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from polyray._common.errors import InputError, near_match

Model = TypeVar("Model", bound=BaseModel)

MAX_ITERATIONS = 1_000_000
_MAX_PROBLEMS = 10


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_a_flag)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_a_flag)]
Count = Annotated[int, BeforeValidator(_not_a_flag)]
Iterations = Annotated[Count, Field(ge=1, le=MAX_ITERATIONS)]


class Settings(BaseModel):
    """Each field's `description` is its entry in the reference."""

    # A process uses few of the models, so each builds its validator on first use.
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )
    # For keys that are often put in this section by mistake, a hint that says where they belong.
    keys_elsewhere: ClassVar[dict[str, str]] = {}

    @classmethod
    def _prepared(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """The keys as written, with any that they imply. Their values are not checked yet."""
        return given

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            return given
        given, known = cls._prepared(given, info), cls.model_fields
        for key in (key for key in given if key not in known):
            hint = (
                cls.keys_elsewhere.get(key)
                or near_match(str(key), known)
                or f" Known keys: {', '.join(known)}."
            )
            if given[key] is None and len(given) > 1:
                hint += " Inside { }, put quotes around text that holds a comma."
            raise ValueError(f"unknown key '{key}'.{hint}")
        return given


def validated(model: type[Model], raw: Any, *, origin: Path | str, folder: Path | str = ".") -> Model:
    """Validate `raw`, whose paths are relative to `folder`. Messages name `origin` as its source."""
    try:
        return model.model_validate(raw, context={"folder": Path(folder)})
    except ValidationError as error:
        problems = _problems(error, raw)
    except OSError as error:
        problems = [f"cannot use '{error.filename}': {error.strerror}"]
    if len(problems) == 1:
        raise InputError(f"{origin}: {problems[0]}")
    listing = "".join(f"\n  {problem}" for problem in problems[:_MAX_PROBLEMS])
    raise InputError(f"{origin} has {len(problems)} problems:{listing}")


def _problems(error: ValidationError, raw: Any) -> list[str]:
    """One message per key. The errors from all branches of a union are joined into one."""
    causes: dict[str, list[Any]] = {}
    for detail in error.errors(include_url=False):
        causes.setdefault(_dotted_key(detail, raw), []).append(detail)
    lines = []
    for key, details in causes.items():
        telling = [detail for detail in details if not _is_of_another_kind(detail)]
        if not telling and any(other.startswith((f"{key}.", f"{key}[")) for other in causes):
            continue
        cause = "; or ".join(dict.fromkeys(_cause(detail) for detail in telling or details))
        lines.append(f"{key}: {cause}" if key else cause)
    return lines


def _is_of_another_kind(detail: Mapping[str, Any]) -> bool:
    is_scalar = not isinstance(detail["input"], dict | list)
    return detail["type"].endswith("_type") or (detail["type"] == "literal_error" and not is_scalar)


def _dotted_key(detail: Mapping[str, Any], raw: Any) -> str:
    """The part of an error's location that the user wrote, without pydantic's names for union branches."""
    key = ""
    for depth, step in enumerate(detail["loc"], 1):
        if isinstance(raw, dict) and step in raw:
            key, raw = f"{key}.{step}", raw[step]
        elif isinstance(raw, list | tuple) and isinstance(step, int) and step < len(raw):
            key, raw = f"{key}[{step}]", raw[step]
        elif detail["type"] == "missing" and depth == len(detail["loc"]):
            key += f"[{step}]" if isinstance(step, int) else f".{step}"
    return key.removeprefix(".")


def _cause(detail: Mapping[str, Any]) -> str:
    kind, given = detail["type"], detail["input"]
    if kind == "value_error":
        return detail["msg"].removeprefix("Value error, ")
    if kind == "missing":
        return "this is required"
    shown = "nothing" if given is None else repr(given)
    shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"expected `key: value` pairs, not {shown}"
    if kind in ("list_type", "tuple_type"):
        return f"expected a list in [ ], not {shown}"
    if kind == "path_type":
        return f"expected a path, not {shown}"
    cause = re.sub(r"^Input should be|, unable to .*| after validation", "", detail["msg"])
    if kind in ("too_short", "too_long"):
        return cause[0].lower() + cause[1:]
    cause = f"must be{cause}, not {shown}" if cause.startswith(" ") else f"{cause} (got {shown})"
    if kind == "literal_error":
        choices = re.findall("'([^']*)'", detail["ctx"]["expected"])
        return f"{cause}.{near_match(str(given), choices)}"
    return cause
