"""A finished run as figures and claims read it back."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError
from polyray.io._formats.results import Images, read_images
from polyray.solvers._internal import METRICS


@dataclass(frozen=True)
class Run:
    method: str
    images: Images
    metrics: Mapping[str, Floats]
    label: str | None = None  # in place of the method's usual name

    @property
    def diverged(self) -> bool:
        return self.images.status == "diverged"

    @property
    def iterations(self) -> int:
        return int(self.metrics["iteration"][-1])


def read_metrics(path: Path | str) -> dict[str, Floats]:
    """The columns that `write_metrics` wrote, with NaN for an empty cell."""
    try:
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        metrics = {name: np.array([float(row[name] or "nan") for row in rows]) for name in METRICS}
    except (KeyError, ValueError) as error:
        raise InputError(
            f"'{path}' is not as polyray wrote it: it needs numbers under {','.join(METRICS)} ({error})"
        ) from error
    if not rows or not np.array_equal(metrics["iteration"], np.arange(len(rows))):
        raise InputError(f"'{path}' is not as polyray wrote it: it needs a row for each iteration from 0")
    return metrics


def read_run(folder: Path | str) -> Run:
    """Read the folder that is named after a method."""
    folder = Path(folder)
    return Run(folder.name, read_images(folder / "images.h5"), read_metrics(folder / "metrics.csv"))
