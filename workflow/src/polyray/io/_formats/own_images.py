"""What polyray's own image files say about themselves, so that they can serve as phantoms."""

import re
from dataclasses import dataclass
from pathlib import Path

from polyray.io._formats.lazy_array import first_bytes, reading
from polyray.io._formats.nifti import description, is_nifti

DENSITY = "g/cm^3"
_EXPORT = re.compile(r"(polyray export [0-9a-f]{8}), ([^\n,]+)")
_EXPORT_NAME = re.compile(r"basis_(.+?)\.(nii|nii\.gz|tiff?)")


@dataclass(frozen=True)
class OwnImages:
    units: str
    materials: tuple[str, ...]  # empty for an export that is no basis image, or has been renamed
    width_cm: float | None = None  # for formats whose readers do not give it
    key: str | None = None  # the array with all materials
    mark: str = ""  # of an export


def own_images(path: Path) -> OwnImages | None:
    """Reads headers only. None for anyone else's file."""
    if not path.is_file():
        return None
    head = first_bytes(path, 4)
    with reading(path):
        if head == b"\x89HDF":
            return _result(path)
        if head[:2] in (b"II", b"MM"):
            return _tiff(path)
        return _export(path, description(path), None) if is_nifti(path) else None


def _result(path: Path) -> OwnImages | None:
    import h5py

    with h5py.File(path, "r") as file:
        if str(file.attrs.get("kind")) != "images" or "polyray_version" not in file.attrs:
            return None
        return OwnImages(DENSITY, tuple(file.attrs["materials"]), float(file.attrs["width_cm"]), "basis")


def _tiff(path: Path) -> OwnImages | None:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        per_cm = page.get_resolution(tifffile.RESUNIT.CENTIMETER)[0]
        return _export(path, page.description, page.imagewidth / per_cm)


def _export(path: Path, text: str, width_cm: float | None) -> OwnImages | None:
    if not (found := _EXPORT.search(text)):
        return None
    (mark, units), named = found.groups(), _EXPORT_NAME.fullmatch(path.name)
    return OwnImages(units, (named[1],) if named and units == DENSITY else (), width_cm, mark=mark)
