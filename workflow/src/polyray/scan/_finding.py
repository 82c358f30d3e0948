"""What reading, calibrating or checking a scan has found: one object for the console, report and files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

Level = Literal["note", "assumption", "correction", "advice", "warning", "error"]


@dataclass(frozen=True)
class Finding:
    """One thing to know about a scan. Programs should go by `code` and `values`; the wording may change.

    A `warning` casts doubt on the result, and an `error` rules one out. The other levels only inform.
    """

    code: str
    level: Level
    message: str
    values: Mapping[str, Any] = field(default_factory=dict)  # the numbers in the message
    channels: tuple[str, ...] = ()  # those that it is about, if not the whole scan

    def __str__(self) -> str:
        return f"{self.level.title()}: {self.message}" if self.level in ("warning", "error") else self.message

    def about(self, *channels: str) -> "Finding":
        """With these channels named at the start of its message."""
        names = ", ".join(f"'{name}'" for name in channels)
        message = f"Channel{'s' * (len(channels) > 1)} {names}: {self.message[0].lower()}{self.message[1:]}"
        return replace(self, message=message, channels=channels)


def warning(code: str, message: str, **values: Any) -> Finding:
    return Finding(code, "warning", message, values)


def correction(code: str, message: str, **values: Any) -> Finding:
    return Finding(code, "correction", message, values)


def about(channel: str, findings: Iterable[Finding]) -> list[Finding]:
    return [finding.about(channel) for finding in findings]


def messages(findings: Sequence[Finding], *levels: Level) -> tuple[str, ...]:
    """Level by level."""
    return tuple(each.message for level in levels for each in findings if each.level == level)
