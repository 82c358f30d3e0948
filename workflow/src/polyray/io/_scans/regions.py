"""The pixels of a scan's named regions."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, Ints, Mask, naming
from polyray._config import RegionConfig
from polyray.geometry import ImageGrid
from polyray.geometry._internal import ball_slices
from polyray.io._formats.arrays import open_array, reading
from polyray.io._formats.export import nifti_affine
from polyray.io._formats.results import pieces

_MOST_LABELS = 255


@dataclass(frozen=True)
class Region:
    """Its mask is kept compressed and slice by slice, so that many fit beside a large volume."""

    name: str
    grid: ImageGrid
    _packed: Mapping[int, bytes]

    def slices(self) -> Iterator[tuple[int, Mask]]:
        """The index and the mask of each slice that it reaches into. A single image is slice 0."""
        side = self.grid.pixels
        for at, packed in sorted(self._packed.items()):
            bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8), count=side**2)
            yield at, bits.view(bool).reshape(side, side)

    @cached_property
    def areas(self) -> Ints:
        """Its pixels in each slice of the grid."""
        counts = {at: np.count_nonzero(mask) for at, mask in self.slices()}
        return np.array([counts.get(at, 0) for at in range(self.grid.slices or 1)])

    @property
    def outline(self) -> Floats:
        """In how many slices it holds each pixel."""
        return reduce(np.add, (mask.astype(float) for _, mask in self.slices()))

    @property
    def mask(self) -> Mask:
        whole = np.zeros((self.grid.slices or 1, *self.grid.shape[-2:]), bool)
        for at, mask in self.slices():
            whole[at] = mask
        return whole.reshape(self.grid.shape)


def find_regions(configs: Mapping[str, RegionConfig], grid: ImageGrid, key: str = "regions") -> list[Region]:
    regions: dict[str, Region] = {}
    for name, config in configs.items():
        with naming(f"{key}.{name}"):
            for region in regions_of(name, config, grid):
                if regions.setdefault(region.name, region) is not region:
                    raise InputError(f"two regions would be called '{region.name}'")
    return list(regions.values())


def _packed(mask: Mask) -> bytes:
    return zlib.compress(np.packbits(mask).data, 1)


def regions_of(name: str, config: RegionConfig, grid: ImageGrid) -> list[Region]:
    if config.file is None:
        slices = ball_slices(grid, config.centre_cm or (), config.radius_cm or 0)
        return [Region(name, grid, {at: _packed(mask) for at, mask in slices})]
    path, found = config.file, set()
    packed: dict[float, dict[int, bytes]] = defaultdict(dict)
    is_nifti = path.name.lower().endswith((".nii", ".nii.gz"))
    for at, labels in _nifti_labels(path, grid) if is_nifti else _array_labels(path, config.key, grid):
        own = np.unique(labels[labels != 0]).astype(float)
        if not (np.isfinite(own).all() and (own == np.rint(own)).all()):
            raise InputError(f"'{path}' is not a label image: it holds values that are not whole numbers")
        found.update(own.tolist())
        every = own.tolist() if len(found) <= _MOST_LABELS else []
        for number in every if config.label is None else [config.label]:
            if (mask := labels == number).any():
                packed[number][at] = _packed(mask)
    if not (numbers := sorted(found)):
        raise InputError(f"'{path}' marks no region: it is 0 everywhere")
    if config.label is not None:
        if not packed:
            shown = ", ".join(f"{number:.0f}" for number in numbers[:12]) + (", ..." * (len(numbers) > 12))
            raise InputError(f"'{path}' has no label {config.label}, only {shown}")
        return [Region(name, grid, packed[config.label])]
    if len(numbers) > _MOST_LABELS:
        raise InputError(f"'{path}' has {len(numbers)} different values; choose one with `label`")
    return [Region(name + f" {number:.0f}" * (len(numbers) > 1), grid, packed[number]) for number in numbers]


def _require_shape(path: Path, shape: tuple[int, ...], grid: ImageGrid) -> None:
    if [size for size in shape if size > 1] != [size for size in grid.shape if size > 1]:
        raise InputError(f"'{path}' has shape {shape}, but the images have {grid.shape}")


def _array_labels(path: Path, key: str | None, grid: ImageGrid) -> Iterator[tuple[int, Any]]:
    with open_array(path, key) as array:
        _require_shape(path, array.shape, grid)
        for part in pieces(grid.slices) if (grid.slices or 1) > 1 else [()]:
            along = iter(part)
            index = tuple(next(along, slice(None)) if size > 1 else slice(None) for size in array.shape)
            planes = array.read(index).reshape(-1, *grid.shape[-2:])
            yield from enumerate(planes, part[0].start if part else 0)


def _nifti_labels(path: Path, grid: ImageGrid) -> Iterator[tuple[int, Any]]:
    """Laid out like our images. A viewer may save its labels along other axes than those of our export."""
    import nibabel
    from nibabel.orientations import apply_orientation, io_orientation, ornt_transform

    with reading(path):
        image = nibabel.Nifti1Image.from_filename(path, mmap=False, keep_file_open=True)
        ours, shape = io_orientation(nifti_affine(grid)), (*image.shape, 1, 1)[: max(len(image.shape), 3)]
        is_placed = image.header["sform_code"] or image.header["qform_code"]
        turn = ornt_transform(io_orientation(image.affine) if is_placed else ours, ours)
        _require_shape(path, turned := apply_orientation(np.broadcast_to(0, shape), turn).T.shape, grid)
        proxy: Any = image.dataobj
        stored, axis = proxy.reshape(shape), int(turn[:, 0].argmax())
        for part in pieces(grid.slices) if turned[-3:] == grid.shape else [()]:
            labels = apply_orientation(stored[(slice(None),) * axis + (part or (slice(None),))], turn).T
            places = range(grid.slices or 1)
            places = places[:: int(turn[axis, 1])][part[0]] if part else places
            yield from zip(sorted(places), np.reshape(labels, (-1, *grid.shape[-2:])), strict=True)
