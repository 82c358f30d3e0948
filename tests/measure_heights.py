"""`python tests/measure_heights.py FIRST COUNT`: the checks on random helices and stacks, from exact chords.

In odd seeds, the true step or feed is one voxel off the stated one. Even seeds are sound.
"""

import sys

import numpy as np

import chords
import tall_scans
from polyray.calibration._heights import fit_rises
from polyray.checks import check
from polyray.io import load_scan

KINDS = "helix", "stack", "stack of short scans"
PIXELS, VIEWS = 40, 60
VOXEL_CM = tall_scans.WIDTH_CM / PIXELS


def trial(seed):
    """The fitted rise's error in voxels, or NaN; and the codes of the warnings."""
    rng, kind = np.random.default_rng(seed), KINDS[seed // 2 % 3]
    rows, places = (
        int(rng.integers(20, 36)),
        rng.uniform(-1, 1, (int(rng.integers(10, 40)), 3)) * (2.6, 2.6, 8),
    )
    balls = (chords.ball(*at, rng.uniform(0.3, 0.9), water=rng.choice([-0.3, 0.2, 1])) for at in places)
    shapes, pitch = (*tall_scans.LONG, *balls), rng.uniform(0.5, 0.95 if kind == "helix" else 0.75)
    stated_cm = pitch * rows * VOXEL_CM
    true_cm = stated_cm + seed % 2 * rng.choice([-1, 1]) * VOXEL_CM
    keys = {"pixels": PIXELS, "rows": rows, "views": VIEWS, "seed": seed, "flat": 10 ** rng.uniform(4, 6)}
    keys |= {"spectra": {"low": tall_scans.SPECTRA["low"]}, "materials": ("water",)}
    keys["geometry"] = tall_scans.cone(PIXELS, rng.uniform(25, 70))
    if kind == "helix":
        true = {"heights_cm": true_cm * (np.arange(2 * VIEWS) + 0.5 - VIEWS) / VIEWS}
        description = tall_scans.helix(shapes, pitch, 2, true=true, **keys)
    else:
        true, arc_deg = (
            [{"heights_cm": side * true_cm / 2} for side in (-1, 1)],
            360 if kind == "stack" else 215,
        )
        description = tall_scans.stack(
            shapes, [-stated_cm / 2, stated_cm / 2], true=true, arc_deg=arc_deg, **keys
        )
    description["channels"]["low"]["scatter"] = 0
    scan = load_scan(description)
    (rise,) = fit_rises(scan.geometries["low"], scan.data[0])
    error = np.nan if rise.fitted_cm is None else (rise.fitted_cm - true_cm) / VOXEL_CM
    return kind, error, [each.code for each in check(scan) if each.level in ("warning", "error")]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    for seed in range(first, first + count):
        kind, error, codes = trial(seed)
        print(seed, kind, ("sound", "off")[seed % 2], f"{error:+.2f}", *codes, sep=", ", flush=True)
