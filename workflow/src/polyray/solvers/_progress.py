"""Progress on standard error, with the time left: a bar on a terminal, and a line now and then in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar

_SECONDS_BETWEEN_LINES, _LINES_PER_RUN = 10, 50
_USUAL_ITERATIONS = {"raywise": 12, "raywise-tv": 5}  # when these stop by themselves on a large scan

Report = Callable[[int, float], None]  # the iteration and its RE_g
_Show = Callable[[str, float, float], None]  # what is going on, the share that is done, and the seconds left


def expected_iterations(solver: str, limit: int) -> int:
    return min(limit, _USUAL_ITERATIONS.get(solver, limit))


def duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds > 5400 else (60, "min") if seconds > 90 else (1, "s")
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


class Run:
    """Solves that follow one another, each with its amount of `work`. Those that are done give the pace."""

    def __init__(self, work: Sequence[float], show: _Show) -> None:
        self._work, self._show, self._index = list(work), show, 0
        self._start, self._timed_work, self._timed_seconds = time.monotonic(), 0.0, 0.0

    def advance(self, *, was_solved: bool) -> None:
        now = time.monotonic()
        if was_solved:
            self._timed_work += self._work[self._index]
            self._timed_seconds += now - self._start
        self._start, self._index = now, self._index + 1

    def report(self, solver: str, limit: int, iteration: int, re_g: float) -> None:
        own, *later = self._work[self._index :]
        seconds = time.monotonic() - self._start
        share = iteration / max(expected_iterations(solver, limit), min(iteration + 1, limit))
        pace = self._timed_seconds / self._timed_work if self._timed_work else seconds / (share * own)
        if self._timed_work:  # Iterations differ in cost, so the clock tells more than their count.
            share = min(seconds / (pace * own), 1)
        left = own * (1 - share) + sum(later)
        text = f"{solver}: iteration {iteration} of {limit}, RE_g {re_g:.2e}"
        text += f" ({self._index} of {len(self._work)} slabs done)" * (len(self._work) > 1)
        self._show(text, 1 - left / sum(self._work), pace * left)


_RUN: ContextVar[Run | None] = ContextVar("run", default=None)


@contextmanager
def shared_progress(work: Sequence[float]) -> Iterator[Run]:
    """One display for all solves inside the block that show progress."""
    with _bar() if sys.stderr.isatty() else nullcontext(_lines()) as show:
        token = _RUN.set(run := Run(work, show))
        try:
            yield run
        finally:
            _RUN.reset(token)


@contextmanager
def progress_display(solver: str, iterations: int, is_shown: bool) -> Iterator[Report]:
    if not is_shown:
        yield lambda iteration, re_g: None
        return
    with nullcontext(outer) if (outer := _RUN.get()) else shared_progress([1]) as run:
        yield lambda iteration, re_g: run.report(solver, iterations, iteration, re_g)


def _time_left(seconds: float) -> str:
    return f", about {duration(seconds)} left" * (seconds >= _SECONDS_BETWEEN_LINES)


@contextmanager
def _bar() -> Iterator[_Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
    from rich.table import Column

    text = TextColumn("{task.description}", markup=False, table_column=Column())
    columns = BarColumn(20), TimeElapsedColumn(), text
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda text, done, left: bar.update(task, completed=done, description=text + _time_left(left))
        bar.update(
            task, completed=1, description=bar.tasks[0].description.partition(" (")[0].partition(", about")[0]
        )


def _lines() -> _Show:
    start, due = time.monotonic(), -math.inf

    def show(text: str, done: float, left: float) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            # The first iteration may include compiling, and says little about the rest.
            print(text + _time_left(left) * (due > -math.inf), file=sys.stderr, flush=True)
            due = now + max(_SECONDS_BETWEEN_LINES, (now - start) / _LINES_PER_RUN)

    return show
