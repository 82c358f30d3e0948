"""Tables of numbers as spreadsheets, scripts and people write them, in any locale."""

import csv
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError, near_match
from polyray.io._formats.arrays import read_array
from polyray.io._formats.text import read_text

# A spreadsheet's error values, such as #N/A and #REF!, are damaged cells and not comments.
_COMMENT = re.compile(r"[\s\"]*(#(?!N/[AV]\b|[A-Z/0]+[!?])|%|//|!)")
_RULE = re.compile(r"[\s|:+]*[-=_*]{3}[-=_*\s|:+,;]*")
_TRAILING_COMMENT = re.compile(r"\s+(#\s|%\s|//).*")
_NOTE = re.compile(r'(?<=[,;\t]) *"?(?![eEdD][-+]?\d)[^\W\d_].*')
_EXPONENT = r"([eEdD][-+]?\d+)?%?"
_NUMBER_LIKE = re.compile(rf"[-+]?(?=[.,]?\d)(\d|[.,']| (?=\d{{3}}(?!\d)))+{_EXPONENT}")
_NUMBERS_ONLY = re.compile(r"(?=.*\d)[-+\d\s.,;|'\"%eEdD]+")
_TOTAL = re.compile(r"\W*(total|sum|summe)\b", re.IGNORECASE)
_ROW_NAME = re.compile(r'\s*"\d+"[^"]+')
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|-+|#.*", re.IGNORECASE)
# A single cell that starts like a number but is no date, or a number after a stray symbol, O, l or I.
_MISTYPED = re.compile(r"(?!\d+[-/]\d+[-/]\d)[-+]*[.,]?\d.*|[-+]?([OolI]|[^\w\s])[-+.,]*\d[\d.,]*")
# Number patterns by decimal separator. The other separator, spaces and apostrophes may only group thousands.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{other}\d\d)*([{other}' ]\d{{3}})+)(\{mark}\d*)?{_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": ""}
)


@dataclass(frozen=True)
class Table:
    """Finite numbers, with the text above them."""

    path: Path
    values: Floats  # (rows, columns)
    headings: tuple[str, ...]  # one per column; empty where the file has none that fit
    preamble: tuple[str, ...] = ()  # every line above the numbers
    places: tuple[int, ...] = ()  # of the columns in the text, whose empty ones are left out

    def column(self, heading: str) -> int:
        """The index of the column under this heading."""
        found = [index for index, name in enumerate(self.headings) if name.casefold() == heading.casefold()]
        if len(found) != 1:
            names = [name for name in self.headings if name]
            hint = f"{near_match(heading, names)} Its headings: {', '.join(names[:20]) or 'none'}"
            raise InputError(f"'{self.path}' has {len(found) or 'no'} columns headed '{heading}'.{hint}")
        return found[0]


def array_table(path: Path, key: str | None = None) -> Table:
    """An array file of one or two axes, with no headings."""
    values = read_array(path, key)
    if values.ndim > 2:
        raise InputError(f"'{path}' holds an array of shape {values.shape}, not a table")
    if not np.isfinite(values).all():
        raise InputError(f"'{path}' has values that are NaN or infinite")
    # MATLAB has no one-dimensional arrays.
    values = values.reshape(-1, 1) if values.size == max(values.shape, default=1) else values
    return Table(path, values, ("",) * values.shape[1])


def read_table(path: Path, columns: int | None = None) -> Table:
    """Read a text table. Pass `columns=1` for a list of numbers, so that `0,5` on a line is one half."""
    return parse_table(read_text(path), path, columns)


def parse_table(text: str, path: Path, columns: int | None = None) -> Table:
    """Find the numbers below any title and headings. No row among them is ever skipped silently."""
    lines = text.translate(_TYPOGRAPHY).split("\n")
    content = _content(lines)
    without_notes = (_NOTE.sub("", line) for line in content.values())
    delimiter = _delimiter([line for line in without_notes if _NUMBERS_ONLY.fullmatch(line)], columns)
    rows = {number: _cells(line, delimiter) for number, line in content.items()}
    rows = _body(rows if delimiter == " " else _without_notes(rows, columns or 2), delimiter, path)
    preamble = tuple(line for line in lines[: min(rows) - 1] if re.search(r"[^\W_]", line))

    width = max(map(len, rows.values()))
    padded = {number: cells + [""] * (width - len(cells)) for number, cells in rows.items()}
    used = [index for index in range(width) if any(cells[index] for cells in padded.values())]
    for number, cells in padded.items():
        if not all(cells[index] for index in used):
            raise InputError(
                f"'{path}', line {number}: only {sum(map(bool, cells))} of {len(used)} columns are filled"
            )
    values = _numbers({number: [cells[i] for i in used] for number, cells in padded.items()}, delimiter, path)
    headings = _headings(preamble, delimiter, used)
    # R puts its row names in quotes and its numbers in none, and `write.table` gives the names no heading.
    named = len(used) > 1 and all(_ROW_NAME.fullmatch(content[number]) for number in rows)
    if named and preamble and len(cells := _cells(preamble[-1], delimiter)) == len(used) - 1:
        headings = ("", *cells)
    if _starts_with_row_numbers(values, headings, named):
        values, headings, used = values[:, 1:], headings[1:], used[1:]
    if columns is not None and values.shape[1] != columns:
        raise InputError(f"'{path}' has {values.shape[1]} columns, but needs {columns}")
    return Table(path, values, headings, preamble, tuple(used))


def _content(lines: list[str]) -> dict[int, str]:
    """The lines that hold anything but comments and rules, by their number."""
    return {
        number: _TRAILING_COMMENT.sub("", line)
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line) and not _RULE.fullmatch(line)
    }


def _starts_with_row_numbers(values: Floats, headings: tuple[str, ...], named: bool) -> bool:
    """Whether the first column is the row index of pandas or R, which may have gaps where rows were cut."""
    first, count = values[:, 0], len(values)
    if len(headings) < 2 or headings[0] not in ("", "Unnamed: 0") or not all(headings[1:]):
        return False
    if (first == range(count)).all() or (named and (first == range(1, count + 1)).all()):
        return True
    # A first column without a heading may also hold energies, but then the second column is not rising.
    steps = np.diff(values[:, 1])
    is_axis = count > 1 and (steps >= 0).all() and 2 * np.count_nonzero(steps) > len(steps)
    is_matrix = all(map(_NUMBER_LIKE.fullmatch, headings[1:]))
    return bool(len(headings) > 2 and is_axis and not is_matrix and (first % 1 == 0).all())


def _delimiter(numeric_lines: list[str], columns: int | None) -> str:
    """The cell separator; a space stands for any white space."""
    bare = [re.sub(r'"[^"]*"', "0", line) for line in numeric_lines[:200]]
    for mark in ";|":
        if any(mark in line for line in bare):
            return mark
    tabbed = [line for line in numeric_lines[:200] if "\t" in line.strip()]
    if tabbed and 2 * len(tabbed) >= len(bare):
        cells = [cell for line in tabbed for cell in _cells(line, "\t") if cell]
        if all(_NUMBER_LIKE.fullmatch(cell) and not cell.endswith(",") for cell in cells):
            return "\t"
    if any(re.search(r"[\d.]\s+[-+.]?\d", line) for line in bare):
        return " "
    if columns == 1 and not any(line.count(",") > 1 or line.strip().endswith(",") for line in bare):
        return " "
    return "," if any("," in line for line in bare) else " "


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip().removesuffix(" %") + "%" * cell.strip().endswith(" %") for cell in cells]


def _without_notes(rows: dict[int, list[str]], needed: int) -> dict[int, list[str]]:
    """Cut off remarks to the right of the last column that holds any number."""
    data = {number: cells for number, cells in rows.items() if cells and _NUMBER_LIKE.fullmatch(cells[0])}
    ends = (
        next(end for end in range(len(cells), 0, -1) if _holds_a_value(cells[end - 1]))
        for cells in data.values()
    )
    width = max(needed, max(ends, default=0))
    return rows | {number: cells[:width] for number, cells in data.items()}


def _holds_a_value(cell: str) -> bool:
    return bool(re.match(r"[-+.,]*\d", cell) or _MISSING.fullmatch(cell))


def _body(rows: dict[int, list[str]], delimiter: str, path: Path) -> dict[int, list[str]]:
    """The rows of numbers, by line number, between any headings and any footer."""
    filled = {number: [cell for cell in cells if cell] for number, cells in rows.items()}
    numeric = [
        number for number, cells in filled.items() if cells and all(map(_NUMBER_LIKE.fullmatch, cells))
    ]
    if len(numeric) > 1 and not rows[numeric[0]][0] and rows[numeric[1]][0]:
        # A row of numbers with an empty first cell holds the headings, unless there is a line above it.
        numeric = numeric[1:] if numeric[0] == min(rows) else numeric
    if not numeric:
        example = next((f" (line {n}: '{delimiter.join(rows[n])[:60]}')" for n in reversed(rows)), "")
        raise InputError(f"'{path}' has no row that holds only numbers{example}")
    width = len(filled[numeric[0]])
    for number, cells in filled.items():
        text = [cell for cell in cells if not _NUMBER_LIKE.fullmatch(cell)]
        if not text:
            continue
        beside = number in (numeric[0] - 1, numeric[-1] + 1)
        damaged = len(cells) == width and _is_damaged(cells, text, delimiter, beside)
        if damaged or numeric[0] < number < numeric[-1]:
            raise InputError(f"'{path}', line {number}: '{text[0][:60]}' is not a number")
    return {number: rows[number] for number in numeric}


def _is_damaged(cells: list[str], text: list[str], delimiter: str, beside_numbers: bool) -> bool:
    """Tell a first or last row with a bad cell from a title such as "80 kV", a row of units or a total."""
    if all(map(_MISSING.fullmatch, text)):
        return set("".join(cells)) != {"-"}
    if len(cells) == 1:
        return beside_numbers and _MISTYPED.fullmatch(cells[0]) is not None
    if re.match(r"[-+.]?\d", cells[0]):
        return delimiter != " " or text[0][0].isdigit()
    return beside_numbers and text == cells[:1] and re.search(r"\d", cells[0]) is not None


def _numbers(rows: dict[int, list[str]], delimiter: str, path: Path) -> Floats:
    """Convert all cells, with the same decimal separator throughout."""
    cells = [(number, cell) for number, row in rows.items() for cell in row]
    misfits = {
        mark: next(((number, cell) for number, cell in cells if not pattern.fullmatch(cell)), None)
        for mark, pattern in _NUMBER.items()
    }
    if all(misfits.values()):
        number, cell = max(misfit for misfit in misfits.values() if misfit)
        raise InputError(f"'{path}', line {number}: '{cell}' is not a number in the style of the other cells")
    if not any(misfits.values()):
        # Ambiguous: every separator is followed by exactly three digits. A point is taken as decimal unless
        # the file looks like a spreadsheet's: semicolons, or tabs and a column where only some cells have a
        # point.
        patchy = any(len({"." in cell for cell in column}) > 1 for column in zip(*rows.values(), strict=True))
        doubtful = ",." if delimiter == ";" or (delimiter == "\t" and patchy) else ","
        for number, cell in cells:
            if any(mark in cell for mark in doubtful):
                raise InputError(
                    f"'{path}', line {number}: the mark in '{cell}' could be decimal or group thousands; "
                    "save the numbers without grouping, or with other than three decimals"
                )
    plain = str.maketrans(",dD", ".ee", ".' %") if misfits["."] else str.maketrans("dD", "ee", ",' %")
    values = np.array([float(cell.translate(plain)) / (100 if "%" in cell else 1) for _, cell in cells])
    if not np.isfinite(values).all():
        number, cell = cells[int(np.argmin(np.isfinite(values)))]
        raise InputError(f"'{path}', line {number}: '{cell}' is too large")
    return values.reshape(len(rows), -1)


def _headings(preamble: tuple[str, ...], delimiter: str, used: list[int]) -> tuple[str, ...]:
    """A heading per column from the line above the numbers, or from two if the lower one holds units."""
    rows = []
    for line in reversed(preamble[-2:]):
        line = line.lstrip("#%/! ")
        cells = _cells(line, delimiter)
        if delimiter != " " and len(cells) > used[-1]:
            row = [cells[index] for index in used]
        else:
            # Headings have spaces too, so try wider gaps first; a bracket belongs to the word before it.
            gaps = (r"\s*[,;|\t]\s*", r"\s{2,}", r"\s+[/:]\s+", r"\s+(?![\[(\s])")
            splits = [[line.strip()], *(re.split(gap, line.strip()) for gap in gaps), cells]
            row = next(
                ([part.strip('"') for part in parts] for parts in splits if len(parts) == len(used)), []
            )
        rows.append(row)
    if not rows or not rows[0]:
        return ("",) * len(used)
    if len(rows) == 2 and rows[1] and re.fullmatch(r"[\[(]?([kM]?eV|[cm]m|rad|deg)[\])]?", rows[0][0]):
        return tuple(f"{name} {unit}".strip() for unit, name in zip(*rows, strict=True))
    return tuple(rows[0])


@dataclass(frozen=True)
class Record:
    """A row of a table that holds words as well as numbers. Its cells are looked up by column name."""

    path: Path
    line: int
    cells: dict[str, str]  # without the empty ones
    headings: dict[str, str]  # as the file spells them
    delimiter: str

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise InputError(f"'{self.path}', line {self.line}: there is nothing under '{column}'")
        return self.cells[column]

    def number(self, column: str) -> float:
        """A single point marks decimals, and so does a single comma unless commas separate the cells."""
        cell = self.text(column)
        if not _NUMBER_LIKE.fullmatch(cell):
            raise InputError(f"'{self.path}', line {self.line}: '{cell[:60]}' under '{column}' is no number")
        if self.delimiter != "," and cell.count(",") == 1 and "." not in cell:
            cell = cell.replace(",", ".")
        return float(_numbers({self.line: [cell]}, ",", self.path)[0, 0])


def read_records(
    path: Path, required: Collection[str], spellings: Mapping[str, str] | None = None
) -> list[Record]:
    """The rows under the first line that names all `required` columns.

    A column's name is its heading in lower case with `_` between the words, such as `thickness_mm` for
    "Thickness (mm)", or else the key of the pattern in `spellings` which that matches.
    """

    def name_of(heading: str) -> str:
        words = "_".join(re.findall(r"[^\W_]+", heading.casefold()))
        return next((name for name, form in (spellings or {}).items() if re.fullmatch(form, words)), words)

    lines = read_text(path).translate(_TYPOGRAPHY).split("\n")
    candidates = [
        (number, delimiter, _cells(line.lstrip("#% "), delimiter))
        for number, line in enumerate(lines[:200], 1)
        for delimiter in ",;\t| "
    ]
    start, delimiter, headings = max(candidates, key=lambda row: len({*map(name_of, row[2])} & {*required}))
    names = [name_of(heading) for heading in headings]
    if missing := [name for name in required if name not in names]:
        raise InputError(f"'{path}' needs a line of headings, and has none for {', '.join(missing)}")
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"'{path}', line {start}: there are two columns for '{twice[0]}'")
    records, spelt = [], dict(zip(names, headings, strict=True))
    for number, line in _content(lines).items():
        cells = _cells(line, delimiter)
        if number > start and cells != headings and not _TOTAL.match(line):
            if any(cells[len(names) :]):
                raise InputError(f"'{path}', line {number}: {len(cells)} cells under {len(names)} headings")
            filled = {name: cell for name, cell in zip(names, cells, strict=False) if name and cell}
            records.append(Record(path, number, filled, spelt, delimiter))
    if not records:
        raise InputError(f"'{path}' has no row below its headings")
    return records
