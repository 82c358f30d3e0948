"""Running one part of the benchmark, and keeping what it measured."""

import time
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from polyray._common import validated
from polyray._config import WorkflowConfig
from polyray_benchmark.machine import conditions
from polyray_benchmark.tables import Tables, write_rows


def part_module(part: str) -> str:
    return f"polyray_benchmark.{part}"


def run_named_part(part: str, settings: Mapping[str, Any], files: Mapping[str, Path | str]) -> None:
    run_part(import_module(part_module(part)).measure, settings, files)


def run_part(
    measure: Callable[[WorkflowConfig], Tables], settings: Mapping[str, Any], files: Mapping[str, Path | str]
) -> None:
    """`files` has a path for each table that `measure` returns, and one for `conditions`."""
    config = validated(WorkflowConfig, settings, folder=".", origin="the benchmark's settings")
    before, start = conditions(), time.perf_counter()
    tables = dict(measure(config))
    tables["conditions"] = [before | {"seconds": time.perf_counter() - start}]
    for name, path in files.items():
        write_rows(path, tables[name])
