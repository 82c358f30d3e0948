"""What `calibrate` returns."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from polyray._common import Floats, InputError, Ints, require_type
from polyray.calibration._changes import Change, Fitted
from polyray.geometry._internal import Crop
from polyray.scan import Finding, Scan
from polyray.scan._internal import screened

if TYPE_CHECKING:
    from polyray.calibration._parameters import Parameters

# What these keys find holds for every sample on the scanner. The others' belongs to one set of readings.
_OF_THE_SCANNER = ("geometry", "spectra", "glare", "covariance")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The corrections that were measured from a scan. `apply` gives the scan with them made."""

    steps: tuple[Fitted, ...] = ()
    checksums: Mapping[str, Ints] = field(default_factory=dict)  # by channel, of the readings before any step
    is_stored: bool = False  # whether all of it comes from a description, rather than from `calibrate`

    def __repr__(self) -> str:
        return f"<Calibration of {', '.join(step.key for step in self.steps) or 'nothing'}>"

    @property
    def values(self) -> dict[str, dict[str, Any]]:
        """What was fitted, by channel."""
        values: dict[str, dict[str, Any]] = {}
        for step in self.steps:
            for name, own in step.values.items():
                values.setdefault(name, {}).update(own)
        return values

    @property
    def findings(self) -> list[Finding]:
        """What was corrected, and what could not be."""
        return [finding for step in self.steps for finding in step.findings]

    def apply(self, scan: Scan) -> Scan:
        """A corrected copy of the scan, or of another sample's on the same scanner.

        For another sample, the geometry, the spectra and the glare carry over with their uncertainty, and the
        rest is measured anew.
        """
        from polyray.calibration._calibrate import extended

        require_type("scan", scan, Scan, "a Scan")
        scan = screened(scan)
        if unknown := [name for step in self.steps for name in step.changes if name not in scan.geometries]:
            raise InputError(f"scan: it has no channel '{unknown[0]}', which this calibration corrects")
        if scan.calibration and any(
            step.changes is other.changes for step in self.steps for other in scan.calibration.steps
        ):
            raise InputError("scan: this calibration has been applied to it already")
        if self.is_for(scan):
            return self.applied(scan)
        known = self.parameters and self.parameters.of_the_scanner()
        kept = (
            replace(step, parameters=step.parameters and known)
            for step in self.steps
            if step.key in _OF_THE_SCANNER
        )
        carried = replace(self, steps=tuple(kept))
        renewed = {step.key: step.option for step in self.steps if step.key not in _OF_THE_SCANNER}
        return extended(carried, scan, renewed, earlier=self).applied(scan)

    # The rest serves polyray itself.

    @property
    def parameters(self) -> "Parameters | None":
        """What is still uncertain after the last joint fit."""
        return next((step.parameters for step in reversed(self.steps) if step.parameters), None)

    def is_for(self, scan: Scan) -> bool:
        """Whether the scan holds the readings, or some rows of them, that this was measured from."""
        data = dict(zip(scan.geometries, scan.data, strict=True))
        return all(
            name in data and np.array_equal(known[_crop(scan, name).rows], checksums(data[name]))
            for name, known in self.checksums.items()
        )

    def changes(self, channel: str, kind: type = Change) -> Iterator[Any]:
        return (
            each for step in self.steps for each in step.changes.get(channel, ()) if isinstance(each, kind)
        )

    def applied(self, scan: Scan) -> Scan:
        channels, data = list(scan.model.channels), list(scan.data)
        for index, name in enumerate(scan.geometries):
            changes = [
                (change, Crop() if step.is_of_a_crop else _crop(scan, name))
                for step in self.steps
                for change in step.changes.get(name, ())
            ]
            if any(change.alters_data for change, _ in changes):
                data[index] = data[index].copy()
            for change, crop in changes:
                channels[index] = change.channel(channels[index], crop)
                change.correct(data[index], crop)
        is_same = all(new is old for new, old in zip(channels, scan.model.channels, strict=True))
        return scan.changed(None if is_same else channels, data=tuple(data), calibration=self._after(scan))

    def _after(self, scan: Scan) -> "Calibration":
        if (before := scan.calibration) is None:
            return self
        sums = {**self.checksums, **before.checksums}
        return Calibration(before.steps + self.steps, sums, before.is_stored and self.is_stored)


def _crop(scan: Scan, channel: str) -> Crop:
    return scan.rows[channel] if scan.rows else Crop()


def checksums(data: Floats) -> Ints:
    """One for each row. In single precision, the last digits of another machine's logarithm hardly show."""
    panel = data.reshape(len(data), -1, data.shape[-1])
    return np.array([zlib.crc32(row.astype("<f4", order="C").tobytes()) for row in panel.swapaxes(0, 1)])
