"""`python tests/curves.py RESULTS OTHER`: whether two runs of a config have the same errors, to rounding."""

import sys
from pathlib import Path

import numpy as np

from polyray.io._formats.runs import read_metrics

# The errors are relative ones, and start at 1.
ROUNDING = 1e-10


def largest_difference(first, second):
    """Between the error curves in two metrics.csv files."""
    ours, theirs = read_metrics(first), read_metrics(second)
    both = min(len(ours["re_g"]), len(theirs["re_g"]))
    # Only a solver that has run into rounding error may stop a step sooner or later.
    assert len(ours["re_g"]) == len(theirs["re_g"]) or ours["re_g"][both - 1] < ROUNDING, second
    differences = [
        np.nan_to_num(ours[name][:both]) - np.nan_to_num(theirs[name][:both]) for name in ("re_f", "re_g")
    ]
    return np.abs(differences).max()


if __name__ == "__main__":
    first, second = map(Path, sys.argv[1:])
    runs = [path.relative_to(first) for path in first.rglob("metrics.csv")]
    largest = max(largest_difference(first / run, second / run) for run in runs)
    print(f"In {len(runs)} runs, RE_f and RE_g differ by at most {largest:.1e}.")
    sys.exit(0 if largest <= ROUNDING else f"That is more than rounding ({ROUNDING:g}).")
