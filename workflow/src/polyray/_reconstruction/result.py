"""A reconstructed scan."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, Mask
from polyray._config import RunConfig, ScanConfig, user_path
from polyray._reconstruction.derived import derived_images
from polyray._reconstruction.intervals import systematic_images
from polyray._reconstruction.record import recorded
from polyray._reconstruction.saving import write_result
from polyray.calibration._internal import Judgement
from polyray.geometry import ImageGrid
from polyray.io._internal import (
    FORMATS,
    Images,
    Lazy,
    Record,
    Region,
    description_files,
    find_regions,
    region_rows,
)
from polyray.scan import Finding, Scan
from polyray.scan._internal import Missing, messages, warning
from polyray.solvers import Solution


def _on_first_use(stack: str) -> Any:
    """A field that takes no memory until it is read. A volume that was solved in slabs waits on disk."""

    def compute(result: "Result") -> Floats:
        images = getattr(result._images, stack)
        return np.array([image[()] for image in images]) if isinstance(images, list) else np.asarray(images)

    return field(default=cached_property(compute), init=False, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What `polyray.reconstruct` returns. Images are square, with row 0 at the top.

    A volume has slices before its rows.
    """

    basis: Floats = _on_first_use("basis")  # (materials, rows, columns), g/cm³  # noqa: RUF009
    materials: tuple[str, ...]
    width_cm: float
    vmi_kev: Floats
    vmi: Floats = _on_first_use("vmi")  # (energies, rows, columns), 1/cm  # noqa: RUF009
    vmi_hu: Floats = _on_first_use("vmi_hu")  # noqa: RUF009
    metrics: dict[str, Floats] = field(repr=False)  # the columns of metrics.csv
    status: str  # converged, limit, stalled or diverged
    reason: str
    choices: tuple[str, ...]  # what the solver decided by itself
    notes: tuple[str, ...]  # missing rays, and the warnings
    warnings: tuple[str, ...]  # what casts doubt on the result
    _images: Images = field(repr=False)
    _record: Record = field(repr=False)
    _systematic: Sequence[Lazy] | None = field(repr=False)
    _missing: Mapping[str, Missing] = field(repr=False)
    _files: Mapping[str, bytes] = field(repr=False)
    _inputs: Sequence[Path] = field(repr=False)

    @property
    def centre_cm(self) -> tuple[float, ...]:
        """Of the images' middle: (x, y), or for a volume (x, y, z)."""
        return self._images.grid.centre_cm[: len(self._images.grid.shape)]

    @property
    def findings(self) -> list[Finding]:
        """All that reading, calibrating and checking the scan and its images have found."""
        return list(self._record.findings)

    @property
    def missing(self) -> dict[str, Mask]:
        """Each channel's missing rays: (views used, detectors in the file's order)."""
        return {name: missing.mask for name, missing in self._missing.items()}

    @property
    def covered(self) -> Mask | None:
        """For a volume, which slices the cone covers."""
        return self._images.covered

    @property
    def covered_radius_cm(self) -> float | None:
        """How far from the axis every channel sees, if one sees less of the object than another."""
        return self._images.covered_radius_cm

    @cached_property
    def maps(self) -> dict[str, Floats]:
        """Electron density, effective atomic number and contrast maps, by name."""
        return {each.name: each.values[()] for each in self._images.maps}

    @property
    def regions(self) -> list[dict[str, Any]]:
        """The rows of regions.csv."""
        return region_rows(self._record.regions, self._images.pictures())

    @property
    def systematic(self) -> Floats | None:
        """Half the width of each pixel's 95 % interval without its noise, in the shape of `basis`."""
        return np.array([each[()] for each in self._systematic]) if self._systematic else None

    @property
    def budget(self) -> dict[str, float]:
        """By cause, its part in g/cm³ of that half-width inside the object; the largest first."""
        return dict(self._record.budget.causes) if self._record.budget else {}

    @property
    def calibration(self) -> Mapping[str, Any]:
        """The values that `calibrate` fitted, by channel."""
        return self._record.calibration

    def save(
        self, folder: str | PathLike[str], *, export: Iterable[str] | None = None, overwrite: bool = False
    ) -> None:
        """Write images.h5, report.html and the rest. The exports are by default those the scan asks for."""
        formats = self._images.settings["export"] if export is None else export
        formats = [formats] if isinstance(formats, str) else list(formats)
        if unknown := [kind for kind in formats if kind not in FORMATS]:
            raise InputError(f"cannot export to '{unknown[0]}'; the formats are {', '.join(FORMATS)}")
        write_result(user_path(folder), self, formats, preview=True, overwrite=overwrite)


def region_warnings(
    regions: Sequence[Region], grid: ImageGrid, covered: Mask | None, findings: Sequence[Finding]
) -> list[Finding]:
    outside = Images((), (), grid, covered_radius_cm=_covered_radius_cm(findings)).beyond_the_radius()
    found = []
    for region in regions:
        if covered is not None and not covered[region.areas > 0].all():
            found.append(f"Region '{region.name}' reaches into slices that the cone does not cover.")
        if region.outline[outside].any():
            found.append(f"Region '{region.name}' reaches beyond what every channel covers.")
    return [warning("region-not-covered", message) for message in found]


def _covered_radius_cm(findings: Sequence[Finding]) -> float | None:
    return min((each.values["radius_cm"] for each in findings if each.code == "narrow-channel"), default=None)


def build_result(
    scan: Scan,
    config: RunConfig,
    solution: Solution,
    findings: Sequence[Finding],
    judgement: Judgement | None,
    covered: Mask | None,
    regions: list[Region] | None = None,
) -> Result:
    derive = partial(derived_images, config, scan.materials, scan.grid)
    images = replace(
        derive(solution.basis),
        status=solution.status,
        reason=solution.reason,
        choices=solution.choices,
        settings=config.model_dump(mode="json"),
        covered=covered,
        covered_radius_cm=_covered_radius_cm(findings),
    )
    systematic = systematic_images(judgement, scan.grid, solution.basis) if judgement else None
    regions = regions or find_regions(config.regions, scan.grid)
    is_fitted = scan.calibration is not None and not scan.calibration.is_stored
    return Result(
        materials=images.materials,
        width_cm=scan.grid.width_cm,
        vmi_kev=images.vmi_kev,
        metrics=solution.metrics,
        status=solution.status,
        reason=solution.reason,
        choices=solution.choices,
        notes=messages(findings, "note", "warning"),
        warnings=messages(findings, "warning"),
        _images=images,
        _record=recorded(scan, images, regions, findings, judgement, derive, systematic),
        _systematic=systematic,
        _missing=scan.missing or {},
        _files=description_files(scan, config) if is_fitted and isinstance(config, ScanConfig) else {},
        _inputs=config.inputs(),
    )
