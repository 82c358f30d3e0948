"""Results of a small scan whose images no solver made, for the tests of what is written."""

import numpy as np

import chords
from polyray._reconstruction.result import build_result
from polyray.geometry._cone import covered_slices
from polyray.io._scans.calibrate import Calibration
from polyray.io._scans.description import describe
from polyray.io._scans.load import load_scan
from polyray.solvers import Solution
from synthetic_results import phantom, run


def small_scan(pixels=16, slices=None, **keys):
    geometry = (chords.CONE if slices else chords.FAN) | {"pitch_cm": 1.0}
    scan = chords.scan(geometry=geometry, views=24, detectors=32, rows=slices and 12, pixels=pixels)
    scan["image"] |= {"slices": slices} if slices else {}
    return scan | keys


def made_up(
    *, status="converged", scale=1, warnings=(), calibration=None, fits=(), advice=(), assumptions=(), **keys
):
    config = describe(small_scan(**keys))
    scan = load_scan(config)
    basis = scale * np.random.default_rng(0).uniform(0.2, 1, scan.model.image_shape)
    metrics = run("raywise", phantom(), iterations=3, re_f=np.full(4, np.nan)).metrics
    solution = Solution(basis.astype(scan.model.dtype), metrics, status, "It came to rest.")
    return build_result(
        config,
        scan,
        solution,
        warnings,
        calibration or Calibration(),
        covered=covered_slices(scan.model.grid, (each.geometry for each in scan.model.channels)),
        fits=fits,
        advice=advice,
        assumptions=assumptions,
    )
