"""A reconstructed scan, and its files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from polyray._errors import InputError
from polyray._geometry import ImageGrid
from polyray._io.export import FORMATS, earlier_exports, export_images, export_names
from polyray._io.results import Images, write_images, write_metrics
from polyray._scans.folder import check_folder, staged
from polyray._scans.missing import Missing
from polyray._types import Floats, Mask

IMAGES, METRICS, PREVIEW = "images.h5", "metrics.csv", "preview.png"


@dataclass(frozen=True, eq=False)
class Result:
    """What `polyray.reconstruct` returns. Images are square, with row 0 at the top."""

    basis: Floats = field(repr=False)  # (materials, rows, columns), g/cm³
    materials: tuple[str, ...]
    width_cm: float
    vmi_kev: Floats
    vmi: Floats = field(repr=False)  # (energies, rows, columns), 1/cm
    vmi_hu: Floats = field(repr=False)
    metrics: dict[str, Floats] = field(repr=False)  # the columns of metrics.csv
    status: str  # converged, limit or diverged
    reason: str
    choices: tuple[str, ...]  # what the solver decided by itself
    notes: tuple[str, ...]  # missing rays, and warnings about the data
    _missing: Mapping[str, Missing] = field(repr=False)
    _settings: Mapping[str, Any] = field(repr=False)
    _inputs: Sequence[Path] = field(repr=False)

    @property
    def missing(self) -> dict[str, Mask]:
        """Each channel's missing rays: (views used, detectors in the file's order)."""
        return {name: missing.mask for name, missing in self._missing.items()}

    def save(
        self, folder: str | PathLike[str], *, export: Iterable[str] | None = None, overwrite: bool = False
    ) -> None:
        """Write images.h5, metrics.csv, preview.png and the exports, by default those the scan asks for."""
        from polyray._figures.preview import save_preview

        folder = Path(folder).expanduser()
        formats = self._settings["export"] if export is None else export
        formats = [formats] if isinstance(formats, str) else list(formats)
        if unknown := [kind for kind in formats if kind not in FORMATS]:
            raise InputError(f"cannot export to '{unknown[0]}'; the formats are {' and '.join(FORMATS)}")
        exports = export_names(self.materials, self.vmi_kev, formats)
        check_result_folder(folder, exports, overwrite=overwrite, inputs=self._inputs)
        images = self._images()
        with staged(folder, IMAGES, earlier_exports(folder)) as scratch:
            write_images(scratch / IMAGES, images)
            self._add_data_report(scratch / IMAGES)
            write_metrics(scratch / METRICS, self.metrics)
            save_preview(scratch / PREVIEW, images, self.metrics)
            export_images(scratch, images, formats)

    def _images(self) -> Images:
        return Images(
            basis=self.basis,
            materials=self.materials,
            grid=ImageGrid(self.basis.shape[-1], self.width_cm),
            vmi_kev=self.vmi_kev,
            vmi=self.vmi,
            vmi_hu=self.vmi_hu,
            status=self.status,
            reason=self.reason,
            choices=self.choices,
            settings=self._settings,
        )

    def _add_data_report(self, path: Path) -> None:
        with h5py.File(path, "r+") as file:
            file.attrs["notes"] = np.array(self.notes, dtype=h5py.string_dtype())
            file.attrs["missing_rays"] = sum(int(mask.sum()) for mask in self.missing.values())
            for name, missing in self._missing.items():
                mask = file.create_dataset(f"missing/{name}", data=missing.mask, compression="gzip")
                mask.attrs.update(missing.causes, dead_detectors=np.array(missing.dead_detectors, np.int16))


def check_result_folder(
    folder: Path, exports: Iterable[str], *, overwrite: bool, inputs: Iterable[Path]
) -> None:
    paths = [folder / name for name in (IMAGES, METRICS, PREVIEW, *exports)]
    check_folder(folder, [*paths, *earlier_exports(folder)], overwrite=overwrite, inputs=inputs)
