"""What every config section shares: strict keys, names, paths and size limits."""

import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar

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


def user_path(path: str | PathLike[str]) -> Path:
    """`~` spelt out. A name such as `~old.csv`, which is no user's, stays as it is."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def existing_path(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path against the validation context's `folder`, and require that it exists."""
    path = Path((info.context or {}).get("folder", ".")) / user_path(path)
    if not path.exists():
        raise ValueError(f"there is no file '{path}'.{_path_hint(path)}")
    return path


def _path_hint(path: Path) -> str:
    if any("\\" in part for part in path.parts[1 if path.anchor else 0 :]):
        return " Write / between folders, not \\."
    missing = next((part for part in reversed(path.parents) if not part.is_dir()), path)
    siblings = [entry.name for entry in missing.parent.iterdir()] if missing.parent.is_dir() else []
    hint = near_match(missing.name, set(siblings) - {missing.name})
    return hint if missing == path else f" There is no folder '{missing}'.{hint}"


def _not_a_folder(path: Path) -> Path:
    if path.is_dir():
        raise ValueError(f"'{path}' is a folder; name a file in it")
    return path


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Name = Annotated[str, AfterValidator(_checked_name)]
InputPath = Annotated[Path, AfterValidator(existing_path)]
InputFile = Annotated[InputPath, AfterValidator(_not_a_folder)]
Number = Annotated[float, BeforeValidator(_not_a_flag)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_a_flag)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_a_flag)]
Count = Annotated[int, BeforeValidator(_not_a_flag)]
Pixels = Annotated[int, Field(ge=4, le=MAX_PIXELS), BeforeValidator(_not_a_flag)]


class Section(BaseModel):
    """A mapping in a YAML file. Each field's `description` is its entry in the config reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)
    # For keys that people expect in this section, a hint at where they belong.
    keys_elsewhere: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    hint = (
                        cls.keys_elsewhere.get(key)
                        or near_match(str(key), cls.model_fields)
                        or f" Known keys: {', '.join(cls.model_fields)}."
                    )
                    if given[key] is None and len(given) > 1:
                        hint += " Inside { }, put quotes around text that holds a comma."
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
