"""A list of view angles, or of other numbers by view, from an array file or from text."""

import re
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError
from polyray.io._formats.arrays import is_array_file, read_array
from polyray.io._formats.tables import read_table
from polyray.io._formats.text import read_text

_NIKON_LINE = re.compile(r"\s*(\d+)(?:\s*[:;]\s*|\s+)([-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)(\s|;|$)")


def read_angles(path: Path, key: str | None, what: str = "angle") -> Floats:
    if is_array_file(path):
        array = read_array(path, key)
    elif key is None and what == "angle" and path.name.lower().endswith((".ang", "_ctdata.txt")):
        array = _from_nikon(path)
    else:
        array = _from_text(path, key)
    if array.size != max(array.shape, default=1):
        raise InputError(
            f"'{path}' holds numbers of shape {array.shape}, not one {what} per view; choose an array, or a "
            "column by its heading, with `key`"
        )
    if not np.isfinite(array).all():
        raise InputError(f"'{path}' has no {what} for view {np.argmin(np.isfinite(array))}")
    return array.ravel()


def _from_nikon(path: Path) -> Floats:
    """Below some headings, each line has a view's number and then its angle."""
    lines = [(number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    headings = [index for index, (_, line) in enumerate(lines) if re.search(r"[A-Za-z]{4}", line)]
    if not any(_NIKON_LINE.match(line) for _, line in lines):
        return _from_text(path, None)
    angles: dict[int, float] = {}
    for number, line in lines[max(headings, default=-1) + 1 :]:
        found = _NIKON_LINE.match(line)
        if not found or (angles and int(found[1]) != next(reversed(angles)) + 1):
            raise InputError(f"'{path}', line {number}: expected the next view's number and its angle")
        angles[int(found[1])] = float(found[2].replace(",", "."))
    if not angles:
        raise InputError(f"'{path}' lists no angles")
    return np.array(list(angles.values()))


def _from_text(path: Path, heading: str | None) -> Floats:
    if heading is not None:
        table = read_table(path)
        return table.values[:, table.column(heading)]
    try:
        # As one column first, so that a comma is a decimal mark.
        angles = read_table(path, columns=1).values
    except InputError:
        return read_table(path).values
    if len(angles) > 2 and np.array_equal(np.floor(angles[:, 0] - angles[0, 0] // 1), range(len(angles))):
        _refuse_numbered_rows(path, angles[:, 0])
    return angles


def _refuse_numbered_rows(path: Path, angles: Floats) -> None:
    """`3,6` may be 3.6°, or view 3 at 6°. Real angles that rise by a degree are evenly spaced."""
    if np.ptp(np.diff(angles)) > 0.5:
        raise InputError(f"'{path}' seems to have view numbers beside its angles; choose a column with `key`")
