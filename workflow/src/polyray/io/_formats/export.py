"""Images as TIFF, NIfTI, DICOM and OME-Zarr files, for viewers that do not read HDF5."""

import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray.geometry import ImageGrid
from polyray.io._formats.dicom_series import series_names, write_series
from polyray.io._formats.ome_zarr import write_zarr, zarr_names
from polyray.io._formats.own_images import own_images
from polyray.io._formats.results import Images, Lazy, each_slice, single

_SUFFIXES = {"tiff": ".tif", "nifti": ".nii.gz"}
_ZARR = ".ome.zarr"
FOLDER_FORMATS = ("dicom", "ome-zarr")
FORMATS = (*_SUFFIXES, *FOLDER_FORMATS)


def export_names(images: Images, formats: Iterable[str]) -> list[str]:
    """The paths that `export_images` writes, from its folder. No image is read."""
    names = []
    for kind in formats:
        if kind == "dicom":
            names += series_names(images)
        elif kind == "ome-zarr":
            inside = zarr_names(images.grid.shape)
            names += [f"{picture.name}{_ZARR}/{name}" for picture in images.pictures() for name in inside]
        else:
            names += [picture.name + _SUFFIXES[kind] for picture in images.pictures()]
    return names


def export_images(folder: Path, images: Images, formats: Iterable[str]) -> None:
    for kind in dict.fromkeys(formats):
        if kind == "dicom":
            write_series(folder, images)
        elif kind == "ome-zarr":
            for picture in images.pictures():
                write_zarr(folder / (picture.name + _ZARR), picture, images)
        else:
            write = _write_tiff if kind == "tiff" else _write_nifti
            for picture in images.pictures():
                name = picture.name + _SUFFIXES[kind]
                write(folder / name, picture.values, images, f"{_mark(name)}, {picture.units}")


def earlier_exports(folder: Path) -> list[Path]:
    """The TIFF and NIfTI files in a folder that `export_images` wrote, and that still have their names."""
    stems = ("basis_*", "vmi_*", "electron_density", "effective_z", "*_mg_ml", "non_contrast_*")
    named = {path for stem in stems for end in _SUFFIXES.values() for path in folder.glob(stem + end)}
    return sorted(filter(_is_export, named))


def nifti_affine(grid: ImageGrid) -> Floats:
    """From (column, row, slice) to RAS in mm.

    A slice lies as radiologists view it, from the feet: columns run to the patient's left, rows to the back.
    Our z points at the viewer, so it must run towards the feet, or the volume would be mirrored.
    """
    steps = 10 * grid.pixel_cm * np.array([-1, -1, -1 if grid.slices else 1])
    affine = np.diag([*steps, 1.0])
    affine[:3, 3] = steps * (1 - np.array([grid.pixels, grid.pixels, grid.slices or 1])) / 2
    affine[:3, 3] += 10 * np.multiply(grid.centre_cm, (-1, 1, -1))
    return affine


def _mark(name: str) -> str:
    # A checksum, because NIfTI has room for only 80 bytes. A user's renamed copy no longer matches it.
    return f"polyray export {zlib.crc32(name.encode(errors='replace')):08x}"


def _write_tiff(path: Path, values: Lazy, images: Images, description: str) -> None:
    import tifffile

    pixel_cm = images.grid.pixel_cm
    size: dict[str, Any] = {"resolution": (1 / pixel_cm, 1 / pixel_cm), "resolutionunit": "CENTIMETER"}
    if images.grid.slices is None:
        tifffile.imwrite(path, single(values[()]), description=description, metadata=None, **size)
        return
    # TIFF has no tag for the distance between pages; ImageJ's description is what viewers read.
    stack = {"axes": "ZYX", "spacing": pixel_cm, "unit": "cm", "source": description}
    if images.covered is not None and not images.covered.all():
        stack["Labels"] = ["covered" if covered else "not covered by the cone" for covered in images.covered]
    size |= {"shape": images.grid.shape, "dtype": np.float32}
    with warnings.catch_warnings():
        # Beyond 4 GB, ImageJ's own way: only the first page is listed, and the others follow it.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        tifffile.imwrite(path, each_slice(values, images.grid), imagej=True, metadata=stack, **size)


def _write_nifti(path: Path, values: Lazy, images: Images, description: str) -> None:
    import nibabel

    grid, affine = images.grid, nifti_affine(images.grid)
    zero = np.float32(0) if grid.slices else np.float64(0)
    image = nibabel.Nifti1Image(np.broadcast_to(zero, (grid.pixels, grid.pixels, grid.slices or 1)), affine)
    image.set_qform(affine, code="scanner")
    image.set_sform(affine, code="scanner")
    image.header.set_xyzt_units("mm")
    if images.covered is not None and not images.covered.all():
        covered = np.flatnonzero(images.covered)
        description += f", cone covers slices {covered[0]}-{covered[-1]}" if covered.size else ", not covered"
    image.header["descrip"] = description.encode()
    image.header.set_slope_inter(1, 0)
    with nibabel.openers.Opener(str(path), "wb") as stream:
        image.header.write_to(stream)
        for plane in each_slice(values, grid):
            stream.write(plane.astype(zero.dtype).tobytes())


def _is_export(path: Path) -> bool:
    try:
        return (own := own_images(path)) is not None and own.mark == _mark(path.name)
    except InputError:  # A file that cannot be read is not one of our exports.
        return False
