"""The steps of a calibration, in their order."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from polyray._common import require_type, validated
from polyray.calibration._calibration import Calibration, checksums
from polyray.calibration._changes import Fitted
from polyray.calibration._gain_steps import fit_detector_gains, fit_outliers, fit_view_gains
from polyray.calibration._geometry_step import fit_geometries
from polyray.calibration._heights import fit_heights
from polyray.calibration._joint_step import JOINT_KEYS, JointStep
from polyray.calibration._options import CalibrateOptions
from polyray.calibration._scatter_step import fit_scatter
from polyray.calibration._whole import mask_on, on_grid, whole_of
from polyray.geometry._internal import is_tall
from polyray.scan import Scan
from polyray.scan._internal import screened


def calibrate(scan: Scan, **keys: Any) -> Calibration:
    """Measure from a scan what its model has wrong. The `keys` are those of `calibrate` in a description."""
    require_type("scan", scan, Scan, "a Scan")
    given = scan.statement.resolved(keys, scan)
    options = validated(CalibrateOptions, dict(given), origin="calibrate")
    return extended(Calibration(), screened(scan), {key: value for key, value in options if value})


def extended(
    calibration: Calibration, scan: Scan, asked: Mapping[str, Any], earlier: Calibration | None = None
) -> Calibration:
    """With further steps, each of which sees the scan as corrected so far. `earlier` is another sample's."""
    whole = whole_of(scan, as_calibrated=True)
    if whole and (spectra := asked.get("spectra")):
        regions = [
            each.model_copy(update={"mask": mask_on(whole, scan.grid, each.mask)}) for each in spectra.regions
        ]
        asked = {**asked, "spectra": spectra.model_copy(update={"regions": regions})}
    scan = on_grid(scan, whole)
    # Whatever the user gave is checked before the first fit.
    joint = JointStep(scan, asked) if asked.keys() & JOINT_KEYS else None
    steps: dict[str, Callable[[Scan], Fitted]] = {
        "outliers": fit_outliers,
        "gain": fit_view_gains,
        "geometry": lambda corrected: fit_geometries(corrected, asked["geometry"]),
        # Telling rings from a centred object needs the axis.
        "rings": partial(fit_detector_gains, earlier=earlier or Calibration()),
        **({"alignment": fit_heights} if any(map(is_tall, scan.geometries.values())) else {}),
        "scatter": lambda corrected: fit_scatter(corrected, asked["scatter"]),
    }
    known = dict(zip(scan.geometries, map(checksums, scan.data), strict=True))
    calibration = replace(calibration, checksums=known)
    for key, step in steps.items():
        if key in asked:
            fitted = replace(step(calibration.applied(scan)), option=asked[key], is_of_a_crop=bool(scan.rows))
            calibration = replace(calibration, steps=(*calibration.steps, fitted))
    together = joint(calibration.applied(scan)) if joint else []
    return replace(calibration, steps=(*calibration.steps, *together))
