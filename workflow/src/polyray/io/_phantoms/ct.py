"""Phantoms from CT images."""

from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError, Mask
from polyray._config import PhantomConfig, SplitConfig
from polyray.io._formats.ct_slice import AIR_HU, CtSlice, CtVolume, chosen_slice
from polyray.io._formats.dicom import open_dicom, open_dicom_volume
from polyray.io._formats.nifti import open_nifti_volume
from polyray.io._phantoms.source import Source, Stack, require_loadable, split_basis
from polyray.phantoms._internal import body_mask, bounding_box


def split_hu(hu: Floats, split: SplitConfig) -> tuple[Floats, Floats]:
    """Densities of soft tissue and bone. Both are continuous and piecewise linear in the CT number."""
    relative = 1 + np.maximum(hu, AIR_HU) / 1000
    soft_end, bone_start = 1 + split.soft_hu / 1000, 1 + split.bone_hu / 1000
    bone_share = np.clip((relative - soft_end) / (bone_start - soft_end), 0, 1)
    soft = (1 - bone_share) * np.minimum(relative, soft_end)
    return soft, bone_share * split.bone_density * np.maximum(relative / bone_start, 1)


def without_padding(hu: Floats) -> Floats:
    """Turn a constant that fills the outside of the scan circle into air, whatever its value."""
    rows, columns = (np.linspace(-1, 1, side) for side in hu.shape)
    radius = np.hypot(rows[:, None], columns)
    padded = hu == hu[0, 0]
    rim = padded[(radius > 0.85) & (radius < 0.95)]
    if rim.size and rim.mean() < 0.5 and padded[radius > 1.05].all():
        return np.where(padded & (radius > 0.95), AIR_HU, hu)
    return hu


def abdomen_file() -> Path:
    """Pancreas-CT (Roth et al., doi:10.7937/K9/TCIA.2016.tNB1kqBU, CC BY 3.0), as pydicom-data ships it."""
    # pydicom's own look-up would download the file if the package were missing.
    package = find_spec("data_store")
    for folder in (package and package.submodule_search_locations) or ():
        if (file := Path(folder, "data", "explicit_VR-UN.dcm")).is_file():
            return file
    raise InputError("the phantom 'abdomen' needs the package pydicom-data: pip install pydicom-data")


def abdomen(config: PhantomConfig) -> Source:
    return _from_slice(open_dicom(abdomen_file()), config)


def dicom(config: PhantomConfig) -> Source:
    path = Path(str(config.source))
    if isinstance(config.key, dict):
        raise InputError(f"for the DICOM source '{path}', `key` is one series number or UID")
    if config.slices is None:
        return _from_slice(open_dicom(path, config.slice, config.key), config)
    return _from_volume(open_dicom_volume(path, config.key), config)


def nifti(config: PhantomConfig) -> Source:
    path = Path(str(config.source))
    config.refuse_keys(f"the NIfTI file '{path}'", "key")
    volume = open_nifti_volume(path, at_once=config.slices is not None)
    if config.slices is not None:
        require_loadable(path, (len(volume.slices), *volume.slices[0].shape))
    return _from_volume(volume, config)


def _from_slice(image: CtSlice, config: PhantomConfig) -> Source:
    return _from_volume(CtVolume([image], None), config.model_copy(update={"slice": None}))


def _from_volume(volume: CtVolume, config: PhantomConfig) -> Source:
    path, first = Path(str(config.source)), volume.slices[0]
    config.refuse_keys(f"the CT image '{path}'", "density_scale")
    config.split_indices()  # So that wrong names show before any job starts.
    require_loadable(first.path, first.shape)
    if first.spacing_cm is None and config.width_cm is None:
        raise InputError(f"'{path}' does not give its pixel spacing; set `width_cm`")
    if len(volume.slices) > 1 and (volume.positions_cm is None or first.spacing_cm is None):
        raise InputError(f"'{path}' does not give the size of its voxels, so it makes no volume")
    positions = np.zeros(1) if volume.positions_cm is None else volume.positions_cm
    whole = Stack(path, first.shape, first.spacing_cm or (1.0, 1.0), positions)
    middle = chosen_slice(config.slice, len(volume.slices), path)

    def hu(index: int) -> Floats:
        # The units are checked on one slice only, since the outer slices may be empty.
        offset = config.hu_offset if index == middle else config.hu_offset or 0.0
        return without_padding(volume.slices[index].read_hu(offset))

    @cache
    def body(index: int) -> Mask:
        return body_mask(hu(index), whole.spacing)

    def render(pixels: int) -> tuple[Floats, float]:
        stack, box, margin = whole, (slice(None), slice(None)), 0
        if config.remove_couch or config.crop_to_body:
            used = np.flatnonzero(whole.shares(config, pixels).any(axis=0))
            shadow = np.logical_or.reduce([body(int(index)) for index in used])
            if not shadow.any():
                raise InputError(f"found no body in '{path}' for `remove_couch` or `crop_to_body`")
            if config.crop_to_body:
                box, margin = bounding_box(shadow)
                stack = replace(whole, shape=tuple(side + 2 * margin for side in shadow[box].shape))

        def densities(index: int) -> Floats:
            kept = np.where(body(index), hu(index), AIR_HU) if config.remove_couch else hu(index)
            # The split is not linear, so it comes first: each material's mass is then the same at every size.
            parts = split_hu(np.pad(kept[box], margin, constant_values=AIR_HU), config.split)
            return split_basis(config, parts)

        return stack.fitted(densities, config, pixels)

    return whole.source(config, render)
