"""A calibrated scan, of which no more is in memory than its plan allows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from polyray._config import RunConfig
from polyray._reconstruction.memory import Plan
from polyray.calibration import Calibration, calibrate
from polyray.checks._internal import usable
from polyray.geometry._internal import Crop, is_tall
from polyray.io._internal import ScanFiles, with_files_read
from polyray.scan import Scan

# These correct single pixels, which binning would hide. They need no other rows, so each slab fits its own.
_OF_PIXELS = ("outliers", "rings")

InRows = Callable[[Mapping[str, Crop]], Scan]  # the calibrated scan in these rays of each channel


@dataclass(frozen=True)
class Corrections:
    """What any rays of a scan's files get. It is small, and may go to other processes."""

    whole: Calibration | None = None  # fitted to all rays, or stored
    binned: Calibration | None = None
    of_pixels: tuple[str, ...] = ()

    def read(self, files: ScanFiles, crops: Mapping[str, Crop]) -> Scan:
        return self.after_reading(files.read(crops, self.whole, with_truth=False))

    def after_reading(self, scan: Scan) -> Scan:
        scan = self.binned.applied(scan) if self.binned else scan
        keys = dict.fromkeys(self.of_pixels, True)
        return calibrate(scan, **keys).applied(scan) if keys else scan


def opened(source: Scan | ScanFiles, config: RunConfig, plan: Plan) -> tuple[Scan, Scan, Corrections]:
    """The scan to check, an overview of all its rays, and its corrections.

    If the data do not fit, the first has only the plan's `rows`, and the second is binned. Of a helix or a
    stack, both are binned.
    """
    if isinstance(source, Scan) or not plan.rows:
        scan = _calibrated(usable(source) if isinstance(source, Scan) else source.read(), config)
        return scan, scan, Corrections(scan.calibration)
    middle, asked = source.read(plan.rows), config.calibrate.asked
    overview = source.binned(*plan.binning).read()
    if stored := middle.calibration:
        steps = tuple(step for step in stored.steps if step.key not in _OF_PIXELS)
        overview = replace(stored, steps=steps).applied(overview)
    keys = {key: value for key, value in asked.items() if key not in _OF_PIXELS}
    binned = calibrate(overview, **with_files_read(keys, overview)) if keys else None
    overview = binned.applied(overview) if binned else overview
    corrections = Corrections(stored, binned, tuple(key for key in _OF_PIXELS if key in asked))
    # Some rows of a helix see no plane.
    scan = overview if any(map(is_tall, source.geometries.values())) else corrections.after_reading(middle)
    if asked:  # No checksum vouches for all the readings.
        unvouched = replace(scan.calibration or Calibration(), checksums={}, is_stored=False)
        scan = scan.changed(calibration=unvouched)
    return scan, overview, corrections


def _calibrated(scan: Scan, config: RunConfig) -> Scan:
    """With what the config asks for, as far as the caller has not fitted it already."""
    earlier = scan.calibration or Calibration()
    done = set() if earlier.is_stored else {step.key for step in earlier.steps}
    keys = {key: value for key, value in config.calibrate.asked.items() if key not in done}
    return calibrate(scan, **with_files_read(keys, scan)).apply(scan) if keys else scan
