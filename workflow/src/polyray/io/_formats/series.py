"""A folder or a pattern that stands for a series of files."""

import glob
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise, takewhile
from pathlib import Path
from statistics import median

from polyray._common import InputError
from polyray.io._formats.dicom import is_dicom
from polyray.io._formats.named_array import NamedArray

_PICTURES = (".tif", ".tiff", ".png")
# The suffixes of a folder's files that are taken, in order of preference.
_KINDS = (_PICTURES, (".npy", ".npz", ".h5", ".hdf5", ".mat"), (".raw", ".bin", ".dat", ".img"), (".csv",))
_DICOM_SUFFIX = re.compile(r"\.dcm|\.dicom|\.ima|(\.\d+)?", re.IGNORECASE)
_SHORTEST_SERIES = 8
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")


def is_pattern(path: Path) -> bool:
    return not isinstance(path, NamedArray) and glob.has_magic(str(path)) and not path.exists()


def is_series(path: Path) -> bool:
    """Whether the path stands for several files."""
    return is_pattern(path) or path.is_dir()


def matches(pattern: Path) -> list[Path]:
    """The files that match a pattern. Existing folders in it are taken literally, even with brackets."""
    folder = next(parent for parent in pattern.parents if parent.is_dir())
    found = folder.glob(str(pattern.relative_to(folder)))
    return [path for path in found if path.is_file() and not path.name.startswith(".")]


def series_files(path: Path) -> list[Path]:
    """A pattern's files, or the numbered files of a folder, in natural order."""
    if not path.is_dir():
        return in_natural_order(matches(path))
    groups = numbered_series(folder_files(path))
    if not groups:
        raise InputError(f"the folder '{path}' holds no TIFF, PNG, BMP, DICOM or array files")
    if len(groups) > 1 and len(groups[0]) > 1:
        kinds = ", ".join(f"{len(files)} like '{files[0].name}'" for files in groups[:4])
        raise InputError(
            f"the folder '{path}' holds files of several kinds: {kinds}. Choose with a pattern, such as "
            f"'{path / series_pattern(groups[0])}'"
        )
    return in_natural_order(file for files in groups for file in files)


def folder_files(folder: Path, stems: re.Pattern[str] | None = None) -> list[Path]:
    """A folder's pictures or, if it has none, its other files of numbers. Hidden files are left out."""
    files = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    files = [path for path in files if stems is None or stems.fullmatch(path.stem)]
    by_kind = ([path for path in files if path.suffix.lower() in suffixes] for suffixes in _KINDS)
    usual = next(filter(None, by_kind), [])
    # Scanners also save their slices as BMP and DICOM, so those count only beside no other series.
    if len(usual) >= _SHORTEST_SERIES:
        return usual
    bitmaps = [path for path in files if path.suffix.lower() == ".bmp"]
    dicom = [path for path in files if _DICOM_SUFFIX.fullmatch(path.suffix) and path.name != "DICOMDIR"]
    return max(usual, bitmaps, list(filter(is_dicom, dicom)), key=len)


def numbered_series(files: Iterable[Path]) -> list[list[Path]]:
    """The files whose names differ only in their numbers, longest series first."""
    groups: dict[tuple[str, str], list[Path]] = {}
    for path in sorted(files):
        stem, suffix = (path.name, "") if path.suffix[1:].isdigit() else (path.stem, path.suffix)
        groups.setdefault((_NUMBER.sub("#", stem), suffix.lower()[:4]), []).append(path)
    return sorted(map(in_natural_order, groups.values()), key=len, reverse=True)


def series_pattern(files: Sequence[Path]) -> str:
    """A pattern for the names of these files that matches no other file in their folder, if there is one."""
    start, middles, end = _split([path.name for path in files])
    # Keep digits that all names share, as in SkyScan's prefixes: they may distinguish this series from
    # another.
    digits = _common_start(middles)
    start, end = glob.escape(start), glob.escape(end)
    patterns = [f"{start}{middle}{end}" for middle in ("*", "[0-9]*", "*[0-9]", "[0-9]*[0-9]")]
    patterns += [
        start + fixed + "[0-9]" * (len(middles[0]) - len(fixed)) + end for fixed in ("", glob.escape(digits))
    ]
    return next((one for one in patterns if set(matches(files[0].parent / one)) == set(files)), patterns[0])


def in_natural_order(files: Iterable[Path]) -> list[Path]:
    """2 before 10 and, where the names differ in one number, also -5 before 0.25 before 0.5."""
    from natsort import natsorted, ns

    ordered = natsorted(files, key=lambda path: (str(path.with_suffix("")), path.suffix), alg=ns.IGNORECASE)
    numbers = file_numbers(ordered)
    return ordered if numbers is None else [path for _, path in sorted(zip(numbers, ordered, strict=True))]


def file_numbers(files: Sequence[Path]) -> list[float] | None:
    """The number in which the names differ, if that is all."""
    _, middles, _ = _split([str(path) for path in files])
    if not all(map(_NUMBER.fullmatch, middles)):
        return None
    return [float(middle.replace(",", ".")) for middle in middles]


def first_gap(files: Sequence[Path]) -> tuple[Path, Path] | None:
    """Two neighbours between which the numbering skips or repeats."""
    steps = [high - low for low, high in pairwise(file_numbers(files) or [])]
    usual = median(steps or [0])
    uneven = (index for index, step in enumerate(steps) if abs(step - usual) > 0.6 * usual)
    return next(((files[index], files[index + 1]) for index in uneven), None)


def _split(names: Sequence[str]) -> tuple[str, list[str], str]:
    """The common start, what differs, and the common end, without cutting through a number."""
    start = _common_start(names).rstrip("0123456789")
    end = _common_start([name[len(start) :][::-1] for name in names])[::-1].lstrip("0123456789")
    return start, [name[len(start) : len(name) - len(end)] for name in names], end


def _common_start(names: Sequence[str]) -> str:
    pairs = zip(min(names), max(names), strict=False)
    return "".join(letter for letter, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
