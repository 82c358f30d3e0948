"""The wrapper of every job: its thread limit, its log, and readable errors."""

import errno
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO, cast

from polyray._common import InputError, collect_less

_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class _Tee:
    """Copies a stream to the log. It is not a terminal, so jobs that share the console print whole lines."""

    def __init__(self, console: TextIO, log: TextIO, label: str) -> None:
        self._console, self._log, self._label = console, log, label
        self._at_line_start = True

    def write(self, text: str) -> int:
        for line in text.splitlines(keepends=True):
            self._console.write(f"[{self._label}] {line}" if self._at_line_start else line)
            self._at_line_start = line.endswith("\n")
        with suppress(OSError):  # On a full disk, the console must still get the cause.
            self._log.write(text)
        return len(text)

    def isatty(self) -> bool:
        return False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._console, name)


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Run a rule's work within its threads. Output goes to the console and to the rule's log."""
    collect_less()
    _limit_threads(snakemake.threads)
    label = " ".join([snakemake.rule, *map(str, snakemake.wildcards)])
    path = Path(snakemake.log[0])
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        _ending_with_parent(),
        _log_file(path) as log,
        redirect_stdout(cast(TextIO, _Tee(sys.stdout, log, label))),
        redirect_stderr(cast(TextIO, _Tee(sys.stderr, log, label))),
    ):
        try:
            yield
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            raise SystemExit(130) from None
        except Exception as error:
            print(_explanation(error), file=sys.stderr)
            raise SystemExit(1) from None


@contextmanager
def _ending_with_parent() -> Iterator[None]:
    """End the job with Snakemake. Left running, it would slow the next run and then overwrite its result."""
    parent, done = os.getppid(), threading.Event()

    def watch() -> None:
        while not done.wait(0.5):
            if os.getppid() != parent:
                os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


@contextmanager
def _log_file(path: Path) -> Iterator[TextIO]:
    log = path.open("w", buffering=1, encoding="utf-8", errors="backslashreplace")
    try:
        yield log
    finally:
        with suppress(OSError):
            log.close()


def _limit_threads(threads: int) -> None:
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))
    # Libraries that are loaded later read the variables; importing the kernels just for this is slow.
    if kernels := sys.modules.get("polyray.operators._kernels.threads"):
        kernels.set_threads(threads)


def _explanation(error: Exception) -> str:
    if isinstance(error, InputError):
        return f"Error: {error}"
    if isinstance(error, MemoryError):
        return f"Error: out of memory. {error}"
    # HDF5 reports a full disk only in the text of its errors.
    if any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)):
        return "Error: there is no room on the disk for the result. Make room and run the same command again."
    return traceback.format_exc().rstrip()
