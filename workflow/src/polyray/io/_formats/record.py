"""What a scan's images.h5 holds beside its images: all that its report is drawn from."""

import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from polyray._common import Floats, Mask
from polyray.checks._internal import ChannelFit
from polyray.io._formats.results import Picture, ordered_group, single, texts
from polyray.operators import ScatterField
from polyray.scan import Finding
from polyray.scan._internal import Level, messages


@dataclass(frozen=True)
class RegionValues:
    """The values in one region."""

    name: str
    pixels: int
    mean: Floats  # of each of `Images.pictures()`
    std: Floats
    curve: Floats  # rows of keV, 1/cm and HU
    outline: Mask  # where the region lies in the planes that figures show
    low: Floats | None = None  # the 95 % interval of each mean
    high: Floats | None = None
    cause: str = ""  # what widens it most


@dataclass(frozen=True)
class Budget:
    """Half-widths in g/cm³ of the 95 % intervals inside the object, without noise, in the worst material."""

    typical: float
    worst: float  # all but a twentieth of the object are better
    causes: dict[str, float]  # each one's part, the largest first

    def __str__(self) -> str:
        return (
            f"A typical density is good to ± {self.typical:.2g} g/cm³, and the least certain to "
            f"± {self.worst:.2g} (95 %, without noise). The largest cause: {next(iter(self.causes))}."
        )


@dataclass(frozen=True)
class Record:
    findings: Sequence[Finding] = ()
    references: tuple[str, ...] = ()  # what the spectra were fitted to: regions, slabs or both
    calibration: Mapping[str, Any] = field(default_factory=dict)
    # By channel, rows of keV, the stated spectrum and, if it was calibrated, the fitted one.
    spectra: Mapping[str, Floats] = field(default_factory=dict)
    scatter: Mapping[str, ScatterField] = field(default_factory=dict)  # the object's, by channel
    fits: Sequence[ChannelFit] = ()
    budget: Budget | None = None
    systematic: Floats | None = None  # each material's half-widths, as figures show them
    regions: tuple[RegionValues, ...] = ()
    truth: Floats | None = None  # each material's planes, as figures show them


# Attributes that list the findings' messages, and the levels in each.
_LISTS: dict[str, tuple[Level, ...]] = {
    "warnings": ("warning",),
    "notes": ("note", "warning"),
    "advice": ("advice",),
    "assumptions": ("assumption",),
    "corrections": ("correction",),
}


def add_record(file: h5py.File, record: Record) -> None:
    file["findings"] = json.dumps([asdict(each) for each in record.findings], default=float)
    file.attrs.update({name: texts(messages(record.findings, *levels)) for name, levels in _LISTS.items()})
    file.attrs["references"] = texts(record.references)
    if record.calibration:
        file["calibration"] = json.dumps(record.calibration, ensure_ascii=False)
    if record.budget:
        file["budget"] = json.dumps(asdict(record.budget))
    if record.systematic is not None:
        file["systematic"] = single(record.systematic)
    if record.truth is not None:
        file.create_dataset("truth_planes", data=single(record.truth), compression="gzip")
    for name, rows in record.spectra.items():
        ordered_group(file, "spectra")[name] = rows
    for name, scatter in record.scatter.items():
        _add_group(ordered_group(file, "scatter").create_group(name), scatter)
    for fit in record.fits:
        _add_group(ordered_group(file, "fits").create_group(fit.name), fit)
    for index, region in enumerate(record.regions):
        _add_group(ordered_group(file, "regions").create_group(str(index)), region)


def _add_group(group: h5py.Group, values: ChannelFit | RegionValues | ScatterField) -> None:
    for name, value in asdict(values).items():
        if np.ndim(value):
            group.create_dataset(name, data=value, compression="gzip" if value.dtype == bool else None)
        elif value is not None:
            group.attrs[name] = value


def record_in(file: h5py.File) -> Record:
    """Whatever the file does not hold is empty."""

    def stored(group: h5py.Group) -> dict[str, Any]:
        return {**group.attrs, **{name: dataset[()] for name, dataset in group.items()}}

    return Record(
        _findings_in(file),
        references=tuple(file.attrs.get("references", ())),
        calibration=json.loads(file["calibration"][()]) if "calibration" in file else {},
        spectra={name: rows[()] for name, rows in file.get("spectra", {}).items()},
        scatter={name: ScatterField(**stored(group)) for name, group in file.get("scatter", {}).items()},
        fits=[ChannelFit(**stored(group) | {"name": name}) for name, group in file.get("fits", {}).items()],
        regions=tuple(RegionValues(**stored(group)) for group in file.get("regions", {}).values()),
        budget=Budget(**json.loads(file["budget"][()])) if "budget" in file else None,
        systematic=file["systematic"][()] if "systematic" in file else None,
        truth=file["truth_planes"][()] if "truth_planes" in file else None,
    )


def _findings_in(file: h5py.File) -> list[Finding]:
    if "findings" in file:
        return [Finding(**each) for each in json.loads(file["findings"][()])]
    # Before version 0.2, only the messages were stored.
    levels = {text: own[0] for name, own in reversed(_LISTS.items()) for text in file.attrs.get(name, ())}
    return [Finding("", level, text) for text, level in levels.items()]


def region_rows(regions: Sequence[RegionValues], pictures: Sequence[Picture]) -> list[dict[str, Any]]:
    """A row for each region and image."""
    return [
        {
            "region": region.name,
            "map": picture.name,
            "unit": picture.units,
            "mean": float(mean),
            "std": float(std),
            "pixels": int(region.pixels),
            "low": None if region.low is None else float(region.low[index]),
            "high": None if region.high is None else float(region.high[index]),
        }
        for region in regions
        for index, (picture, mean, std) in enumerate(zip(pictures, region.mean, region.std, strict=True))
    ]


def write_regions(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        for row in rows:
            # A spreadsheet would run such a name as a formula.
            guard = "'" if row["region"].lstrip().startswith(("=", "+", "-", "@")) else ""
            writer.writerow({**row, "region": guard + row["region"]})
