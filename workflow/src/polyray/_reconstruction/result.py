"""A reconstructed scan, and its files."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from polyray._common import Floats, InputError, Mask
from polyray._config import ScanConfig, user_path
from polyray._reconstruction.findings import measured_regions, stored_fit, stored_spectra
from polyray._report import flattened
from polyray.checks._internal import ChannelFit
from polyray.geometry import ImageGrid
from polyray.io._internal import (
    FORMATS,
    Calibration,
    Findings,
    Images,
    Lazy,
    Scan,
    add_findings,
    announced,
    check_folder,
    derived_images,
    earlier_exports,
    export_images,
    export_names,
    find_regions,
    list_files,
    listed_files,
    region_rows,
    staged,
    write_metrics,
    write_regions,
    writing_images,
)
from polyray.scan._internal import Missing
from polyray.solvers import Solution

IMAGES, METRICS, PREVIEW, REPORT = "images.h5", "metrics.csv", "preview.png", "report.html"
REGIONS, CALIBRATED = "regions.csv", "calibrated.yaml"


def _on_first_use(stack: str) -> Any:
    """A field that takes no memory until it is read: a volume's VMIs are twice the size of its basis."""

    def compute(result: "Result") -> Floats:
        images: list[Lazy] = getattr(result._images, stack)
        return np.array([image[()] for image in images])

    return field(default=cached_property(compute), init=False, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What `polyray.reconstruct` returns. Images are square, with row 0 at the top.

    A volume has slices before its rows.
    """

    basis: Floats = field(repr=False)  # (materials, rows, columns), g/cm³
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
    _findings: Findings = field(repr=False)
    _missing: Mapping[str, Missing] = field(repr=False)
    _files: Mapping[str, bytes] = field(repr=False)
    _inputs: Sequence[Path] = field(repr=False)

    @property
    def missing(self) -> dict[str, Mask]:
        """Each channel's missing rays: (views used, detectors in the file's order)."""
        return {name: missing.mask for name, missing in self._missing.items()}

    @property
    def covered(self) -> Mask | None:
        """For a volume, which slices the cone covers."""
        return self._images.covered

    @cached_property
    def maps(self) -> dict[str, Floats]:
        """Electron density, effective atomic number and contrast maps, by name."""
        return {each.name: each.values[()] for each in self._images.maps}

    @property
    def regions(self) -> list[dict[str, Any]]:
        """The rows of regions.csv."""
        return region_rows(self._findings.regions, self._images.pictures())

    @property
    def calibration(self) -> Mapping[str, Any]:
        """The values that `calibrate` fitted, by channel."""
        return self._findings.calibration

    def save(
        self, folder: str | PathLike[str], *, export: Iterable[str] | None = None, overwrite: bool = False
    ) -> None:
        """Write images.h5, report.html and the rest. The exports are by default those the scan asks for."""
        formats = self._images.settings["export"] if export is None else export
        formats = [formats] if isinstance(formats, str) else list(formats)
        if unknown := [kind for kind in formats if kind not in FORMATS]:
            raise InputError(f"cannot export to '{unknown[0]}'; the formats are {', '.join(FORMATS)}")
        write_result(user_path(folder), self, formats, preview=True, overwrite=overwrite)


def output_warnings(config: ScanConfig, grid: ImageGrid, covered: Mask | None) -> list[str]:
    """For use before the solver runs: also raises whatever `build_result` would."""
    _without_values(config)
    return [
        f"Region '{region.name}' reaches into slices that the cone does not cover."
        for region in find_regions(config.regions, grid)
        if covered is not None and not covered[region.box[0]][region.mask.any(axis=(1, 2))].all()
    ]


def build_result(
    config: ScanConfig,
    scan: Scan,
    solution: Solution,
    warnings: Sequence[str],
    calibration: Calibration | None = None,
    *,
    covered: Mask | None = None,
    fits: Sequence[ChannelFit] = (),
    assumptions: Sequence[str] = (),
    advice: Sequence[str] = (),
) -> Result:
    """`warnings` are all of them, the scan's and the calibration's included."""
    model, grid = scan.model, scan.model.grid
    calibration = calibration or Calibration()
    images = replace(
        derived_images(config, grid, solution.basis),
        status=solution.status,
        reason=solution.reason,
        choices=solution.choices,
        settings=config.model_dump(mode="json"),
        covered=covered,
    )
    findings = Findings(
        notes=(*scan.notes, *warnings),
        warnings=tuple(warnings),
        advice=tuple(advice),
        assumptions=tuple(assumptions),
        corrections=calibration.notes,
        references=calibration.references,
        calibration=calibration.values,
        spectra=stored_spectra(model, calibration.spectra),
        fits={fit.name: stored_fit(fit) for fit in fits},
        regions=measured_regions(find_regions(config.regions, grid), images, model),
        truth=None if scan.truth is None else np.array([flattened(each, grid) for each in scan.truth]),
    )
    return Result(
        basis=solution.basis,
        materials=images.materials,
        width_cm=grid.width_cm,
        vmi_kev=images.vmi_kev,
        metrics=solution.metrics,
        status=solution.status,
        reason=solution.reason,
        choices=solution.choices,
        notes=findings.notes,
        warnings=findings.warnings,
        _images=images,
        _findings=findings,
        _missing=scan.missing,
        _files=calibration.files,
        _inputs=_inputs(config),
    )


def _inputs(config: ScanConfig) -> list[Path]:
    return [path.resolve() for path in (*config.files(), config._source) if path]


def _without_values(config: ScanConfig) -> Images:
    """Enough to know the images' names."""
    grid = ImageGrid(config.image.pixels, config.image.width_cm)
    return derived_images(config, grid, np.empty((len(config.materials), 0)))


def _exported(images: Images) -> Images:
    """Maps are exported only on request, so that `export` alone writes the basis images and VMIs."""
    is_asked = images.settings.get("maps") or images.settings.get("contrast")
    return images if is_asked else replace(images, maps=())


@contextmanager
def result_folder(folder: Path, config: ScanConfig, *, overwrite: bool) -> Iterator[None]:
    """Surrounds a run, and refuses before its work what saving would refuse after it."""
    images = replace(_without_values(config), settings={"maps": config.maps, "contrast": config.contrast})
    names = export_names(_exported(images), config.export)
    names += [REGIONS] * bool(config.regions)
    _make_way(folder, [folder / name for name in names], overwrite, _inputs(config))
    with announced(folder, overwrite=overwrite):
        yield


def _make_way(folder: Path, coming: list[Path], overwrite: bool, inputs: Sequence[Path]) -> list[Path]:
    """Refuse to replace what must stay, and return the files of an earlier run that have to go."""
    always = [folder / name for name in (IMAGES, METRICS, PREVIEW, REPORT)]
    needed = set(inputs)
    earlier = [
        path for path in (*earlier_exports(folder), *listed_files(folder)) if path.resolve() not in needed
    ]
    check_folder(folder, [*always, *coming, *earlier], overwrite=overwrite, inputs=inputs)
    return [*always, *earlier]


def write_result(
    folder: Path, result: Result, formats: Iterable[str], *, preview: bool, overwrite: bool = True
) -> None:
    """Write all files or none. Without `preview`, the preview and the report are left to other jobs."""
    images, formats = result._images, list(formats)

    def make_way(coming: list[Path]) -> list[Path]:
        return _make_way(folder, coming, overwrite, result._inputs)

    make_way([])
    with staged(folder, IMAGES, make_way) as scratch:
        with writing_images(scratch / IMAGES, images) as file:
            add_findings(file, result._findings)
            _add_missing(file, result._missing)
        write_metrics(scratch / METRICS, result.metrics)
        export_images(scratch, _exported(images), formats)
        for name, content in result._files.items():
            (scratch / name).write_bytes(content)
        if rows := result.regions:
            write_regions(scratch / REGIONS, rows)
        # TIFF and NIfTI exports carry a mark instead.
        list_files(
            scratch, [*result._files, *[REGIONS] * bool(rows), *export_names(images, {"dicom"} & {*formats})]
        )
        if preview:
            from polyray._report import save_preview, save_report

            save_preview(scratch / PREVIEW, images, result.metrics)
            save_report(scratch / REPORT, scratch / IMAGES, scratch / METRICS)


def _add_missing(file: h5py.File, missing: Mapping[str, Missing]) -> None:
    file.attrs["missing_rays"] = sum(rays.count for rays in missing.values())
    for name, rays in missing.items():
        mask = file.create_dataset(f"missing/{name}", data=rays.mask, compression="gzip")
        # In 16 bits, the longest possible list still fits in an attribute.
        mask.attrs.update(rays.causes, dead_detectors=np.array(rays.dead_detectors, np.int16))
