"""Writing so that a file is either whole or absent, also beside other runs and on a full disk.

Work in progress lies in a hidden folder `.partial-X`. Its writer holds the lock `.partial-X.lock`, which the
system releases however a process ends. So a folder whose lock is free was left by a kill.
"""

import errno
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

PARTIAL = ".partial-"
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
    with _explaining_no_room(folder), locked(scratch):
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
    while True:
        lock.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            try:
                _flock(descriptor, wait)
            except BlockingIOError:
                break
            except OSError:
                stack.close()
                lock.unlink(missing_ok=True)
                if not wait:
                    raise
                break
            # If the locked file is no longer at this path, the previous holder removed it while we waited.
            if _is_at(lock, descriptor):
                stack.callback(lock.unlink, missing_ok=True)
                yield True
                return
    yield False


def _flock(descriptor: int, wait: bool) -> None:
    if sys.platform == "win32":
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))
    fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


@contextmanager
def _explaining_no_room(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # NumPy reports a short write without its cause.
        code = errno.ENOSPC if re.fullmatch(r"\d+ requested and \d+ written", str(error)) else error.errno
        if code not in _NO_ROOM:
            raise
        advice = "Earlier results are kept; make room and run the same command again"
        raise OSError(code, f"{os.strerror(code)}. {advice}", str(folder)) from error
