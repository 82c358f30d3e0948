"""How the turns of a helix, or the circles of a stack, share the lines that several of them see."""

import math

import numpy as np

from polyray._common import Floats, Ints
from polyray.geometry._cone import ConeBeam
from polyray.geometry._coverage import taper, view_steps
from polyray.geometry._grid import ImageGrid

_DEPTHS = 12
# Trust fades over this share of the rows at either end of the panel.
_FADED_SHARE = 0.3
# Beyond the panel it is tiny and falls steeply, so the nearest turn stands in where none sees a voxel.
_STAND_IN, _STAND_IN_FALL = 1e-9, 8


class TurnShares:
    """For each view, the share that it has in the voxels within its `spans` of slices.

    From one direction, all turns see a voxel at the same depth, each in another row. They share it by how
    far those rows are from the panel's edges, so that every voxel gets each direction once. Shares are in
    units of the beam's `angular_step_rad`. `shares[view]` is (zooms, slices), where a zoom is the inverse of
    a depth in cm. A circle has all of every voxel, so one entry serves all its views.
    """

    zooms: Floats
    spans: Ints  # (views, 2)
    shares: list[Floats]

    def __init__(self, grid: ImageGrid, beam: ConeBeam) -> None:
        depths = beam.source_to_axis_cm + np.array([1, -1]) * max(
            beam.seen_radius_cm(grid), grid.pixel_cm / 2
        )
        self.zooms, slices = np.linspace(1 / depths[0], 1 / depths[1], _DEPTHS), len(grid.heights_cm)
        if beam.is_circle:
            self.spans = np.tile([0, slices], (len(beam.angles_rad), 1))
            self.shares = [np.ones((_DEPTHS, slices), np.float32)]
            return
        self._beam, self._heights = beam, grid.heights_cm + beam.shift_cm[2]
        # A tilt leaves this much of the panel's height to all its columns.
        self._half_cm = beam.rows * beam.row_pitch_cm / 2
        lost = float(np.ptp(beam.positions_cm)) / 2 * abs(math.sin(beam.tilt_rad))
        self._half_cm = max(self._half_cm - lost, self._half_cm / 2)
        self._middles_cm = np.broadcast_to(
            beam.row_offset_cm * math.cos(beam.tilt_rad) + beam.offset_cm * math.sin(beam.tilt_rad),
            len(beam.angles_rad),
        )
        self.spans = self._spans(grid.pixel_cm)

        (count, places), step = beam.directions(), beam.angular_step_rad
        sectors = (places.astype(int)[:, None] + [0, 1]) % count
        parts = np.column_stack([1 - places % 1, places % 1])
        widths = np.bincount(sectors.ravel(), (parts * view_steps(beam)[:, None]).ravel(), count)
        self.shares = [np.zeros((_DEPTHS, stop - start), np.float32) for start, stop in self.spans]
        # One sector at a time: a table of all of them would be as large as the volume.
        for sector in np.flatnonzero(widths):
            views, sides = np.nonzero((sectors == sector) & (parts > 1e-6))
            trusts = [parts[view, side] * self._trust(view) for view, side in zip(views, sides, strict=True)]
            total = np.zeros((_DEPTHS, slices))
            for view, trust in zip(views, trusts, strict=True):
                total[:, slice(*self.spans[view])] += trust
            total *= step / widths[sector]
            for view, trust in zip(views, trusts, strict=True):
                self.shares[view] += trust / total[:, slice(*self.spans[view])]

    def _spans(self, pixel_cm: float) -> Ints:
        """The slices that each view sees. The outer turns stand in for all that lies beyond them."""
        beam, heights = self._beam, self._beam.view_heights_cm
        edges = np.array([self._middles_cm.min() - self._half_cm, self._middles_cm.max() + self._half_cm])
        reached = np.outer(edges / beam.source_to_detector_cm, 1 / self.zooms)
        low, high = reached.min() - pixel_cm, reached.max() + pixel_cm
        starts = np.where(heights < heights.min() + high - low, -np.inf, heights + low)
        stops = np.where(heights > heights.max() - high + low, np.inf, heights + high)
        return np.searchsorted(self._heights, np.column_stack([starts, stops]))

    def _trust(self, view: np.integer) -> Floats:
        above = self._heights[slice(*self.spans[view])] - self._beam.view_heights_cm[view]
        on_panel = np.outer(self._beam.source_to_detector_cm * self.zooms, above) - self._middles_cm[view]
        inwards = (self._half_cm - np.abs(on_panel)) / (2 * self._half_cm * _FADED_SHARE)
        return taper(inwards) + _STAND_IN / (1 - np.minimum(inwards, 0)) ** _STAND_IN_FALL
