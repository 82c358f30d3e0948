"""A flat field whose shape can be read in two ways."""

import numpy as np
import pytest

import chords
from polyray.io import load_scan


@pytest.mark.parametrize(
    ("frames", "axes", "is_said"),
    [(24, None, True), (5, None, False), (24, "frames", False), (24, "views", False)],
)
def test_a_flat_with_a_frame_per_view_is_a_stated_assumption(frames, axes, is_said):
    scan = chords.scan(views=24)
    data = scan["channels"]["low"]["data"]
    flat = np.full((frames, data["file"].shape[1]), data["flat"])
    data["flat"] = {"file": flat} | ({"axes": [axes, "detectors"]} if axes else {})
    assert ("flat-per-view" in [each.code for each in load_scan(scan).findings]) == is_said
