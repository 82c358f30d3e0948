"""Markdown tables of every config key, from the models themselves.

`python -m polyray._config.reference PAGE...` brings the workflow's page in `config`, or the scan's, up to
date. Without a page, it prints the workflow's JSON schema.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from polyray._config.method import SOLVERS, MethodConfig, UserSolverConfig

MARKER = "<!-- The rest is generated: python -m polyray._config.reference PAGE -->"
_STEPS: dict[Any, str] = {dict: ".<name>", list: "[]", tuple: "[]"}


def table(model: type[BaseModel], without: type[BaseModel] | None = None) -> str:
    """A row for each key of `model`, except those that `without` has."""
    rows = ["| key | default | meaning |", "|---|---|---|"]
    for name, field in model.model_fields.items():
        if without is None or name not in without.model_fields:
            meaning = (field.description or "").replace("|", r"\|")
            rows.append(f"| `{name}` | {_default(field)} | {meaning} |")
    return "\n".join(rows)


def reference(model: type[BaseModel], level: int = 3, title: str = "Top level") -> str:
    """A heading and a table for `model`, and for each section that can appear inside it."""
    places: dict[type[BaseModel], list[str]] = {}
    for path, section in _sections(model, ""):
        places.setdefault(section, []).append(path)
    parts = []
    for section, paths in places.items():
        heading = ", ".join(f"`{path}`" if path else title for path in dict.fromkeys(paths))
        shared, note = next((base for base in section.__mro__[1:] if base in places), None), ""
        if shared is MethodConfig:
            solvers = " or ".join(f"`{name}`" for name, options in SOLVERS.items() if options is section)
            heading += f" with solver {solvers or '`file.py:function`'}"
        elif shared:
            note = f"Beside these, it takes all the keys of `{places[shared][0]}`.\n\n"
        parts.append(f"{'#' * level} {heading}\n\n{note}{table(section, shared)}")
    return "\n\n".join(parts) + "\n"


def refreshed(page: str, model: type[BaseModel]) -> str:
    return f"{page.partition(MARKER)[0]}{MARKER}\n\n{reference(model)}"


def _sections(annotation: Any, path: str) -> Iterator[tuple[str, type[BaseModel]]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield path, annotation
        for name, field in annotation.model_fields.items():
            yield from _sections(field.annotation, f"{path}.{name}".removeprefix("."))
        if annotation is MethodConfig:
            for options in dict.fromkeys([*SOLVERS.values(), UserSolverConfig]):
                yield from _sections(options, path)
    else:
        step = _STEPS.get(get_origin(annotation), "")
        for argument in get_args(annotation):
            yield from _sections(argument, path + step)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, MethodConfig):
        value = value.solver
    if value is None or isinstance(value, BaseModel) or value in ({}, [], ()):
        return ""
    return "`{}`".format(json.dumps(to_jsonable_python(value)).replace('"', ""))


if __name__ == "__main__":
    from polyray._config.scan import ScanConfig
    from polyray._config.workflow import WorkflowConfig

    for page in map(Path, sys.argv[1:]):
        model = WorkflowConfig if page.parent.name == "config" else ScanConfig
        page.write_text(refreshed(page.read_text(encoding="utf-8"), model), encoding="utf-8")
    if not sys.argv[1:]:
        print(json.dumps(WorkflowConfig.model_json_schema(), indent=2))
