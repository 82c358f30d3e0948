"""CT slices from DICOM files, multi-frame files and series folders; and projections."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, Mask
from polyray.io._formats.ct_slice import (
    CtSlice,
    CtVolume,
    chosen_slice,
    radiological,
    stacking_direction,
    viewing_direction,
)
from polyray.io._formats.lazy_array import LazyArray, by_planes, first_bytes, loaded_once, reading

_AXIAL = (1, 0, 0, 0, 1, 0)
_SAME_POSITION_MM = 1e-4
# Where an enhanced file keeps what a plain one has at its top level.
_FUNCTIONAL_GROUPS = {
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "ImagePositionPatient": "PlanePositionSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleType": "PixelValueTransformationSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "SpacingBetweenSlices": "PixelMeasuresSequence",
}


@dataclass(frozen=True)
class _Frame:
    path: Path
    header: Any
    index: int

    def get(self, keyword: str) -> Any:
        """A value from the frame's own functional group, the shared one or the top level; None if empty."""
        groups = [
            *(self.header.get("PerFrameFunctionalGroupsSequence") or [])[self.index : self.index + 1],
            *(self.header.get("SharedFunctionalGroupsSequence") or []),
        ]
        items = [item for group in groups for item in group.get(_FUNCTIONAL_GROUPS[keyword]) or []]
        values = (item.get(keyword) for item in [*items, self.header])
        return next((value for value in values if value is not None and value != ""), None)

    @property
    def directions(self) -> Floats:
        """The directions in the patient in which the row index and the column index grow."""
        cosines = np.array(self.get("ImageOrientationPatient") or _AXIAL, dtype=np.float64)
        if cosines.shape != (6,) or not np.linalg.norm(np.cross(cosines[:3], cosines[3:])) > 0.5:
            raise InputError(f"'{self.path}' has an impossible ImageOrientationPatient, {cosines.tolist()}")
        return cosines.reshape(2, 3)[::-1]

    @property
    def spacing_cm(self) -> tuple[float, float] | None:
        spacing = np.array(self.get("PixelSpacing") or (), dtype=np.float64) / 10
        is_usable = spacing.shape == (2,) and np.isfinite(spacing).all() and spacing.min() > 0
        return (float(spacing[0]), float(spacing[1])) if is_usable else None


def is_dicom(path: Path) -> bool:
    """Whether this is a folder, or a file that starts like DICOM with or without its preamble."""
    if path.is_dir():
        return True
    head = first_bytes(path, 132)
    return head[128:] == b"DICM" or (head[:2] in (b"\x02\0", b"\x08\0") and head[3:4] == b"\0")


def open_dicom(path: Path, index: int | None = None, series: str | None = None) -> CtSlice:
    """A slice, counted from the feet. `series` is a series number or UID."""
    with _quietly_reading(path):
        frames = _frames(path, series)
        return _slice(frames[chosen_slice(index, len(frames), path)], read_dicom)


def open_dicom_volume(path: Path, series: str | None = None) -> CtVolume:
    # The frames of one file follow each other, so it is read once.
    read = lru_cache(maxsize=1)(read_dicom)
    with _quietly_reading(path):
        frames = _frames(path, series)
        slices = [_slice(frame, read) for frame in frames]
        positions_mm = _positions_mm(frames)
    first = slices[0]
    for other in slices:
        if other.shape != first.shape or not np.allclose(other.spacing_cm or 0, first.spacing_cm or 0):
            raise InputError(f"'{other.path}' and '{first.path}' differ in size, so they make no volume")
    return CtVolume(slices, None if positions_mm is None else positions_mm / 10)


def dicom_pixels(path: Path) -> LazyArray:
    """Any grey picture or stack of frames, rescaled as its tags say but not turned."""
    with _quietly_reading(path):
        header = read_dicom(path, header_only=True)
        if "Rows" not in header or (header.get("SamplesPerPixel") or 1) != 1:
            raise InputError(f"'{path}' holds no greyscale picture, or is cut short")
        frames, shape = int(header.get("NumberOfFrames") or 1), (header.Rows, header.Columns)
    read = lru_cache(maxsize=1)(read_dicom)
    if frames == 1:
        return loaded_once(shape, lambda: _values(_Frame(path, header, 0), read))
    return by_planes((frames, *shape), lambda frame, index: _values(_Frame(path, header, frame), read)[index])


def _frames(path: Path, series: str | None) -> list[_Frame]:
    headers = _folder_headers(path) if path.is_dir() else {path: read_dicom(path, header_only=True)}
    frames = []
    for file, header in _one_series(headers, path, series).items():
        _require_ct(header, file)
        if (count := int(header.get("NumberOfFrames") or 1)) > file.stat().st_size:
            raise InputError(f"'{file}' is damaged: it is too short for the {count} frames that it announces")
        frames += [_Frame(file, header, frame) for frame in range(count)]
    return _in_order(frames, path)


def _slice(frame: _Frame, read: Callable[[Path], Any]) -> CtSlice:
    units = str(frame.get("RescaleType") or "HU").upper()
    # Iodine, atomic-number and perfusion maps also have the modality CT. The type US ("unspecified") is taken
    # literally only in enhanced files.
    is_vague = units == "US" and "PerFrameFunctionalGroupsSequence" not in frame.header
    if not (is_vague or units.startswith(("HU", "HOUNSFIELD"))):
        raise InputError(f"'{frame.path}' holds values in '{units}', not Hounsfield units")
    states_hu = bool(frame.get("RescaleIntercept")) or frame.get("RescaleType") == "HU"
    shape = (frame.header.Rows, frame.header.Columns)
    stored = CtSlice(frame.path, shape, frame.spacing_cm, lambda: _values(frame, read), states_hu)
    return radiological(stored, frame.directions)


def _positions_mm(frames: list[_Frame]) -> Floats | None:
    """Along the viewing direction: from the slices' positions, or else from their stated spacing."""
    first, normal = frames[0], viewing_direction(frames[0].directions)
    corners = [frame.get("ImagePositionPatient") for frame in frames]
    if all(corner is not None for corner in corners):
        positions = np.array(corners, dtype=np.float64) @ normal
        if np.abs(np.diff(positions)).min(initial=1) >= _SAME_POSITION_MM:
            return positions
    step = abs(float(first.get("SpacingBetweenSlices") or first.get("SliceThickness") or 0))
    return step * np.arange(len(frames)) * (stacking_direction(first.directions) @ normal) if step else None


@contextmanager
def _quietly_reading(path: Path) -> Iterator[None]:
    # Real files break the standard in many tags that are of no concern here.
    with reading(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def read_dicom(path: Path, header_only: bool = False) -> Any:
    import pydicom

    with reading(path):
        return pydicom.dcmread(path, stop_before_pixels=header_only, force=True)


def _folder_headers(folder: Path) -> dict[Path, Any]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    headers = {
        file: read_dicom(file, header_only=True) for file in entries if file.is_file() and is_dicom(file)
    }
    for file, header in headers.items():
        # Skipping a cut-off slice would shift the numbers of all those after it.
        if "Rows" not in header and "CT Image" in _kind(header):
            raise InputError(f"'{file}' is damaged: it is marked as a CT image but holds none")
    images = {file: header for file, header in headers.items() if "Rows" in header}
    if not images:
        inner = [entry.name for entry in entries if entry.is_dir()]
        hint = f"; name the series' own folder, perhaps one of {inner[:10]}" if inner else ""
        raise InputError(f"the folder '{folder}' holds no DICOM image{hint}")
    slices = {file: header for file, header in images.items() if _why_not_ct(header) is None}
    if not slices:
        file, header = next(iter(images.items()))
        _require_ct(header, file)
    return slices


def _kind(header: Any) -> str:
    uid = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
    return getattr(uid, "name", "")


def _why_not_ct(header: Any) -> str | None:
    modality = header.get("Modality") or ("CT" if "CT Image" in _kind(header) else "unknown")
    if "Rows" not in header:
        return "holds no image, or is cut short"
    if modality != "CT":
        return f"has the modality {modality}, but a phantom needs a CT image in Hounsfield units"
    if "LOCALIZER" in (header.get("ImageType") or ()):
        return "is a scout view, not a CT slice"
    has_palette = header.get("PhotometricInterpretation") == "PALETTE COLOR"
    if (header.get("SamplesPerPixel") or 1) != 1 or has_palette:
        return "is a colour picture, not a CT slice in Hounsfield units"
    return None


def _require_ct(header: Any, path: Path) -> None:
    if reason := _why_not_ct(header):
        raise InputError(f"'{path}' {reason}")


def _one_series(headers: dict[Path, Any], path: Path, wanted: str | None) -> dict[Path, Any]:
    groups: dict[tuple[str, str], dict[Path, Any]] = defaultdict(dict)
    for file, header in headers.items():
        groups[str(header.get("SeriesNumber")), str(header.get("SeriesInstanceUID"))][file] = header
    matches = [files for names, files in groups.items() if wanted is None or wanted in names]
    if len(matches) == 1:
        return matches[0]
    listing = "; ".join(
        f"number {number}, UID {uid} ({len(files)} files, such as '{next(iter(files)).name}')"
        for (number, uid), files in groups.items()
    )
    problem = f"holds {len(matches)} series" if matches else f"has no series '{wanted}'"
    raise InputError(f"'{path}' {problem}; name one file, or set `key` to a number or UID: {listing}")


def _in_order(frames: list[_Frame], path: Path) -> list[_Frame]:
    if len(frames) == 1:
        return frames
    positions = [frame.get("ImagePositionPatient") for frame in frames]
    is_one_file = frames[0].path == frames[-1].path
    if is_one_file and "PerFrameFunctionalGroupsSequence" not in frames[0].header:
        return frames
    if all(position is not None for position in positions):
        normal = stacking_direction(frames[0].directions)
        if any(abs(stacking_direction(frame.directions) @ normal) < 0.99 for frame in frames):
            raise InputError(f"the slices in '{path}' are not parallel; name one file")
        places = np.array(positions, dtype=np.float64) @ normal
    elif is_one_file:
        return frames
    else:
        places = np.array([float(frame.header.get("InstanceNumber") or 0) for frame in frames])
    order = np.argsort(places)
    if (ties := np.flatnonzero(np.diff(places[order]) < _SAME_POSITION_MM)).size:
        one, other = (frames[index].path.name for index in order[ties[0] : ties[0] + 2])
        raise InputError(
            f"'{path}' has two slices at one position (in '{one}' and '{other}'), so their order is "
            "ambiguous; name a file with one slice"
        )
    return [frames[index] for index in order]


def _values(frame: _Frame, read: Callable[[Path], Any]) -> Floats:
    from pydicom import pixels, uid

    with _quietly_reading(frame.path):
        dataset = read(frame.path)
        if "PixelData" not in dataset:
            raise InputError(f"'{frame.path}' has no pixel data; it may be cut short")
        if "TransferSyntaxUID" not in dataset.file_meta:
            is_implicit = dataset.original_encoding[0]
            syntax = uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
            dataset.file_meta.TransferSyntaxUID = syntax
        stored = pixels.pixel_array(dataset, index=frame.index)
        slope, intercept = frame.get("RescaleSlope"), frame.get("RescaleIntercept")
        if dataset.get("ModalityLUTSequence"):
            hu = pixels.apply_modality_lut(stored, dataset).astype(np.float64)
        else:
            hu = stored.astype(np.float64) * float(1 if slope is None else slope) + float(intercept or 0)
        if slope == 0 or not np.isfinite(hu).all():
            raise InputError(f"'{frame.path}' has an unusable rescale: slope {slope}, intercept {intercept}")
        return np.where(_is_padding(stored, dataset), np.nan, hu)


def _is_padding(stored: Any, dataset: Any) -> Mask:
    tags = (dataset.get("PixelPaddingValue"), dataset.get("PixelPaddingRangeLimit"))
    # Writers mix up the signed and the unsigned form of these tags, so compare their bit patterns.
    ends = np.array([tag for tag in tags if isinstance(tag, int)], dtype=np.int64)
    ends = ends.astype(np.int16 if dataset.PixelRepresentation else np.uint16)
    return (stored >= ends.min()) & (stored <= ends.max()) if ends.size else np.zeros(stored.shape, bool)
