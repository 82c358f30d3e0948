import os

from polyray._workflow.failures import failure_summary


def test_only_this_runs_failures_are_repeated(tmp_path):
    logs = {
        "fine": "iteration 1 of 2\n",
        "input": "reading\nError: two problems:\n  first\n",
        "bug": "Traceback (most recent call last):\n  File x\nKeyError: 3\n",
        "old": "Error: mended since\n",
    }
    for name, text in logs.items():
        (tmp_path / f"{name}.log").write_text(text)
    os.utime(tmp_path / "old.log", (0, 0))
    assert failure_summary(tmp_path, since=1) == (
        f"Failed, as {tmp_path / 'bug.log'} says:\n    KeyError: 3\n"
        f"Failed, as {tmp_path / 'input.log'} says:\n    Error: two problems:\n  first\n"
    )
