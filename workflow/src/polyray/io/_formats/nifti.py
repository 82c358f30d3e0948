"""Slices from NIfTI volumes."""

import gzip
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray.io._formats.ct_slice import (
    CtSlice,
    CtVolume,
    radiological,
    stacking_direction,
    viewing_direction,
)
from polyray.io._formats.lazy_array import first_bytes, reading

# Most writers leave the unit unset and mean millimetres.
_CM_PER_UNIT = {"meter": 100.0, "mm": 0.1, "micron": 1e-4, "unknown": 0.1}
_LONGEST_SIDE = 32767
_TO_DICOM_AXES = np.array([-1.0, -1.0, 1.0])


def is_nifti(path: Path) -> bool:
    return _version(path) is not None


def description(path: Path) -> str:
    with reading(path), _open(path) as file:
        return str(_image(file, path).header["descrip"].item().decode(errors="replace"))


def open_nifti_volume(path: Path, *, at_once: bool = False) -> CtVolume:
    """`at_once` keeps all voxels after the first read: a compressed file has no quick way to a slice."""
    with reading(path):
        with _open(path) as file:
            image = _image(file, path)
        shape = (*image.shape, 1)[:3]
        if len(image.shape) < 2 or np.prod(image.shape[3:]) > 1:
            raise InputError(f"'{path}' has shape {image.shape}; save one volume of it")
        if max(shape) > _LONGEST_SIDE:
            raise InputError(f"'{path}' announces the shape {shape}, beyond {_LONGEST_SIDE} along one side")
        if image.get_data_dtype().kind not in "iuf":
            raise InputError(f"'{path}' holds colours or complex values, not CT numbers")
        if not (image.header["sform_code"] or image.header["qform_code"]):
            raise InputError(f"'{path}' does not say which way the patient lies: it has no sform or qform")
        steps = image.affine[:3, :3].T * _TO_DICOM_AXES * _CM_PER_UNIT[image.header.get_xyzt_units()[0]]
        if not np.isfinite(steps).all() or np.linalg.det(steps) == 0:
            raise InputError(f"'{path}' has an affine that gives its voxels no size")
    spacing = np.linalg.norm(steps, axis=1)
    directions = steps / spacing[:, None]
    across = shape.index(1) if 1 in shape else int(np.abs(directions[:, 2]).argmax())
    first, second = (axis for axis in range(3) if axis != across)
    plane = directions[[first, second]]
    order = np.arange(shape[across])[:: 1 if directions[across] @ stacking_direction(plane) > 0 else -1]

    def voxels(where: Any) -> Any:
        with reading(path), _open(path) as file:
            return _image(file, path).dataobj.reshape(shape)[where]

    whole = cache(lambda: voxels(...))

    def read(position: int) -> Floats:
        where = (slice(None),) * across + (position,)
        # Resampling tools write NaN where they have no data.
        values = np.array(whole()[where] if at_once else voxels(where), dtype=np.float64)
        if np.isinf(values).any():
            raise InputError(f"'{path}' has infinite values")
        return values

    size, pitch = (shape[first], shape[second]), (float(spacing[first]), float(spacing[second]))
    slices = [radiological(CtSlice(path, size, pitch, partial(read, int(at))), plane) for at in order]
    return CtVolume(slices, order * (steps[across] @ viewing_direction(plane)))


def _open(path: Path) -> Any:
    """Detect the format by content: nibabel uses the extension, which is often wrong in downloads."""
    return gzip.open(path) if first_bytes(path, 2) == b"\x1f\x8b" else path.open("rb")


def _version(path: Path) -> int | None:
    with reading(path), _open(path) as file:
        head = file.read(348)
    if head[344:348] == b"ni1\0" or head[4:8] == b"ni2\0":
        raise InputError(f"'{path}' is the header of a NIfTI pair; save it as one .nii or .nii.gz file")
    return 1 if head[344:348] == b"n+1\0" else 2 if head[4:8] == b"n+2\0" else None


def _image(file: Any, path: Path) -> Any:
    import nibabel

    version = _version(path)
    if version is None:
        raise InputError(f"'{path}' is not a NIfTI file")
    kind = nibabel.Nifti1Image if version == 1 else nibabel.Nifti2Image
    return kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)
