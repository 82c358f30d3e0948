"""The pixels of a scan's named regions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError, Mask
from polyray._config import RegionConfig
from polyray.geometry import ImageGrid
from polyray.geometry._internal import ball_mask
from polyray.io._formats.arrays import read_array, reading
from polyray.io._formats.export import nifti_affine

_MOST_LABELS = 255


@dataclass(frozen=True)
class Region:
    """A mask within the smallest box that holds it, so that many fit beside a large volume."""

    name: str
    box: tuple[slice, ...]
    mask: Mask


def find_regions(configs: Mapping[str, RegionConfig], grid: ImageGrid) -> list[Region]:
    regions: dict[str, Region] = {}
    for name, config in configs.items():
        try:
            for suffix, mask in region_masks(config, grid):
                if name + suffix in regions:
                    raise InputError(f"two regions would be called '{name + suffix}'")
                box = _box(mask)
                regions[name + suffix] = Region(name + suffix, box, mask[box].copy())
        except InputError as error:
            raise InputError(f"regions.{name}: {error}") from error
    return list(regions.values())


def _box(mask: Mask) -> tuple[slice, ...]:
    axes = set(range(mask.ndim))
    used = [np.flatnonzero(mask.any(axis=tuple(axes - {axis}))) for axis in sorted(axes)]
    return tuple(slice(indices[0], indices[-1] + 1) for indices in used)


def region_masks(config: RegionConfig, grid: ImageGrid) -> Iterator[tuple[str, Mask]]:
    if config.file is None:
        yield "", ball_mask(grid, config.centre_cm or (), config.radius_cm or 0)
        return
    path = config.file
    is_nifti = path.name.lower().endswith((".nii", ".nii.gz"))
    labels = _nifti_labels(path, grid) if is_nifti else read_array(path, config.key)
    if labels.squeeze().shape != tuple(size for size in grid.shape if size > 1):
        raise InputError(f"'{path}' has shape {labels.shape}, but the images have {grid.shape}")
    labels = labels.reshape(grid.shape)
    numbers = np.unique(labels[labels != 0])
    if not (np.isfinite(numbers).all() and (numbers == np.rint(numbers)).all()):
        raise InputError(f"'{path}' is not a label image: it holds values that are not whole numbers")
    if not numbers.size:
        raise InputError(f"'{path}' marks no region: it is 0 everywhere")
    if config.label is not None:
        if not (mask := labels == config.label).any():
            shown = ", ".join(f"{number:.0f}" for number in numbers[:12]) + (", ..." * (len(numbers) > 12))
            raise InputError(f"'{path}' has no label {config.label}, only {shown}")
        yield "", mask
    elif len(numbers) > _MOST_LABELS:
        raise InputError(f"'{path}' has {len(numbers)} different values; choose one with `label`")
    else:
        yield from ((f" {number:.0f}" * (len(numbers) > 1), labels == number) for number in numbers)


def _nifti_labels(path: Path, grid: ImageGrid) -> Floats:
    """Laid out like our images. A viewer may save its labels along other axes than those of our export."""
    import nibabel
    from nibabel.orientations import apply_orientation, io_orientation, ornt_transform

    with reading(path):
        image = nibabel.Nifti1Image.from_filename(path)
        labels = np.atleast_3d(image.dataobj)
        if image.header["sform_code"] or image.header["qform_code"]:
            turn = ornt_transform(io_orientation(image.affine), io_orientation(nifti_affine(grid)))
            labels = apply_orientation(labels, turn)
    return labels.T
