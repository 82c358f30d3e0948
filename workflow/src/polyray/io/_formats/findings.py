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
from polyray.io._formats.results import Picture, ordered_group, single, texts


@dataclass(frozen=True)
class Fit:
    """How far one channel's data are from those that the images predict, in log-transmission."""

    residual: Floats  # (views, detectors), shrunk to the size of a picture; NaN where rays are missing
    rms: float
    noise: float
    structure: float  # the same two after smoothing
    structure_noise: float
    unavoidable: float  # the structure that the pixels' size may leave
    is_poor: bool


@dataclass(frozen=True)
class Measured:
    """The values in one region."""

    name: str
    pixels: int
    mean: Floats  # of each of `Images.pictures()`
    std: Floats
    curve: Floats  # rows of keV, 1/cm and HU
    outline: Mask  # where the region lies in the planes that figures show


@dataclass(frozen=True)
class Findings:
    notes: tuple[str, ...] = ()  # missing rays and warnings
    warnings: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    corrections: tuple[str, ...] = ()
    references: tuple[str, ...] = ()  # what the spectra were fitted to: regions, slabs or both
    calibration: Mapping[str, Any] = field(default_factory=dict)
    # By channel, rows of keV, the stated spectrum and, if it was calibrated, the fitted one.
    spectra: Mapping[str, Floats] = field(default_factory=dict)
    fits: Mapping[str, Fit] = field(default_factory=dict)
    regions: tuple[Measured, ...] = ()
    truth: Floats | None = None  # each material's planes, as figures show them


_TEXTS = ("notes", "warnings", "advice", "assumptions", "corrections", "references")


def add_findings(file: h5py.File, findings: Findings) -> None:
    file.attrs.update({name: texts(getattr(findings, name)) for name in _TEXTS})
    if findings.calibration:
        file["calibration"] = json.dumps(findings.calibration, ensure_ascii=False)
    if findings.truth is not None:
        file.create_dataset("truth_planes", data=single(findings.truth), compression="gzip")
    for name, rows in findings.spectra.items():
        ordered_group(file, "spectra")[name] = rows
    for name, fit in findings.fits.items():
        _add_record(ordered_group(file, "fits").create_group(name), fit)
    for index, region in enumerate(findings.regions):
        _add_record(ordered_group(file, "regions").create_group(str(index)), region)


def _add_record(group: h5py.Group, record: Fit | Measured) -> None:
    for name, value in asdict(record).items():
        if np.ndim(value):
            group.create_dataset(name, data=value, compression="gzip" if value.dtype == bool else None)
        else:
            group.attrs[name] = value


def findings_in(file: h5py.File) -> Findings:
    """Whatever the file does not hold is empty."""

    def record(group: h5py.Group) -> dict[str, Any]:
        return {**group.attrs, **{name: dataset[()] for name, dataset in group.items()}}

    strings: dict[str, Any] = {name: tuple(file.attrs.get(name, ())) for name in _TEXTS}
    return Findings(
        **strings,
        calibration=json.loads(file["calibration"][()]) if "calibration" in file else {},
        spectra={name: rows[()] for name, rows in file.get("spectra", {}).items()},
        fits={name: Fit(**record(group)) for name, group in file.get("fits", {}).items()},
        regions=tuple(Measured(**record(group)) for group in file.get("regions", {}).values()),
        truth=file["truth_planes"][()] if "truth_planes" in file else None,
    )


def region_rows(regions: Sequence[Measured], pictures: Sequence[Picture]) -> list[dict[str, Any]]:
    """A row for each region and image."""
    return [
        {
            "region": region.name,
            "map": picture.name,
            "unit": picture.units,
            "mean": float(mean),
            "std": float(std),
            "pixels": int(region.pixels),
        }
        for region in regions
        for picture, mean, std in zip(pictures, region.mean, region.std, strict=True)
    ]


def write_regions(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        for row in rows:
            # A spreadsheet would run such a name as a formula.
            guard = "'" if row["region"].lstrip().startswith(("=", "+", "-", "@")) else ""
            writer.writerow({**row, "region": guard + row["region"]})
