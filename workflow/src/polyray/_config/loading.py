"""From a YAML file to a validated section, with errors that name the file, the key and the cause."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from polyray._errors import InputError, near_match
from polyray._io.text import read_text

Model = TypeVar("Model", bound=BaseModel)

_TAG = "tag:yaml.org,2002:"
# YAML 1.2's scalars. PyYAML follows 1.1, where 1e-12 is text, 010 is 8, 1:30 is 90 and `No` is false.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9][0-9_]*",
    "float": r"[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
_MAX_PROBLEMS = 10


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(problem="a key must be a plain word", problem_mark=key.start_mark)
            if key.tag != _TAG + "merge":
                key.tag = _TAG + "str"  # A phantom called 007 keeps its name.
        return super().construct_mapping(node, deep)

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in lines:
                    problem = f"the key '{key.value}' is already on line {lines[key.value]}"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                lines[key.value] = key.start_mark.line + 1
        return node


def _integer(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> int | str:
    # Text such as 007 may be a name or a folder. Where a number is wanted, pydantic converts it.
    number = int(node.value.replace("_", ""))
    return number if str(number) == node.value.lstrip("+") else node.value


_Loader.yaml_implicit_resolvers = {}
for _kind, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"^({_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", _integer)


def load_yaml(path: Path | str) -> dict[str, Any]:
    """The mapping in a YAML file of any common encoding. An empty file is an empty mapping."""
    text = read_text(Path(path))
    try:
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}{_syntax_problem(error, text)}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {str(error).splitlines()[0]}") from None
    if content is not None and not isinstance(content, dict):
        raise InputError(f"{path} must hold `key: value` lines at its top level")
    try:
        return _unshared(content or {})
    except RecursionError:
        raise InputError(f"{path} has an alias that refers to itself") from None


def _unshared(value: Any) -> Any:
    """A copy in which aliases no longer share their content."""
    if isinstance(value, dict):
        return {key: _unshared(item) for key, item in value.items()}
    return [_unshared(item) for item in value] if isinstance(value, list) else value


def _syntax_problem(error: yaml.MarkedYAMLError, text: str) -> str:
    mark = error.problem_mark
    if mark is None:
        return f": {error.problem}"
    line = "".join(text.splitlines()[mark.line : mark.line + 1])
    message = f", line {mark.line + 1}: {error.problem}"
    if error.context_mark and error.context_mark.line != mark.line:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    if "\t" in line:
        message += ". YAML takes spaces, not tabs"
    elif "\N{NO-BREAK SPACE}" in line:
        message += ". The line holds a no-break space; type a plain one"
    elif "\\" in line:
        message += ". Write a path with / or in single quotes"
    elif "flow" in (error.context or ""):
        message += ". Inside { } or [ ], put quotes around text that holds , : [ ] { or }"
    return f"{message}\n    {line.strip()[:200]}".rstrip()


def validated(model: type[Model], raw: Any, *, folder: Path | str, origin: Path | str) -> Model:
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
    """A line per key. A value that fits no branch of a union fails once in each, so those are joined."""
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
