"""Writing so that a file is either whole or absent, also beside other runs and on a full disk.

Work in progress lies in a hidden folder `.partial-X`. Its writer holds the lock `.partial-X.lock`, which the
system releases however a process ends. So a folder whose lock is free was left by a kill.
"""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

PARTIAL = ".partial-"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic(path: Path | str) -> Iterator[Path]:
    """Yield a hidden path with the same name, which becomes `path` only if the block succeeds."""
    path = Path(path)
    with scratch_folder(path.parent) as scratch:
        yield scratch / path.name
        flush(scratch / path.name)
        (scratch / path.name).replace(path)


def flush(path: Path) -> None:
    """A full disk may show only when the data are flushed."""
    with path.open("rb+") as written:
        os.fsync(written.fileno())


@contextmanager
def scratch_folder(folder: Path, purpose: str = "") -> Iterator[Path]:
    """Yield a hidden folder inside `folder` that lasts for the block, having cleared those of dead runs."""
    scratch = folder / f"{PARTIAL}{purpose}{os.urandom(6).hex()}"
    with explaining_no_room(folder), locked(scratch):
        clear_leftovers(folder)
        try:
            scratch.mkdir()
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def clear_leftovers(folder: Path) -> list[str]:
    """Remove what killed runs left in the folder, and return the names of what live ones are writing."""
    alive = []
    for name in {path.name.removesuffix(".lock") for path in folder.glob(f"{PARTIAL}*")}:
        path = folder / name
        # Another user's leftovers may not be ours to remove.
        with suppress(OSError), locked(path, wait=False) as is_ours:
            if not is_ours:
                alive.append(name)
            elif path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
    return alive


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold the lock `path`.lock, a file that exists only while it is held.

    Without `wait`, yield False if another process holds it. On a file system without locks, a call with
    `wait` proceeds unlocked, and one without raises OSError.
    """
    lock = path.with_name(f"{path.name}.lock")
    # A lock that is only a marker file would outlive a killed run.
    held = FileLock(lock, blocking=wait, fallback_to_soft=False)
    try:
        held.acquire()
    except Timeout:
        pass
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        lock.unlink(missing_ok=True)
        if not wait:
            raise
    try:
        yield held.is_locked
    finally:
        # Removed while it is held, or the next holder would lose its file. On Windows, releasing removes it.
        if held.is_locked:
            with suppress(OSError):
                lock.unlink()
            held.release()


@contextmanager
def explaining_no_room(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # NumPy reports a short write without its cause.
        code = errno.ENOSPC if re.fullmatch(r"\d+ requested and \d+ written", str(error)) else error.errno
        if code not in _NO_ROOM:
            raise
        advice = "Earlier results are kept; make room and run the same command again"
        raise OSError(code, f"{os.strerror(code)}. {advice}", str(folder)) from error
