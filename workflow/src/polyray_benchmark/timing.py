"""How short pieces of work are timed."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from polyray.operators._internal import SolverClock, set_threads, thread_count

# Each measurement is repeated at least three times, unless that would exceed the budget by this factor.
_LONG = 4


def best_seconds(work: Callable[[], object], budget: float) -> float:
    """The shortest of the calls that fit in the budget. Compilation is left out."""
    clock = SolverClock()
    with clock.running():
        work()
    times = [clock.seconds]
    while sum(times) < (budget if len(times) > 2 else _LONG * budget):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:] or times)


def thread_counts() -> list[int]:
    """One, and all."""
    return sorted({1, thread_count()})


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = thread_count()
    set_threads(count)
    try:
        yield
    finally:
        set_threads(before)
