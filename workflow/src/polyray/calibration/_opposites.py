"""Opposite rays run along the same line, so they read the same if the geometry is right.

The ray at view angle β and fan angle γ meets its opposite at β + π - 2γ and -γ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from polyray._common import Floats, Ints
from polyray.calibration._statistics import filled, finite_mean, mean_where
from polyray.geometry._internal import Geometry

_COARSE_DETECTORS = 48


class Views:
    """Linear interpolation between views around the circle, and up to a step past the ends of an arc."""

    def __init__(self, angles_rad: Floats) -> None:
        angles, order = np.unique(np.round(angles_rad % (2 * np.pi), 9), return_index=True)
        self._order = np.tile(order, 3)
        self._ring = np.concatenate([angles - 2 * np.pi, angles, angles + 2 * np.pi])
        self._gaps = np.diff(self._ring)
        self.step_rad = float(np.sort(self._gaps[: len(angles)])[int(0.9 * (len(angles) - 1))])
        self._is_open = self._gaps > 3 * self.step_rad
        self.is_full_turn = not self._is_open.any()

    def locate(self, angles_rad: Floats) -> tuple[Ints, Ints, Floats]:
        """The two views to mix for each angle, and the second one's share, which is NaN if there are none."""
        angles = angles_rad - 2 * np.pi * np.floor(angles_rad / (2 * np.pi))
        gap = np.searchsorted(self._ring, angles, side="right") - 1
        if not self.is_full_turn:
            is_late = angles - self._ring[gap] > self._gaps[gap] / 2
            gap = np.clip(gap + self._is_open[gap] * (2 * is_late - 1), 0, len(self._gaps) - 1)
        share = (angles - self._ring[gap]) / self._gaps[gap]
        share[self._is_open[gap] | (np.abs(share - 0.5) > 1.55)] = np.nan
        return self._order[gap], self._order[gap + 1], share


@dataclass(frozen=True, eq=False)
class Sinogram:
    """Smoothed data, with the rays that they are supposed to have."""

    geometry: Geometry
    shadow: Floats  # 1 - sqrt(transmission): 0 in air, with even noise, and bounded behind metal

    @classmethod
    def of(cls, geometry: Geometry, log_transmission: Floats) -> "Sinogram":
        """From a slice's data, without missing views, small holes and the flicker that the air shows."""
        used = np.isfinite(log_transmission).any(axis=1)
        logs = np.minimum(log_transmission[used], 1, dtype=np.float64)
        # Smooth enough that the mismatch is a parabola over the width of a detector.
        blur = max(1.5, geometry.detectors / 250)
        shadow = _bridged(1 - np.exp((logs - _air_levels(logs)) / 2), widest=4 * blur)
        shadow = gaussian_filter1d(shadow, blur, axis=1, mode="nearest", truncate=3)
        return cls(replace(geometry, angles_rad=geometry.angles_rad[used]), shadow)

    @cached_property
    def coarse(self) -> "Sinogram":
        """With few detectors, for searching."""
        geometry = self.geometry
        size = max(geometry.detectors // _COARSE_DETECTORS, 1)
        count, spare = divmod(geometry.detectors, size)
        binned = self.shadow[:, : count * size].reshape(-1, count, size).mean(axis=2)
        offset_cm = geometry.offset_cm - spare * geometry.pitch_cm / 2
        return Sinogram(
            replace(geometry, detectors=count, pitch_cm=size * geometry.pitch_cm, offset_cm=offset_cm), binned
        )

    def turned(self, factor: float) -> "Sinogram":
        """With every angle multiplied by this."""
        return replace(self, geometry=replace(self.geometry, angles_rad=factor * self.geometry.angles_rad))

    @cached_property
    def views(self) -> Views:
        return Views(self.geometry.angles_rad)

    @cached_property
    def variance(self) -> float:
        known = self.shadow[np.isfinite(self.shadow)]
        return float(known.var()) + 1e-30 if known.size else 1e-30

    @cached_property
    def floor(self) -> float:
        """The `mismatch` that noise and the views' spacing explain: that of a view to those beside it."""
        return self.relative(self._bends**2, self.shadow[:, self.columns(round(self.mirror()))])

    @cached_property
    def _bends(self) -> Floats:
        angles, columns = self.geometry.angles_rad % (2 * np.pi), self.columns(round(self.mirror()))
        close = np.diff(np.sort(angles)) <= 3 * self.views.step_rad
        ordered = self.shadow[np.ix_(np.argsort(angles), columns)]
        return np.diff(ordered, 2, axis=0)[close[1:] & close[:-1]] / np.sqrt(6)

    def typical_excess(self) -> float:
        """`mismatch` over `floor` in the median view, to which jumps between some views add nothing."""
        mirror = round(self.mirror())
        differences = self.differences(mirror, self.paired_views(96), self.columns(mirror))
        found, least = (
            np.median([finite_mean(view**2) for view in one if np.isfinite(view).any()] or [0])
            for one in (differences, self._bends)
        )
        return float(found / (least + 1e-30))

    def relative(self, squares: Floats, compared: Floats) -> float:
        """Their mean, as a share of what there is to disagree about: air agrees with air anywhere."""
        spread = finite_mean((compared - finite_mean(compared)) ** 2)
        is_blank = spread < 1e-4 * self.variance
        return 1.0 if is_blank and np.isfinite(squares).any() else finite_mean(squares) / (spread + 1e-30)

    def mirror(self, shift_cm: float = 0.0) -> float:
        """The sum of a detector's index and its opposite's, with this added to the offset."""
        geometry = self.geometry
        return geometry.detectors - 1 - 2 * (geometry.offset_cm + shift_cm) / geometry.pitch_cm

    def shift_cm(self, mirror: float) -> float:
        return (self.mirror() - mirror) * self.geometry.pitch_cm / 2

    def columns(self, mirror: int, margin: int = 0) -> Ints:
        """The detectors that have an opposite, also if `mirror` changes by `margin`."""
        count = self.geometry.detectors
        return np.arange(max(mirror + margin - count + 1, 0), min(mirror - margin + 1, count))

    def paired_views(self, most: int) -> Ints:
        """Up to this many of the views in which some ray has an opposite."""
        fan = np.abs(self.geometry.fan_angles_rad).max() * np.linspace(-2, 2, 5)
        _, _, share = self.views.locate(self.geometry.angles_rad[:, None] + np.pi + fan)
        views = np.flatnonzero(np.isfinite(share).any(axis=1))
        return views[:: max(-(-len(views) // most), 1)]

    def differences(self, mirror: int, views: Ints, columns: Ints) -> Floats:
        """Each ray minus its opposite, scaled to the noise of one ray; NaN where it has none."""
        fan = self.geometry.fan_angles_at((columns - mirror / 2) * self.geometry.pitch_cm)
        # Parallel rays all have their opposites in the same view, which is then located once.
        wanted = self.geometry.angles_rad[views, None] + np.pi - 2 * (fan if fan.any() else 0)
        first, second, share = self.views.locate(wanted)
        before, after = self.shadow[first, mirror - columns], self.shadow[second, mirror - columns]
        difference = self.shadow[np.ix_(views, columns)] - before - share * (after - before)
        return difference / np.sqrt(2 - 2 * share * (1 - share))

    def mismatch(self, shift_cm: float = 0.0, most_views: int = 96) -> float:
        """The mean squared difference of opposite rays, from 0 to about 1; NaN if there are none."""
        below, share = divmod(self.mirror(shift_cm), 1)
        views, columns = self.paired_views(most_views), self.columns(int(below), margin=1)
        lower, upper = (self.differences(int(below) + step, views, columns) for step in (0, 1))
        return self.relative((lower + share * (upper - lower)) ** 2, self.shadow[np.ix_(views, columns)])


def _air_levels(logs: Floats) -> Floats:
    """Each view's median over the detectors that never see the object, or 0 if there are too few."""
    known = np.isfinite(logs)
    typical = mean_where(logs, known, 0)
    typical[known.mean(axis=0) < 0.9] = np.nan
    if np.isnan(typical).all():
        return np.zeros((1, 1))
    brightest, darkest = min(float(np.nanmax(typical)), 0.0), float(np.nanmin(typical))
    is_air = typical >= brightest - min(0.03, 0.15 * (brightest - darkest))
    if brightest < -0.05 or is_air.sum() < 4:
        return np.zeros((1, 1))
    return np.median(np.where(known, logs, typical)[:, is_air], axis=1, keepdims=True)


def _bridged(values: Floats, widest: float) -> Floats:
    """With holes up to this wide, and those at the ends, interpolated along the detector."""
    bridged = filled(values)
    for view in np.flatnonzero(np.isnan(values).any(axis=1)):
        known = np.flatnonzero(np.isfinite(values[view]))
        for hole in np.flatnonzero(np.diff(known) > widest + 1):
            bridged[view, known[hole] + 1 : known[hole + 1]] = np.nan
    return bridged
