"""The first run after installing, in which Numba compiles the kernels: one at a time, on one core."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numba.core import event as events

from polyray.operators._internal import thread_count

# The modules whose kernels a slice needs last. A second process compiles them into the cache meanwhile.
_COMPILED_AHEAD = ("crossings", "stages", "_denoiser_kernels")


@contextmanager
def compiling(say: Callable[[str], object], *, ahead: bool) -> Iterator[None]:
    """Say why there is a wait, if there is one."""
    listener = _Listener(say, ahead and thread_count() > 1)
    try:
        with events.install_listener("numba:compile", listener):
            yield
    finally:
        listener.wait()


class _Listener(events.Listener):
    def __init__(self, say: Callable[[str], object], ahead: bool) -> None:
        self._say, self._ahead, self._has_started = say, ahead, False
        self._helper: subprocess.Popen[bytes] | None = None

    def on_start(self, event: events.Event) -> None:
        dispatcher = (event.data or {})["dispatcher"]
        if dispatcher.py_func.__module__.endswith(_COMPILED_AHEAD):
            self.wait()  # Two writers could mix up one kernel's cache.
        if self._has_started:
            return
        self._has_started, is_cached = True, dispatcher.stats.cache_path is not None
        kept = "Later runs reuse them."
        if not is_cached:
            kept = "Set NUMBA_CACHE_DIR to a writable folder to keep them."
        self._say(f"Compiling the kernels for this processor, which takes some seconds. {kept}")
        if self._ahead and is_cached:
            with suppress(OSError):
                self._helper = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__], stderr=subprocess.DEVNULL
                )

    def on_end(self, event: events.Event) -> None:
        pass

    def wait(self) -> None:
        if self._helper:
            self._helper.wait()


def _compile_ahead() -> None:
    from polyray.geometry import ImageGrid, ParallelBeam
    from polyray.operators import Projector
    from polyray.solvers._internal import Denoiser

    images = np.ones((2, 8, 8))
    Projector(ImageGrid(8, 1), ParallelBeam(np.zeros(1), 8, 0.1))(images)
    denoiser = Denoiser(np.eye(2), 8, 0.5, np.eye(2))
    denoiser(images, 1.0, denoiser.start(images), 1)


if __name__ == "__main__":
    from polyray._common import collect_less

    collect_less()
    _compile_ahead()
