"""A stopwatch that leaves out compilation."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class SolverClock(event.Listener):
    """Adds up the time inside `running`, less any in which Numba compiles or loads a kernel."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._compiling, self._paused_at, self._lock = 0, 0.0, threading.Lock()

    @contextmanager
    def running(self) -> Iterator[None]:
        with event.install_listener("numba:compiler_lock", self):
            start = time.perf_counter()
            try:
                yield
            finally:
                self.seconds += time.perf_counter() - start

    def on_start(self, _: event.Event) -> None:
        with self._lock:
            if self._compiling == 0:
                self._paused_at = time.perf_counter()
            self._compiling += 1

    def on_end(self, _: event.Event) -> None:
        with self._lock:
            self._compiling -= 1
            if self._compiling == 0:
                self.seconds -= time.perf_counter() - self._paused_at
