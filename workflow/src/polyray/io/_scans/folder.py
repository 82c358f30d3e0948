"""Filling an output folder without losing anything that was in it, or mixing the files of two runs."""

import json
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from polyray._common import InputError
from polyray.io._formats.atomic import PARTIAL, clear_leftovers, flush, locked, scratch_folder

_RUN = "run-"
_LIST = ".polyray-files.json"
_OVERWRITE = "Choose another folder, or overwrite them with --overwrite (in Python, overwrite=True)"
LONGEST_NAME = 255  # in bytes, on the usual file systems


def check_folder(
    folder: Path, paths: Iterable[Path], *, overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Refuse a folder that cannot be written, or in which `paths` would replace what they should not."""
    paths = list(dict.fromkeys(paths))
    for parent in dict.fromkeys([folder, *(path.parent for path in paths)]):
        _require_writable(parent)
    for path in paths:
        if len(os.fsencode(path.name)) > LONGEST_NAME:
            raise InputError(f"'{path.name}' is too long for a file; shorten the name in it")
    present = [path for path in paths if path.exists()]
    needed = {path.resolve() for path in inputs} if present else set()
    for path in present:
        if path.is_dir() or path.resolve() in needed:
            what = "a folder" if path.is_dir() else "an input of this scan"
            raise InputError(f"'{path}' is {what} and would be replaced; choose another output folder")
    if present and not overwrite:
        names = ", ".join(path.name for path in present[:4]) + (" and more" if present[4:] else "")
        raise InputError(f"'{folder}' already exists and holds {names}. {_OVERWRITE}")


def _require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.exists():
        raise InputError(f"cannot write into '{folder}': '{nearest}' is a link that leads nowhere")
    if not nearest.is_dir():
        raise InputError(f"cannot write into '{folder}': '{nearest}' is a file, not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write into '{folder}': no permission for '{nearest}'")


@contextmanager
def announced(folder: Path, *, overwrite: bool) -> Iterator[None]:
    """Show that a run is on its way into the folder, so that a second one is refused before its work."""
    if any(name.startswith(PARTIAL + _RUN) for name in clear_leftovers(folder)) and not overwrite:
        raise InputError(f"another run is about to write its results into '{folder}'. {_OVERWRITE}")
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        with scratch_folder(folder, _RUN):
            yield
    finally:
        _remove_if_empty(created)


@contextmanager
def staged(
    folder: Path, main: str, make_way: Callable[[list[Path]], Iterable[Path]] = lambda _: ()
) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` once all of them are written.

    Runs take turns at moving. In its turn, `make_way` gets the paths to come; it may refuse them, and returns
    the files to remove. The old `main` file goes first and the new one comes last, so its presence vouches
    for the others.
    """
    with scratch_folder(folder) as scratch:
        yield scratch
        files = sorted(_files_in(scratch), key=lambda path: (path == scratch / main, path))
        for path in files:
            flush(path)
        targets = [folder / path.relative_to(scratch) for path in files]
        with locked(folder / f"{PARTIAL}turn"):
            stale = list(make_way(targets))
            # First, because a new folder takes room on the disk.
            for parent in {target.parent for target in targets}:
                parent.mkdir(parents=True, exist_ok=True)
            for path in (folder / main, *stale):
                path.unlink(missing_ok=True)
            for path, target in zip(files, targets, strict=True):
                path.replace(target)
            inner = {parent for path in stale for parent in path.parents if folder in parent.parents}
            _remove_if_empty(sorted(inner, reverse=True))


def list_files(scratch: Path, names: Iterable[str]) -> None:
    """Note files whose names alone do not show them to be ours, for `listed_files` to find."""
    if checksums := {name: _checksum(scratch / name) for name in names}:
        (scratch / _LIST).write_text(json.dumps(checksums, indent=0), encoding="utf-8")


def listed_files(folder: Path) -> list[Path]:
    """The files that `list_files` noted and nobody has changed since, and the list itself."""
    try:
        checksums = dict(json.loads((folder / _LIST).read_bytes()))
    except (OSError, TypeError, ValueError):
        return []
    inside, unchanged = folder.resolve(), []
    for name, checksum in checksums.items():
        with suppress(OSError, TypeError, ValueError):
            path = folder / name
            if inside in path.resolve().parents and path.is_file() and _checksum(path) == checksum:
                unchanged.append(path)
    return [*unchanged, folder / _LIST]


def _checksum(path: Path) -> int:
    return zlib.crc32(path.read_bytes())


def _files_in(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
