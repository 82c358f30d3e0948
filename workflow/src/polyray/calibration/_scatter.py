"""The object on few voxels, the scatter that it causes, and what the air beside it says of that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from polyray._common import Floats, Mask
from polyray.calibration._binned import binned
from polyray.calibration._statistics import mean_where
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators import ScatterField, object_scatter
from polyray.operators._internal import TransportOptions
from polyray.scan import Scan
from polyray.solvers import solve

Fields = Sequence[ScatterField]

_VOLUME_PIXELS, _SLICE_PIXELS, _VIEWS_PER_PIXEL, _ITERATIONS = 32, 96, 1.5, 5
# Voxels this large leave ripples, and those that are negative cannot scatter.
_SMOOTHING_PIXELS = 0.6
# A voxel is matter if it attenuates by this share of what the object typically does.
_MATTER = 0.15
_DARKEST_AIR, _EDGE_RAYS = 0.85, 1
# Scatter may exceed the reading on this share of the rays, as behind metal, where it is all of the reading.
_STARVED = 0.01
# A pixel counts if it sees air in this share of the views, and a shape needs this many pixels.
_FEWEST_VIEWS, _FEWEST_PIXELS = 0.25, 12
# Errors in the estimate's shape are smooth: they are this large, and have this many independent features.
_SHAPE_ERROR, _FEATURES = 0.03, 4
# The air shows no scatter if it has less than this share of the estimate, known to within half of that.
_HARDLY_ANY, _EVEN = 0.4, 0.15


@dataclass(frozen=True)
class AirEvidence:
    """How much of an estimate of scatter the rays beside the object show: 1 for all, NaN if they cannot tell.

    Scatter lifts the air above the flat field (`level`), and more so near the object (`shape`). A drifting
    tube changes the level alone, and glare darkens the air near the object.
    """

    level: float
    shape: float

    @property
    def shows_none(self) -> bool:
        if self.level > _HARDLY_ANY:  # Only plainly even air can put that down to the tube.
            return abs(self.shape) < _EVEN
        return abs(self.shape) < _HARDLY_ANY or (self.level < _HARDLY_ANY and not self.shape > 0)


class CoarseObject:
    """A binned copy of a scan, and the images that it gives with one estimate of scatter or another."""

    def __init__(self, scan: Scan, options: TransportOptions) -> None:
        self._options, self.grid = options, _whole_field(scan)
        coarse = binned(scan, self.grid, round(_VIEWS_PER_PIXEL * max(self.grid.pixels, _VOLUME_PIXELS)))
        self._data = coarse.data
        self._with_all_rays = scan.model.with_channels(scan.model.channels, self.grid)
        channels = [replace(each, object_scatter=None) for each in coarse.model.channels]
        self._model = coarse.model.with_channels(channels)
        # T + S: what is left when the stated stages are undone.
        self._signals = [
            np.exp(each.without_scatter(data)) for each, data in zip(channels, self._data, strict=True)
        ]
        from_air = {name for each in scan.findings if each.code == "flat-from-air" for name in each.channels}
        has_gains = bool(scan.calibration and any(step.key == "gain" for step in scan.calibration.steps))
        # Whether the air's shape, and its level, were measured: a flat field or gains taken from it hide
        # them.
        self._has_shape = [each.name not in from_air for each in channels]
        self._has_level = [each and not has_gains for each in self._has_shape]
        spectra = [each.spectrum.planar().dense().mean(axis=(0, 1)) for each in channels]
        self.rates = self._model.attenuation @ np.mean(spectra, axis=0)  # each material's typical cm²/g
        self.uncorrected = self._solved()

    def _solved(self, **changes: Sequence[object]) -> Floats:
        channels = [
            replace(each, **{key: values[index] for key, values in changes.items()})  # type: ignore[arg-type]
            for index, each in enumerate(self._model.channels)
        ]
        basis = solve(self._model.with_channels(channels), self._data, iterations=_ITERATIONS).basis
        smooth = ndimage.gaussian_filter(basis, _SMOOTHING_PIXELS, axes=(-2, -1))
        return smooth * (
            np.hypot(self.grid.centres_cm, self.grid.centres_cm[:, None]) < self.grid.width_cm / 2
        )

    def corrected(self, fields: Fields) -> Floats:
        """The images with this scatter, or with as much of it as the readings can hold."""
        fields = self.within_readings(fields)
        gains = [
            each.gain * gain for each, gain in zip(self._model.channels, self.gains(fields), strict=True)
        ]
        return self._solved(object_scatter=fields, gain=gains)

    def matter(self, basis: Floats) -> Mask:
        image = np.tensordot(self.rates, basis, axes=1).clip(0)
        ordered = np.sort(image, axis=None)
        return image > _MATTER * ordered[np.searchsorted(sums := ordered.cumsum(), sums[-1] / 2)]

    def interior(self, basis: Floats) -> Mask:
        """The matter without its edge, unless that is all of it."""
        inner = ndimage.binary_erosion(matter := self.matter(basis), border_value=1)
        return inner if inner.any() else matter

    def scatter(self, basis: Floats, photons: int) -> list[ScatterField]:
        """From the matter and its blurred edge, without the noise in the air."""
        keys = dict(self._options) | {"photons": min(photons, self._options.photons)}
        return object_scatter(
            self._with_all_rays, basis * ndimage.binary_dilation(self.matter(basis)), **keys
        )

    def gains(self, fields: Fields) -> list[float]:
        """Where the air was taken for the flat field, the factor that gives it back its scatter."""
        parts = zip(self._signals, self._on_rays(fields), self._air, self._has_level, strict=True)
        return [
            1.0 if has_level or not air.any() else float(np.mean(signal[air] / (1 + shares[air])))
            for signal, shares, air, has_level in parts
        ]

    def load(self, fields: Fields) -> list[float]:
        """For each channel, the share of the darker readings that this scatter makes up. Over 1 cannot be."""
        parts = zip(self._on_rays(fields), self.gains(fields), self._signals, strict=True)
        return [gain * float(np.nanquantile(shares / signal, 1 - _STARVED)) for shares, gain, signal in parts]

    def within_readings(self, fields: Fields) -> list[ScatterField]:
        return [field * (1 / max(load, 1)) for field, load in zip(fields, self.load(fields), strict=True)]

    def evidence(self, fields: Fields) -> AirEvidence:
        levels, slopes, weights = [], [], []
        for index, (shares, air) in enumerate(zip(self._on_rays(fields), self._air, strict=True)):
            # Means over the views, which leave little of the estimate's noise and of the tube's drift.
            seen = air.mean(axis=0) > _FEWEST_VIEWS
            expected, excess = (mean_where(each, air, 0)[seen] for each in (shares, self._signals[index] - 1))
            if not (self._has_shape[index] and expected.any()):
                continue
            levels += [excess.mean() / expected.mean()] * self._has_level[index]
            if len(expected) >= _FEWEST_PIXELS:
                slopes.append(np.cov(expected, excess)[0, 1] / expected.var(ddof=1))
                unexplained = np.var(excess - slopes[-1] * expected) + (_SHAPE_ERROR * expected.mean()) ** 2
                weights.append(_FEATURES * expected.var() / unexplained)
        is_clear = sum(weights) > (_HARDLY_ANY / 2) ** -2
        shape = float(np.average(slopes, weights=weights)) if is_clear else np.nan
        return AirEvidence(float(np.mean(levels)) if levels else np.nan, shape)

    def _on_rays(self, fields: Fields) -> list[Floats]:
        return [field.on(each.geometry) for field, each in zip(fields, self._model.channels, strict=True)]

    @cached_property
    def _air(self) -> list[Mask]:
        matter = self.matter(self.uncorrected)[None].astype(self._model.dtype)
        model = self._model.with_channels(self._model.channels, has_open_ends=bool(self.grid.slices))
        pairs = zip(model.line_integrals(matter), self._signals, strict=True)
        # The object's edge fades over a ray or two.
        return [
            ndimage.binary_erosion(
                (paths[0] == 0) & (signal > _DARKEST_AIR), iterations=_EDGE_RAYS, border_value=1
            )
            for paths, signal in pairs
        ]


def _whole_field(scan: Scan) -> ImageGrid:
    """All that the beams see, since matter outside the image scatters too."""
    beams = list(scan.geometries.values())
    width_cm = max(scan.grid.width_cm, 2 * min(np.abs(each.axis_distances_cm).max() for each in beams))
    most = _VOLUME_PIXELS if scan.grid.slices else _SLICE_PIXELS
    pixels = int(np.clip(width_cm / max(each.axis_pitch_cm for each in beams), 8, most))
    cones = [each.slices_for(width_cm / pixels) for each in beams if isinstance(each, ConeBeam)]
    return ImageGrid(pixels, width_cm, min(cones) if cones else None)
