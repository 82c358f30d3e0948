"""The heights of a helix or a stack, against the detector and against the data."""

from collections.abc import Iterator

import numpy as np

from polyray._common import Floats, InputError
from polyray.calibration._internal import fit_rises
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import circles, feed_cm
from polyray.scan import Finding
from polyray.scan._internal import warning

# In heights of the panel at the axis. Beyond it, a helix sees a slice for little more than half a turn.
_LARGEST_PITCH = 1.5
# In rows: a smaller error in a step or a feed does no visible harm.
_HARMLESS = 0.5
_FAR_OFF = 0.25  # of the true feed
_OFF_CENTRE = 0.1  # of the volume's height


def feed_warnings(cone: ConeBeam, grid: ImageGrid) -> list[Finding]:
    """Refuse a helix that cannot make an image. Warn of one, or of a stack, that leaves slices uncovered."""
    feed, largest, is_stack = feed_cm(cone), cone.largest_feed_cm(grid), bool(circles(cone))
    if feed <= largest:
        return []
    what = "step of {:.3g} cm between circles" if is_stack else "feed of {:.3g} cm per turn"
    message = (
        f"heights_cm gives a {what.format(feed)}, which is too large for the detector. The largest that "
        f"covers every slice of this image is {np.floor(largest * 100) / 100 or largest:.4g} cm."
    )
    if feed > _LARGEST_PITCH * cone.rows * cone.axis_row_pitch_cm:
        if not is_stack:
            raise InputError(f"{message} Is it in cm, and is its `step` that from one view to the next?")
        message += " Are the heights in cm?"
    return [warning("feed", message, feed_cm=feed, largest_cm=largest)]


def centre_advice(cone: ConeBeam, grid: ImageGrid) -> list[Finding]:
    lowest, highest = cone.covered_heights_cm(grid)
    low, high, heights = lowest.min(), highest.max(), grid.heights_cm
    apart = (low + high) / 2 - heights.mean()
    if abs(apart) < _OFF_CENTRE * np.ptp(heights) or not (heights[0] < low or high < heights[-1]):
        return []
    message = (
        f"The views cover z from {low:.3g} to {high:.3g} cm, but the volume's middle is at "
        f"{heights.mean():z.3g}, so much of it is empty. Add {-apart:.3g} to every height (`plus` in "
        "heights_cm) to centre the scan."
    )
    return [Finding("heights-off-centre", "advice", message, {"plus_cm": float(-apart)})]


def height_warnings(cone: ConeBeam, data: Floats) -> Iterator[Finding]:
    """Name the step or the feed that fits, if the stated one does not."""
    rises = fit_rises(cone, data)
    if unseen := [rise.name for rise in rises if rise.fitted_cm is None]:
        message = f"the data neither confirm nor contradict {', or '.join(unseen)}."
        yield Finding("heights-unconfirmed", "note", message)
    for rise in rises:
        if rise.fitted_cm is not None and rise.is_off(_HARMLESS * cone.axis_row_pitch_cm):
            advice = (
                "The heights run the other way: negate heights_cm, or change `reversed_rows`."
                if rise.fitted_cm < 0
                else "Correct heights_cm, or use `calibrate: {alignment: true}`."
            )
            message = (
                f"the data give {rise.fitted_cm:.4g} cm for {rise.name}, not {rise.stated_cm:.4g}. {advice}"
            )
            yield warning("heights", message, stated_cm=rise.stated_cm, fitted_cm=rise.fitted_cm)


def is_far_off(finding: Finding) -> bool:
    """Whether this finding says that the heights have the wrong sign or scale."""
    values = finding.values
    return finding.code == "heights" and abs(values["stated_cm"] / values["fitted_cm"] - 1) > _FAR_OFF
