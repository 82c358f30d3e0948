"""Phantoms from ready basis images: a stack in one file, or a file or key for each material."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import MAX_DENSITY, PhantomConfig
from polyray.io._formats.arrays import array_shape, open_array, read_array
from polyray.io._formats.nifti import is_nifti, open_nifti_volume
from polyray.io._formats.own_images import OwnImages, own_images
from polyray.io._phantoms.source import Source, Stack, require_loadable


@dataclass(frozen=True)
class _Images(Stack):
    """One material's images. Unless `in_cm`, the unit of length is the pixel."""

    read: Callable[[int], Floats]
    in_cm: bool = False


def basis_images(config: PhantomConfig) -> Source:
    found = _locate(config)
    if len({(len(each.positions), *each.shape) for each in found.values()}) > 1:
        listing = ", ".join(
            f"'{each.path}' has {len(each.positions)} of {each.shape}" for each in found.values()
        )
        raise InputError(f"basis images need one size, but {listing}")
    stack = max(found.values(), key=lambda each: each.in_cm)
    for other in (each for each in found.values() if each.in_cm):
        if not np.allclose([*other.spacing, *other.positions], [*stack.spacing, *stack.positions], atol=1e-6):
            raise InputError(f"'{other.path}' and '{stack.path}' differ in the size of their voxels")
    config.refuse_keys(
        f"the basis image '{stack.path}'", "remove_couch", "crop_to_body", "split", "hu_offset"
    )
    if config.width_cm is None and not stack.in_cm:
        raise InputError(f"'{stack.path}' does not say how large its images are; set `width_cm`")
    if len(stack.positions) > 1 and not stack.in_cm and config.slice is None and config.slices is None:
        raise InputError(
            f"'{stack.path}' has shape {(len(stack.positions), *stack.shape)}; if that is (slices, rows, "
            "columns), choose a `slice`, or take the volume with `slices: all`"
        )

    def densities(index: int) -> Floats:
        basis = np.zeros((len(config.materials), *stack.shape))
        for material, images in found.items():
            basis[config.index_of(material)] = _density(images.read(index), images.path, config)
        return basis

    return stack.source(config, lambda pixels: stack.fitted(densities, config, pixels))


def _locate(config: PhantomConfig) -> dict[str, _Images]:
    source, key = config.source, config.key
    if isinstance(source, dict):
        keys = key if isinstance(key, dict) else dict.fromkeys(source, key)
        if strays := sorted(set(keys) - set(source)):
            raise InputError(f"`key` names {strays}, but `source` has files for {list(source)}")
        return {name: _single(path, keys.get(name), config) for name, path in source.items()}
    path = Path(source)
    if isinstance(key, dict):
        if not key:
            raise InputError(f"`key` names no array in '{source}'")
        return {name: _single(path, entry, config) for name, entry in key.items()}
    own = own_images(path) if key in (None, "basis") else None
    if own is None:
        return _stacked(path, key, config)
    names = _renamed(own, path, config)
    if own.key is None:
        return {names[0]: _single(path, None, config)}
    return {name: _sized(images, own) for name, images in _layers(path, own.key, 0, names).items()}


def _renamed(own: OwnImages, path: Path, config: PhantomConfig) -> tuple[str, ...]:
    """The config's names for the materials in a polyray file: matched by name, or else by position."""
    folded = {name.casefold() for name in config.materials}
    if own.materials and all(name.casefold() in folded for name in own.materials):
        return own.materials
    if not own.materials:
        raise InputError(
            f"'{path}' holds one material's density, but its name no longer says whose; "
            f"write `source: {{<material>: {path.name}}}`"
        )
    names = config.materials[: len(own.materials)]
    places = {name.casefold(): index for index, name in enumerate(own.materials)}
    if len(names) < len(places) or any(places.get(name.casefold(), i) != i for i, name in enumerate(names)):
        raise InputError(
            f"'{path}' holds the materials {list(own.materials)}, but `materials` is {list(config.materials)}"
        )
    return names


def _single(path: Path, key: str | None, config: PhantomConfig) -> _Images:
    whole = config.slices is not None
    own = own_images(path) if key is None else None
    if is_nifti(path):
        volume = open_nifti_volume(path, at_once=whole)
        first = volume.slices[0]
        assert first.spacing_cm is not None
        assert volume.positions_cm is not None
        require_loadable(path, (len(volume.slices), *first.shape) if whole else first.shape)
        sizes = first.shape, first.spacing_cm, volume.positions_cm
        return _Images(path, *sizes, lambda index: volume.slices[index].read(), in_cm=True)
    shape = array_shape(path, key)
    if len(shape) not in (2, 3):
        raise InputError(f"'{path}' has shape {shape}, not (rows, columns) or (slices, rows, columns)")
    images = _array_images(path, shape, cache(lambda: read_array(path, key)))
    if len(shape) == 3 and not whole:
        images = replace(images, read=partial(_one_slice, path, key))
    require_loadable(path, shape if whole else shape[-2:])
    return _sized(images, own) if own else images


def _one_slice(path: Path, key: str | None, index: int) -> Floats:
    with open_array(path, key) as array:
        return np.array(array.read((slice(index, index + 1), slice(None), slice(None)))[0], dtype=np.float64)


def _sized(images: _Images, own: OwnImages) -> _Images:
    if own.width_cm is None:
        return images
    pixel_cm = own.width_cm / max(images.shape)
    return replace(images, spacing=(pixel_cm, pixel_cm), positions=images.positions * pixel_cm, in_cm=True)


def _array_images(path: Path, shape: tuple[int, ...], load: Callable[[], Floats]) -> _Images:
    positions = np.arange(shape[0] if len(shape) == 3 else 1, dtype=np.float64)
    return _Images(
        path, shape[-2:], (1.0, 1.0), positions, lambda index: load().reshape(-1, *shape[-2:])[index]
    )


def _stacked(path: Path, key: str | None, config: PhantomConfig) -> dict[str, _Images]:
    shape = array_shape(path, key, samples=True)
    # The last materials need no image if only ellipses use them.
    drawn = {config.index_of(ellipse.material) for ellipse in config.ellipses}
    fewest = max(set(range(len(config.materials))) - drawn, default=0) + 1
    # MATLAB users and TIFF files put the materials last.
    for axis in (0, len(shape) - 1) if len(shape) in (3, 4) else ():
        if fewest <= shape[axis] <= len(config.materials):
            return _layers(path, key, axis, config.materials[: shape[axis]])
    if fewest == 1:
        return {config.materials[0]: _single(path, key, config)}
    raise InputError(
        f"'{path}' has shape {shape}, but the materials {list(config.materials)} need "
        f"({len(config.materials)}, rows, columns); set `materials`, or give `source` a file for each"
    )


def _layers(path: Path, key: str | None, axis: int, names: tuple[str, ...]) -> dict[str, _Images]:
    shape = array_shape(path, key, samples=True)
    require_loadable(path, shape)
    whole = cache(lambda: np.moveaxis(read_array(path, key, samples=True), axis, 0))

    def layer(index: int) -> _Images:
        return _array_images(path, shape[:axis] + shape[axis + 1 :], lambda: whole()[index])

    return {name: layer(index) for index, name in enumerate(names)}


def _density(values: Floats, path: Path, config: PhantomConfig) -> Floats:
    if bad := np.count_nonzero(~np.isfinite(values)):
        raise InputError(f"'{path}' has an image with {bad} pixels that are NaN or infinite")
    density = values * config.density_scale
    spread = f"'{path}' has values from {values.min():g} to {values.max():g}"
    # Reconstructions dip a little below zero, and may serve as phantoms.
    if density.min() < -MAX_DENSITY:
        raise InputError(f"{spread}, which are not densities; give CT numbers as one DICOM or NIfTI source")
    if density.max() > MAX_DENSITY and not config.scale_to_unit:
        raise InputError(
            f"{spread}, too high for g/cm³; set `density_scale` to the g/cm³ of one step, or `scale_to_unit`"
        )
    return density
