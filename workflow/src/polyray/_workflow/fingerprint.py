"""Detects a changed data file, even one replaced by an older file, which Snakemake alone would miss."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

# Reading more would slow every start, so larger files are compared by size and modification time.
_MAX_HASHED_BYTES = 8_000_000


def fingerprint(paths: Iterable[Path | str]) -> str:
    """A short text for a rule's `params`."""
    return hashlib.sha256(b"".join(_digest(Path(path)) for path in paths)).hexdigest()[:16]


@cache
def _digest(path: Path) -> bytes:
    status = path.stat()
    if status.st_size > _MAX_HASHED_BYTES:
        return f"{status.st_size} {int(status.st_mtime)};".encode()
    try:
        return hashlib.sha256(path.read_bytes()).digest()
    except OSError:
        # The job that reads the file says what is wrong with it.
        return b"unreadable"
