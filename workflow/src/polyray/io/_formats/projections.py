"""A detector's readings as one lazy array: from arrays, pictures, text, raw binary, or a series of those."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import RawConfig
from polyray.io._formats.arrays import FORMATS, is_array_file, open_array
from polyray.io._formats.dicom import dicom_pixels, is_dicom
from polyray.io._formats.lazy_array import UNNAMED, Index, LazyArray, by_planes, first_bytes, mapped, reading
from polyray.io._formats.pictures import open_png
from polyray.io._formats.tables import parse_table
from polyray.io._formats.text import read_text

_MAX_TEXT_BYTES = 500_000_000
_LABELS = re.compile(r"angle|theta|view|proj|frame|deg", re.IGNORECASE)


@contextmanager
def open_projections(
    files: Path | Sequence[Path], key: str | None = None, raw: RawConfig | None = None
) -> Iterator[LazyArray]:
    """A sequence of files makes the first axis. Only the first is opened until values are read."""
    if not isinstance(files, Path):
        yield _stacked(files, key, raw)
    elif is_array_file(files):
        with open_array(files, key) as array:
            yield array
    elif key is not None:
        raise InputError(f"'{files}' is not a {FORMATS} file, so it has no array '{key}'")
    elif raw is not None:
        yield _raw(files, raw)
    elif _is_bmp(files):
        with reading(files), open_png(files) as entries:
            values = entries[UNNAMED].whole()
        yield LazyArray(values.shape, values.__getitem__)
    elif is_dicom(files):
        yield dicom_pixels(files)
    else:
        refuse_zeiss(files)
        values = _from_text(files)
        yield LazyArray(values.shape, values.__getitem__)


def refuse_zeiss(path: Path) -> None:
    if path.suffix.lower() in (".txrm", ".xrm", ".txm"):
        raise InputError(
            f"'{path}' is in a Zeiss Xradia format, which is not supported. Export the projections as TIFF "
            "with the reference applied, and note the distances, the pixel size and the angles"
        )


def _is_bmp(path: Path) -> bool:
    head = first_bytes(path, 18)
    return head[:2] == b"BM" and head[15:] == bytes(3)


def _stacked(files: Sequence[Path], key: str | None, raw: RawConfig | None) -> LazyArray:
    with open_projections(files[0], key, raw) as first:
        shape = first.shape

    def read_plane(plane: int, index: Index) -> Any:
        with open_projections(files[plane], key, raw) as array:
            if array.shape != shape:
                raise InputError(f"'{files[plane]}' has shape {array.shape}, but '{files[0]}' has {shape}")
            return array.read(index)

    return by_planes((len(files), *shape), read_plane)


def _raw(path: Path, raw: RawConfig) -> LazyArray:
    dtype = np.dtype(raw.dtype).newbyteorder("<" if raw.byte_order == "little" else ">")
    with reading(path):
        size = path.stat().st_size - raw.header_bytes
    unit = abs(math.prod(raw.shape)) * dtype.itemsize
    if size <= 0 or (size % unit if -1 in raw.shape else size != unit):
        raise InputError(
            f"'{path}' has {max(size, 0)} bytes of data, but `raw` with shape {list(raw.shape)} and "
            f"{raw.dtype} needs {'a multiple of ' * (-1 in raw.shape)}{unit}"
        )
    shape = tuple(size // unit if length == -1 else length for length in raw.shape)
    return mapped(path, dtype.str, shape, raw.header_bytes)


def is_text(path: Path) -> bool:
    head = first_bytes(path, 4096)
    # With its zero bytes removed, UTF-16 looks like any other text.
    letters = head.replace(b"\0", b"")
    return 2 * len(letters) >= len(head) - 2 and not re.search(rb"[\x01-\x08\x0e-\x19]", letters[:200])


def ends_in_an_empty_column(path: Path) -> bool:
    """Whether a text sinogram's rows end in a delimiter, which may be a habit or a dead detector."""
    if is_array_file(path) or is_dicom(path) or not is_text(path):
        return False
    rows = [line.rstrip(" ") for line in read_text(path).split("\n") if re.match(r'[\s"]*[-+.,]?\d', line)]
    return len(rows) > 1 and all(row.endswith((",", ";", "\t", '""')) for row in rows[1:])


def _from_text(path: Path) -> Floats:
    if not is_text(path):
        raise InputError(
            f"'{path}' is not a BMP, DICOM, {FORMATS} file, nor text. If it is raw binary, describe it "
            "beside `file`, as in `raw: {dtype: float32, shape: [views, detectors]}` with numbers for the "
            "lengths"
        )
    if path.stat().st_size > _MAX_TEXT_BYTES:
        raise InputError(f"'{path}' is too large for a text file; save it as NumPy, TIFF or HDF5")
    text = read_text(path)
    values, headings = _plain_table(text) or _any_table(text, path)
    first, last = (headings[0], headings[-1]) if headings else ("", "")
    if any(headings) and (not first or (_LABELS.search(first) and not _LABELS.search(last))):
        values = values[:, 1:]
    # Drop the column and row numbers that pandas, R and spreadsheets add. Real readings never run 0, 1, 2,
    # ...
    if _counts_up(values[0]) and len(values) > 1:
        values = values[1:]
    if _counts_up(values[:, 0]) and values.shape[1] > 1:
        values = values[:, 1:]
    return values


def _plain_table(text: str) -> tuple[Floats, Sequence[str]] | None:
    """The fast path, for decimal points and at most one line of headings. It accepts empty cells."""
    if 0 < 4 * len(re.findall(r"\t\t\S", text)) <= text.count("\t"):
        with suppress(InputError):  # A few doubled tabs are empty cells, unless they only align the columns.
            return _any_table(text, Path())
    if "." in text and "\t" in text and not re.search(r"\.(?!\d{3}\b)", text):
        return None  # The points could be thousands separators.
    delimiter = "," if "," in text else None
    first, _, rest = text.partition("\n")
    headings = first.split(delimiter)
    if not all(re.match(r"(?!nan$|inf$)[^\W\d]", name.strip(' "'), re.IGNORECASE) for name in headings):
        headings, rest = [], text
    try:
        numbers = StringIO(re.sub(",(?=,)", ",nan", rest.strip()) or "none")
        values = np.loadtxt(numbers, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    # What looks like two columns could be one column with decimal commas.
    return (values, headings) if values.shape[1] > 2 and len(headings) in (0, values.shape[1]) else None


def _any_table(text: str, path: Path) -> tuple[Floats, Sequence[str]]:
    table = parse_table(text, path)
    corner, *others = table.headings
    is_numeric = all(re.fullmatch(r"[-+.,\d]+([eE][-+]?\d+)?", name) for name in others)
    if others and is_numeric and not corner and not _counts_up(table.values[:, 0]):
        raise InputError(f"'{path}': the first row lacks its first value. If it holds headings, remove it")
    # An empty column among the readings is a dead detector. One after the first only sets off the labels.
    gaps = np.repeat(np.arange(2, len(table.places)), np.diff(table.places)[1:] - 1)
    is_spacing = 3 * len(gaps) > len(table.places)
    return table.values if is_spacing else np.insert(table.values, gaps, np.nan, axis=1), table.headings


def _counts_up(line: Floats) -> bool:
    return len(line) > 3 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())
