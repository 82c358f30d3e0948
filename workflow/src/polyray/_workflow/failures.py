"""Repeats the errors of failed jobs at the end of a run, as they scroll away or stay on a cluster node."""

import re
from pathlib import Path

_CAUSE = re.compile(r"^(Error: |Traceback \(most recent call last\))", re.MULTILINE)


def failure_summary(logs: Path | str, since: float) -> str:
    """Each log that was written after the time `since` and ends in an error, with that error."""
    entries = []
    for path in sorted(Path(logs).rglob("*.log")):
        if path.is_file() and path.stat().st_mtime >= since:
            text = path.read_text(encoding="utf-8", errors="replace").rstrip()
            if found := _CAUSE.search(text):
                cause = text[found.start() :] if found[1] == "Error: " else text.splitlines()[-1]
                entries.append(f"Failed, as {path} says:\n    {cause}\n")
    return "".join(entries)
