"""What every config section shares: strict keys, names, paths and size limits."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from polyray._errors import near_match

MAX_PIXELS = 8192
MAX_VIEWS = 32768
MAX_DETECTORS = 32768
MAX_RAYS = 200_000_000
MAX_ITERATIONS = 1_000_000


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w.+-]{0,78}[\w+-])?", name):
        raise ValueError(
            f"the name {name!r} becomes part of a path, so it needs 1 to 80 letters, digits or _ . + - "
            "and must start with a letter or digit"
        )
    return name


def existing_path(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path against the validation context's `folder`, and require that it exists."""
    path = Path((info.context or {}).get("folder", ".")) / path.expanduser()
    if not path.exists():
        siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise ValueError(f"there is no file '{path}'.{near_match(path.name, siblings)}")
    return path


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Name = Annotated[str, AfterValidator(_checked_name)]
InputPath = Annotated[Path, AfterValidator(existing_path)]
Number = Annotated[float, BeforeValidator(_not_a_flag)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_a_flag)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_a_flag)]
Count = Annotated[int, BeforeValidator(_not_a_flag)]
Pixels = Annotated[int, Field(ge=4, le=MAX_PIXELS), BeforeValidator(_not_a_flag)]


class Section(BaseModel):
    """A mapping in a YAML file. Each field's `description` is its entry in the config reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    hint = (
                        near_match(str(key), cls.model_fields)
                        or f" Known keys: {', '.join(cls.model_fields)}."
                    )
                    raise ValueError(f"unknown key '{key}'.{hint}")
        return given

    def files(self) -> list[Path]:
        """Every file that this section names, so that the workflow can track them."""
        return sorted(set(_files_in(dict(self))))


def _files_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Section):
        yield from value.files()
    elif isinstance(value, Path):
        yield from (entry for entry in value.iterdir() if entry.is_file()) if value.is_dir() else [value]
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files_in(item)
