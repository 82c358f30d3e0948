"""What the steps of a calibration share."""

from collections.abc import Iterable
from typing import Any

from polyray._common import Floats
from polyray._config import ScanConfig
from polyray.io._scans.load import Scan


class Findings:
    """A scan under correction, and what was found so far. As in the model, each energy bin is a channel."""

    def __init__(self, scan: Scan, config: ScanConfig) -> None:
        self.config, self.channels, self.data = config, list(scan.model.channels), list(scan.data)
        numbers = iter(range(len(self.channels)))
        # The channels of each entry in the description.
        self.entries = {name: [next(numbers) for _ in entry.bins] for name, entry in config.channels.items()}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.values: dict[str, dict[str, Any]] = {}
        self.spectra: dict[str, tuple[Floats, Floats, Floats]] = {}
        self.references: list[str] = []
        # For the calibrated description.
        self.factors: dict[int, Floats] = {}
        self.geometries: dict[str, dict[str, Any]] = {}
        self.corrections: dict[str, bytes] = {}

    def note(self, channel: str, *sentences: str) -> None:
        self.notes += _about(channel, sentences)

    def warn(self, channel: str, *sentences: str) -> None:
        self.warnings += _about(channel, sentences)

    def store(self, index: int, **values: Any) -> None:
        self.values.setdefault(self.channels[index].name, {}).update(values)


def _about(channel: str, sentences: Iterable[str]) -> list[str]:
    return [f"Channel '{channel}': {sentence[0].lower()}{sentence[1:]}" for sentence in sentences]
