"""Which of a folder's files are views, flat fields and dark fields, told from their names."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from polyray.io._formats.series import folder_files, in_natural_order, numbered_series, series_pattern
from polyray.io._scanners.facts import Fact

_WORDS = {
    "dark": r"darks?(field|frame)?s?|offsets?|df|di",
    "flat": r"flats?(field|frame)?s?|white|bright|gain|air|open_?beam|ob|ff|io|refs?",
    "angles": r"angles?|thetas?",
}


def role(name: str) -> str | None:
    """`dark`, `flat` or `angles`, if a word of the name says so."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return next((kind for kind, choices in _WORDS.items() if _has_word(words, choices)), None)


def _has_word(name: str, choices: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({choices})(?![a-z])", name, re.I))


def view_files(folder: Path, prefix: str = "") -> list[Path]:
    """The files called `prefix` and a number or else the longest series, here or in a folder below."""
    numbered = re.compile(re.escape(prefix) + r"[_ -]?\d+", re.IGNORECASE)
    places = [folder, *(sub for sub in _subfolders(folder) if not role(sub.name))]
    files = [folder_files(place) for place in places]
    for place in places if prefix else ():
        if named := folder_files(place, numbered):
            return in_natural_order(named)
    own, *below = (numbered_series(here) for here in files)
    plain = [series for series in own if not role(series[0].stem)]
    # Results and previews lie in folders below, so those count only if there is no series here.
    if not plain or len(plain[0]) == 1:
        plain += [series for groups in below for series in groups if not role(series[0].stem)]
    return max(plain or own, key=len, default=[])


def other_view_folders(place: Path, views: Sequence[Path]) -> list[Path]:
    """If the views lie in a folder below `place`, the others there that hold a series too."""
    if views[0].parent.parent != place:
        return []
    others = (sub for sub in _subfolders(place) if sub != views[0].parent and not role(sub.name))
    return [sub for sub in others if any(series[1:] for series in numbered_series(folder_files(sub)))]


def field_files(kind: str, place: Path, views: Sequence[Path]) -> Fact | None:
    """The flat or dark fields in the folder `place`, or beside it under a name that starts like its own."""
    stem = place.name if place.is_dir() else place.stem
    inside = list(_fields(kind, place, "", views)) if place.is_dir() else []
    found = inside or list(_fields(kind, place.parent, stem, views))
    if not found:
        return None
    count = sum(map(len, found))
    paths = [_as_one_path(series) for series in found]
    return Fact(paths[0] if len(paths) == 1 else paths, f"{count} file{'s' * (count > 1)}, told by name")


def before_and_after(paths: object) -> list[Path]:
    """Two series of fields in the order of time, if their names give it."""
    if not isinstance(paths, list) or len(paths) != 2:
        return []
    first, last = (
        [path for path in paths if _has_word(f"{path.parent.name}/{path.name}", words)]
        for words in ("before|pre|start", "after|post|end")
    )
    return first + last if len(first) == len(last) == 1 and first != last else []


def file_fact(files: Sequence[Path]) -> Fact:
    return Fact(_as_one_path(files), f"{len(files)} files in natural order")


def _as_one_path(files: Sequence[Path]) -> Path:
    return files[0] if len(files) == 1 else files[0].parent / series_pattern(files)


def _fields(kind: str, folder: Path, stem: str, views: Sequence[Path]) -> Iterator[list[Path]]:
    def is_field(name: str) -> bool:
        rest = name.removeprefix(stem)
        # `low2_flat` belongs to `low2`, not to `low`.
        belongs = name.startswith(stem) and re.fullmatch(rf"[_ .-]?({_WORDS[kind]})[_ .-]?\d*", rest, re.I)
        return bool(belongs) if stem else role(name) == kind

    for sub in _subfolders(folder):
        if is_field(sub.name):
            yield from numbered_series(set(folder_files(sub)) - set(views))
    suffixes = {views[0].suffix.lower(), ".tif", ".tiff", ".png", ".npy"} if views else set()
    files = (path for path in folder.iterdir() if path.suffix.lower() in suffixes and path.name[0] != ".")
    yield from numbered_series({path for path in files if is_field(path.stem)} - set(views))


def _subfolders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir() and not path.name.startswith("."))
