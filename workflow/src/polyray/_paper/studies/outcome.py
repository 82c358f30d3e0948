"""What a point measured, and its file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.io._internal import opened, writing
from polyray.solvers import Solution

TARGET_RE_F = 1e-6

Row = dict[str, Any]


@dataclass
class Outcome:
    rows: list[Row] = field(default_factory=list)
    curves: list[Row] = field(default_factory=list)  # a row per iterate
    maps: dict[str, Floats] = field(default_factory=dict)
    about: dict[str, Any] = field(default_factory=dict)  # what is needed to read the maps

    def add_run(self, labels: Mapping[str, Any], result: Solution) -> None:
        self.rows.append({**labels, **summary(result)})
        self.add_curve(labels, result.metrics)

    def add_curve(self, labels: Mapping[str, Any], metrics: Mapping[str, Floats]) -> None:
        errors = zip(metrics["re_f"].tolist(), metrics["re_g"].tolist(), strict=True)
        for iteration, (re_f, re_g) in enumerate(errors):
            self.curves.append({**labels, "iteration": iteration, "re_f": re_f, "re_g": re_g})


def summary(result: Solution) -> Row:
    re_f = result.metrics["re_f"]
    reached = np.flatnonzero(re_f <= TARGET_RE_F)
    return {
        "status": result.status,
        "iterations": len(re_f) - 1,
        "re_f": float(re_f[-1]),
        "re_g": float(result.metrics["re_g"][-1]),
        "best_re_f": float(re_f.min()),
        "best_iteration": int(re_f.argmin()),
        "iterations_to_1e-6": int(reached[0]) if reached.size else None,
        "reason": result.reason,
    }


def run_point(path: Path | str, module: str, settings: Mapping[str, Any]) -> None:
    outcome = import_module(module).measure(settings)
    materials = settings["scan"]["phantom"]["materials"]
    with writing(path, "study point", units="mixed", materials=materials, settings=settings) as file:
        for name in ("rows", "curves", "about"):
            file[name] = json.dumps(getattr(outcome, name))
        file.create_group("maps").update(outcome.maps)


def read_point(path: Path | str) -> Outcome:
    with opened(path) as file:
        parts = {name: json.loads(file[name][()]) for name in ("rows", "curves", "about")}
        return Outcome(**parts, maps={name: values[()] for name, values in file["maps"].items()})
