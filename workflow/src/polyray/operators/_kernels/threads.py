"""A small thread pool for kernels.

Work is cut into pieces whose size never depends on the number of threads, so neither do the results.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController, threadpool_limits

from polyray._common import Floats

# More parts let more cores work on a sum, but each costs an image.
_MAX_PARTS = 16
_ITEMS_PER_PART = 128

_Result = TypeVar("_Result")

_limit: int | None = None


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return _limit or (asked.isdigit() and int(asked)) or available_cores()


def set_threads(count: int | None) -> None:
    """Limit kernels, FFTs and BLAS to `count` threads. None restores the kernels' default."""
    global _limit
    _limit = count
    threadpool_limits(thread_count())


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threaded BLAS would round differently for each thread count, and spin against our threads."""
    with _loaded_libraries(len(sys.modules)).limit(limits=1, user_api="blas"):
        yield


@lru_cache(maxsize=1)
def _loaded_libraries(_module_count: int) -> ThreadpoolController:
    """The search takes as long as a small solve, so it is repeated only after an import."""
    return ThreadpoolController()


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="polyray")


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_pieces(work: Callable[[int, int], object], count: int, piece: int) -> None:
    """Call `work(start, stop)` on consecutive pieces of `range(count)`, on all threads."""
    starts = iter(range(0, count, piece))

    def drain() -> None:
        for start in starts:
            work(start, min(start + piece, count))

    threads = thread_count()
    wanted = range(min(threads, -(-count // piece)) - 1)
    # The context holds NumPy's `errstate`.
    helpers = [_pool(threads - 1).submit(copy_context().run, drain) for _ in wanted]
    try:
        drain()
    finally:
        # One that has not started is not needed, and may be queued behind a caller that is a helper itself.
        helpers = [helper for helper in helpers if not helper.cancel()]
        wait(helpers)
    for helper in helpers:
        helper.result()


def on_all_threads(work: Callable[..., _Result], *arguments: Iterable[Any]) -> list[_Result]:
    """Like `map`, on all threads."""
    given, results = list(zip(*arguments, strict=True)), {}
    in_pieces(lambda at, _: results.update({at: work(*given[at])}), len(given), 1)
    return [results[at] for at in range(len(given))]


def sum_of_parts(part: Callable[[int, int], Floats], count: int, multiple: int) -> Floats:
    """Add up `part(start, stop)` over a few long pieces of `range(count)`, always in the same order."""
    pieces = min(_MAX_PARTS, 2 * -(-count // (2 * _ITEMS_PER_PART)))
    piece = multiple * -(-count // (pieces * multiple))
    total, *others = on_all_threads(
        lambda start: part(start, min(start + piece, count)), range(0, count, piece)
    )
    for other in others:
        total += other
    return total
