"""The time left, by a clock that the test moves."""

from types import SimpleNamespace

from polyray.solvers import _progress
from polyray.solvers._progress import progress_display, shared_progress


def test_slabs_share_one_forecast_which_passes_over_those_of_a_killed_run(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(_progress, "time", clock)
    with shared_progress([5, 1, 2, 1]) as run:
        run.advance(was_solved=False)
        for seconds in (600, 1200):  # ten minutes for a unit of work
            with progress_display("mine", 2, True) as report:
                for iteration in (1, 2):
                    clock.now += seconds / 2
                    report(iteration, 0.1)
            run.advance(was_solved=True)
    assert [line.partition("e-01 ")[2] for line in capsys.readouterr().err.splitlines()] == [
        "(1 of 4 slabs done)",
        "(1 of 4 slabs done), about 30 min left",
        "(2 of 4 slabs done), about 20 min left",
        "(2 of 4 slabs done), about 10 min left",
    ]
