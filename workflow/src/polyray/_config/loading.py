"""From a YAML file to a validated section, with errors that name the file, the key and the cause."""

import re
from pathlib import Path
from typing import Any

import yaml

from polyray._common import InputError
from polyray.io._internal import read_text

_TAG = "tag:yaml.org,2002:"
# YAML 1.2's scalars. PyYAML follows 1.1, where 1e-12 is text, 010 is 8, 1:30 is 90 and `No` is false.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9][0-9_]*",
    "float": r"[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
# Limits a file's size with all aliases expanded: a few lines of nested aliases can expand to billions.
_MAX_VALUES = 1_000_000


class _Loader(yaml.SafeLoader):
    def construct_document(self, node: yaml.Node) -> Any:
        _count_values(node, {})
        return super().construct_document(node)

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


def _count_values(node: yaml.Node, counted: dict[int, int | None]) -> int:
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) not in counted:
        counted[id(node)] = None
        children = node.value if isinstance(node, yaml.SequenceNode) else [value for _, value in node.value]
        counted[id(node)] = 1 + sum(_count_values(child, counted) for child in children)
    count = counted[id(node)]
    if count is None:
        raise yaml.MarkedYAMLError(problem="an alias refers to itself", problem_mark=node.start_mark)
    if count > _MAX_VALUES:
        problem = f"with its aliases written out, this holds over {_MAX_VALUES} values"
        raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
    return count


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
        raise InputError(f"{path} is nested too deeply") from None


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
