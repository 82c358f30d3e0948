"""Results of a small scan whose images no solver made, for the tests of what is written."""

from dataclasses import replace

import numpy as np

import chords
from polyray._reconstruction.result import build_result
from polyray.checks import check
from polyray.geometry._cone import covered_slices
from polyray.io._scans.description import describe
from polyray.io._scans.load import ScanFiles
from polyray.scan import Finding
from polyray.solvers import Solution
from synthetic_results import phantom, run


def small_scan(pixels=16, slices=None, **keys):
    geometry = (chords.CONE if slices else chords.FAN) | {"pitch_cm": 1.0}
    scan = chords.scan(geometry=geometry, views=24, detectors=32, rows=slices and 12, pixels=pixels)
    scan["image"] |= {"slices": slices} if slices else {}
    return scan | keys


def said(scan, *levels):
    return tuple(finding.message for finding in check(scan) if finding.level in levels)


def made_up(*, status="converged", scale=1, findings=None, record=None, **keys):
    """`findings` has a message for each level, and `record` replaces fields of the record."""
    config = describe(small_scan(**keys))
    scan = ScanFiles(config).read()
    basis = scale * np.random.default_rng(0).uniform(0.2, 1, scan.model.image_shape)
    metrics = run("raywise", phantom(), iterations=3, re_f=np.full(4, np.nan)).metrics
    solution = Solution(basis.astype(scan.model.dtype), metrics, status, "It came to rest.")
    found = [Finding("made-up", level, message) for level, message in (findings or {}).items()]
    covered = covered_slices(scan.grid, scan.geometries.values())
    result = build_result(scan, config, solution, found, None, covered)
    return replace(result, _record=replace(result._record, **record or {}))
