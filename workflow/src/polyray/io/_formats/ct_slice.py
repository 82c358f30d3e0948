"""CT slices in radiological orientation, whatever file they come from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError
from polyray.phantoms._internal import AIR_HU

_LOWEST_AIR_HU = -1100
# Tells HU from g/cm³: every CT image has values further from 0 than this, and no density exceeds it.
_NOISE_HU = 23

# Patient coordinates are DICOM's: towards the left, the back and the head. For sagittal, coronal and axial
# planes, the directions that point down and right on the screen.
_SCREEN = np.array([[[0, 0, -1], [0, 1, 0]], [[0, 0, -1], [1, 0, 0]], [[0, 1, 0], [1, 0, 0]]])


@dataclass(frozen=True)
class CtSlice:
    """A slice whose header has been read. `spacing_cm` is (between rows, between columns), if known."""

    path: Path
    shape: tuple[int, int]
    spacing_cm: tuple[float, float] | None
    read: Callable[[], Floats]  # NaN where the file has no data
    states_hu: bool = False

    def read_hu(self, offset: float | None = None) -> Floats:
        """The CT numbers plus `offset`. Without one, values of unstated unit are checked to look like HU."""
        values = self.read()
        if offset is None and not self.states_hu:
            _require_hu(values[~np.isnan(values)], self.path)
        return np.nan_to_num(values + (offset or 0.0), nan=AIR_HU)


@dataclass(frozen=True)
class CtVolume:
    """Slices in their counting order, and their positions along the viewing direction, if known."""

    slices: Sequence[CtSlice]
    positions_cm: Floats | None


def radiological(stored: CtSlice, directions: Floats) -> CtSlice:
    """Flip and transpose a slice whose two axes run along `directions` (2, 3) in the patient."""
    agreement = directions @ _SCREEN[np.abs(np.cross(*directions)).argmax()].T
    swap = abs(agreement[0, 1] * agreement[1, 0]) > abs(agreement[0, 0] * agreement[1, 1])
    first, second = (1, 0) if swap else (0, 1)
    flips = tuple(axis for axis, source in enumerate((first, second)) if agreement[source, axis] < 0)
    spacing = stored.spacing_cm
    return replace(
        stored,
        shape=(stored.shape[first], stored.shape[second]),
        spacing_cm=spacing and (spacing[first], spacing[second]),
        read=lambda: np.ascontiguousarray(np.flip(stored.read().transpose(first, second), flips)),
    )


def viewing_direction(directions: Floats) -> Floats:
    """The normal that points from a radiological image to its viewer: with x right and y up, it is z."""
    normal = np.cross(*directions)
    return normal * np.sign(normal @ np.cross(*_SCREEN[np.abs(normal).argmax()]))


def stacking_direction(directions: Floats) -> Floats:
    """The normal along which slices are counted: towards the head, the back or the left."""
    normal = np.cross(*directions)
    return normal * np.sign(normal[np.abs(normal).argmax()])


def chosen_slice(index: int | None, count: int, path: Path) -> int:
    if index is None:
        return count // 2
    if not 0 <= index < count:
        slices = "only slice 0" if count == 1 else f"slices 0 to {count - 1}"
        raise InputError(f"'{path}' has {slices}, so there is no slice {index}")
    return index


def _require_hu(values: Floats, path: Path) -> None:
    """Check for air near -1000 HU and soft tissue near 0, ignoring padding at lower values."""
    scanned = values[values > _LOWEST_AIR_HU]
    if not scanned.size:
        return
    spread = f"'{path}' has values from {values.min():g} to {values.max():g}"
    if values.min() > -_NOISE_HU and values.max() < _NOISE_HU:
        raise InputError(
            f"{spread}, which are no CT numbers. If they are densities, name their material, as in "
            f"`source: {{water: {path.name}}}`; if they are HU after all, set `hu_offset: 0`"
        )
    has_air = np.mean(scanned < -200) > 0.02
    like_tissue = np.count_nonzero(np.abs(scanned - 1025) < 150)
    is_shifted = not has_air and like_tissue > max(0.01 * scanned.size, np.count_nonzero(scanned > 500) / 2)
    if values.min() >= 0 or is_shifted:
        raise InputError(
            f"{spread} and no air at -1000 HU: it may be an MR image, a label map, or a CT image that was "
            "not rescaled. For HU + 1024, set `hu_offset: -1024`; if they are HU, set `hu_offset: 0`"
        )
