"""What every config section shares: strict keys, names, paths and size limits."""

import glob
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetJsonSchemaHandler,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from polyray._common import Count, Number, Settings, near_match
from polyray.io._internal import NamedArray, is_pattern, matches

MAX_PIXELS = 8192
MAX_VIEWS = 32768
MAX_DETECTORS = 32768
MAX_RAYS = 200_000_000
MAX_VOLUME_RAYS = 200_000_000_000


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w.+-]{0,78}[\w+-])?", name):
        raise ValueError(
            f"the name {name!r} becomes part of a path, so it needs 1 to 80 letters, digits or _ . + - "
            "and must start with a letter or digit"
        )
    return name


def user_path(path: str | PathLike[str]) -> Path:
    """Expand `~`. A name such as `~old.csv`, which names no user, is left unchanged."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def in_folder(path: str | Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ".")) / user_path(path)


def existing_path(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path against the validation context's `folder`, and require that it exists."""
    path = in_folder(path, info)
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


def _path_or_array(given: Any, as_path: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Path:
    return given if isinstance(given, NamedArray) else existing_path(as_path(given), info)


def _path_or_pattern(given: Any, as_path: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Path:
    if isinstance(given, str | Path) and not isinstance(given, NamedArray) and glob.has_magic(str(given)):
        path = in_folder(given, info)
        if is_pattern(path):
            if not matches(path):
                raise ValueError(f"no file matches '{path}'.{_path_hint(path)}")
            return path
    return _path_or_array(given, as_path, info)


def _not_a_folder(path: Path) -> Path:
    if path.is_dir():
        raise ValueError(f"'{path}' is a folder; name a file in it")
    return path


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | int | float) else given


def distinct(items: list[Any]) -> list[Any]:
    if repeated := [item for item in items if items.count(item) > 1]:
        raise ValueError(f"{repeated[0]!r} is listed twice")
    return items


_Item = TypeVar("_Item")
# A list, whose only item may be written without brackets.
Listed = Annotated[list[_Item], BeforeValidator(_listed)]
Distinct = Annotated[Listed[_Item], AfterValidator(distinct)]
OneOrMore = Annotated[list[_Item], Field(min_length=1), BeforeValidator(_listed), AfterValidator(distinct)]
Name = Annotated[str, AfterValidator(_checked_name)]
InputPath = Annotated[Path, WrapValidator(_path_or_array)]
InputSeries = Annotated[Path, WrapValidator(_path_or_pattern)]
InputFile = Annotated[InputPath, AfterValidator(_not_a_folder)]
Pixels = Annotated[Count, Field(ge=4, le=MAX_PIXELS)]
Kev = Annotated[Number, Field(ge=1, le=800)]
Seed = Annotated[Count, Field(ge=0)]


class Section(Settings):
    """A mapping in a YAML file. Each field's `description` is its entry in the config reference."""

    def files(self) -> list[Path]:
        """Every file that this section names, so that the workflow can track them."""
        return sorted(set(_files_in(dict(self))))


class Abbreviated(Section):
    """A section that may be written as just the value of its main key."""

    main_key: ClassVar[str] = "file"

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        return {cls.main_key: given} if isinstance(given, str | Path) else given

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> Any:
        schema = handler(core_schema)
        handler.resolve_ref_schema(schema)["type"] = ["object", "string"]
        return schema


def _files_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Section):
        yield from value.files()
    elif isinstance(value, Path) and is_pattern(value):
        yield from matches(value)
    elif isinstance(value, Path) and not isinstance(value, NamedArray):
        yield from (entry for entry in value.iterdir() if entry.is_file()) if value.is_dir() else [value]
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files_in(item)
