"""Writing a result's folder: all of its files or none."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from polyray._config import ScanConfig
from polyray._reconstruction.derived import derived_images
from polyray.geometry import ImageGrid
from polyray.io._internal import (
    FOLDER_FORMATS,
    Images,
    add_record,
    announced,
    check_folder,
    defined_materials,
    earlier_exports,
    export_images,
    export_names,
    list_files,
    listed_files,
    staged,
    stored_images,
    write_metrics,
    write_regions,
    writing_images,
)
from polyray.scan._internal import Missing

if TYPE_CHECKING:
    from polyray._reconstruction.result import Result

IMAGES, METRICS, PREVIEW, REPORT = "images.h5", "metrics.csv", "preview.png", "report.html"
REGIONS = "regions.csv"


def _exported(images: Images) -> Images:
    """Maps are exported only on request, so that `export` alone writes the basis images and VMIs."""
    is_asked = images.settings.get("maps") or images.settings.get("contrast")
    return images if is_asked else replace(images, maps=())


@contextmanager
def result_folder(folder: Path, config: ScanConfig, *, overwrite: bool) -> Iterator[None]:
    """Surrounds a run, and refuses before its work what saving would refuse after it."""
    materials, grid = defined_materials(config.materials), ImageGrid(config.image.pixels, 1.0)
    images = derived_images(config, materials, grid, np.empty((len(materials), 0)))  # for their names
    images = replace(images, settings={"maps": config.maps, "contrast": config.contrast})
    names = export_names(_exported(images), config.export)
    names += [REGIONS] * bool(config.regions)
    _make_way(folder, [folder / name for name in names], overwrite, config.inputs())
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
    folder: Path, result: "Result", formats: Iterable[str], *, preview: bool, overwrite: bool = True
) -> None:
    """Write all files or none. Without `preview`, the preview and the report are left to other jobs."""
    images, formats = result._images, list(formats)

    def make_way(coming: list[Path]) -> list[Path]:
        return _make_way(folder, coming, overwrite, result._inputs)

    make_way([])
    with staged(folder, IMAGES, make_way) as scratch:
        with writing_images(scratch / IMAGES, images) as file:
            add_record(file, result._record)
            _add_missing(file, result._missing)
        write_metrics(scratch / METRICS, result.metrics)
        export_images(scratch, _exported(images), formats)
        for name, content in result._files.items():
            (scratch / name).write_bytes(content)
        if rows := result.regions:
            write_regions(scratch / REGIONS, rows)
        # TIFF and NIfTI exports carry a mark instead.
        unmarked = export_names(_exported(images), {*FOLDER_FORMATS} & {*formats})
        list_files(scratch, [*result._files, *[REGIONS] * bool(rows), *unmarked])
        if preview:
            from polyray._report import save_preview, save_report

            # A volume's upright planes are quickest to read from the file's chunks.
            save_preview(scratch / PREVIEW, stored_images(scratch / IMAGES), result.metrics)
            save_report(scratch / REPORT, scratch / IMAGES, scratch / METRICS)


def _add_missing(file: h5py.File, missing: Mapping[str, Missing]) -> None:
    file.attrs["missing_rays"] = sum(rays.count for rays in missing.values())
    for name, rays in missing.items():
        mask = file.create_dataset(f"missing/{name}", data=rays.mask, compression="gzip")
        # In 16 bits, the longest possible list still fits in an attribute.
        mask.attrs.update(rays.causes, dead_detectors=np.array(rays.dead_detectors, np.int16))
