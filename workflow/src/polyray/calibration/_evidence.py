"""What a scan says of its own parameters: through its residual, and through how its channels line up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from polyray._common import Floats
from polyray.calibration._circle import depth_profile
from polyray.calibration._parameters import MAGNIFICATION, Parameters, Z
from polyray.calibration._plane import Linearised
from polyray.calibration._posterior import Evidence
from polyray.geometry import ConeBeam
from polyray.scan import Scan

_VIEW_BLOCKS, _DETECTOR_BLOCKS = 12, 24
# Neighbouring blocks overlap, and share errors of the model over a longer range. So many count as one.
_SHARING_NOISE, _SHARING_PIXELS, _SHARING_FAULTS = 2.0, 8.0, 64.0
# In log-transmission: what the coarse plane and the energy bins leave.
_LEAST_ERROR = 2e-4
_EDGES_SHARING = 6.0
_LEAST_EDGE, _EDGE_BLUR = 0.002, 1.0  # in g/cm³ per pixel, and in pixels


class Blocks:
    """A channel's residual in means over blocks of rays. Noise averages out there; a wrong model does not."""

    def __init__(self, around: Linearised, index: int, residual: Floats, pixel_cm: float) -> None:
        views, detectors = residual.shape
        residual = np.where(around.air[index], around.data[index], residual)
        rays, self._slopes = around.model.channels[index].geometry, around.residuals[index]
        self._by_view = _windows(views, _VIEW_BLOCKS, is_smooth=False)
        self._by_detector = _windows(detectors, _DETECTOR_BLOCKS, is_smooth=True).T
        self.means = self.of(residual)
        # What alignment seems to leave is only what a few coarse steps have not yet taken up.
        self._is_telling = ~around.plane.parameters.of("alignment")
        # Between halves of a block, only the noise changes much.
        half = max(views // len(self._by_view) // 2, 1)
        smoothed = ndimage.uniform_filter1d(residual @ self._by_detector, half, axis=0, mode="wrap")
        squares = (2 * smoothed - np.roll(smoothed, half, 0) - np.roll(smoothed, -half, 0)) ** 2 / 12
        variances = ndimage.uniform_filter(self._by_view @ squares, (5, 1), mode="wrap")
        self.noise = np.sqrt(variances.clip(0)).ravel()
        # The mean of a logarithm is not the logarithm of the mean: where the attenuation changes by d across
        # a pixel or a detector element, they differ by about d² / 12.
        steps = np.gradient(around.predicted[index], axis=1) * pixel_cm / rays.axis_pitch_cm
        self.pixels = np.hypot(self.of(steps**2 / 12), _LEAST_ERROR)

    def of(self, residuals: Floats) -> Floats:
        return (self._by_view @ residuals @ self._by_detector).reshape(*residuals.shape[:-2], -1)

    def score(self, left: Floats) -> float:
        """About 1 if this is what the noise and the pixels should leave."""
        return float(np.sqrt(np.mean(left**2 / (self.noise**2 + self.pixels**2))))

    def unexplained(self, left: Floats) -> float:
        """The likeliest size of an error beyond the noise and the pixels, given what a fit has left."""
        expected, excess = self.noise**2 + self.pixels**2, float(np.mean(left**2))
        for _ in range(4):
            excess = max(float(np.average(left**2 - expected, weights=(expected + excess) ** -2)), 0.0)
        return float(np.sqrt(excess))

    @property
    def evidence(self) -> Evidence:
        def errors(left: Floats) -> Floats:
            usual = _SHARING_NOISE * self.noise**2 + _SHARING_PIXELS * self.pixels**2
            return np.sqrt(usual + _SHARING_FAULTS * self.unexplained(left) ** 2)

        return Evidence(self.means, self.of(self._slopes).T * self._is_telling, errors)


def _windows(count: int, most: int, *, is_smooth: bool) -> Floats:
    """(blocks, count). Smooth ones overlap, and do not cut the ripples beside an edge in two."""
    blocks = min(most, max(count // 3, 1))
    apart = np.abs((np.arange(count) + 0.5) * blocks / count - 0.5 - np.arange(blocks)[:, None])
    windows = np.cos(np.pi / 2 * np.minimum(apart / 1.25, 1)) ** 2 if is_smooth else apart <= 0.5
    return windows / windows.sum(axis=1, keepdims=True)


def edges(around: Linearised, basis: Floats) -> Evidence:
    """Channels that do not line up fit their data well, but draw a bright and a dark line along each edge.

    So the alignment is right where the images' gradients are least. No other parameter may use that.
    """
    is_alignment, inner = around.plane.parameters.of("alignment"), around.plane.seen

    def gradients(images: Floats) -> Floats:
        smooth = ndimage.gaussian_filter(images, _EDGE_BLUR, axes=(-2, -1))
        return np.concatenate([each[..., inner] for each in np.gradient(smooth, axis=(-2, -1))], axis=-1)

    found, slopes = gradients(basis), np.zeros((len(is_alignment), len(basis), 2 * inner.sum()))
    slopes[is_alignment] = gradients(around.images[is_alignment])
    # Real edges are weakest in some mixture of the materials, and that shows the false ones best.
    levels, mixtures = np.linalg.eigh(found @ found.T / found.shape[1] + _LEAST_EDGE**2 * np.eye(len(basis)))
    whitened = (mixtures / np.sqrt(levels)).T

    def errors(left: Floats) -> Floats:
        squares = left.reshape(len(basis), -1) ** 2
        return np.sqrt(_EDGES_SHARING * (1 + squares.mean(axis=0)) * np.ones_like(squares)).ravel()

    return Evidence((whitened @ found).ravel(), (whitened @ slopes).reshape(len(slopes), -1).T, errors, False)


@dataclass(frozen=True, eq=False)
class Profile:
    """A source's mean attenuation along z."""

    index: int  # of its first channel
    heights_cm: Floats
    depths: Floats
    lever_cm: Floats | float  # how far each height lies above the source, which a magnification stretches


def profiles_of(scan: Scan, coarse: Scan) -> list[Profile]:
    """On the rows of `coarse`, which is a binned circle of the scan. A slice has none."""
    profiles = []
    for index, *_ in scan.sources.values() if scan.grid.slices else ():
        whole, cone = (each.model.channels[index].geometry for each in (scan, coarse))
        assert isinstance(whole, ConeBeam) and isinstance(cone, ConeBeam)
        if whole.is_circle:
            profiles.append(Profile(index, *depth_profile(cone, coarse.data[index]), cone.axis_heights_cm))
        else:
            heights, depths = depth_profile(whole, scan.data[index])
            size = round(cone.row_pitch_cm / whole.row_pitch_cm)
            merged = (
                each[: len(each) // size * size].reshape(-1, size).mean(axis=1) for each in (heights, depths)
            )
            profiles.append(Profile(index, next(merged), next(merged), 0.0))
    return profiles


def row_profiles(sources: Sequence[Profile], parameters: Parameters, values: Floats) -> list[Evidence]:
    """Along z, each source's mean attenuation must rise and fall where the first one's does."""
    if not sources:
        return []
    first, *others = sources

    def heights_cm(own: Profile, added: Floats) -> Floats:
        return own.heights_cm + own.lever_cm * np.expm1(-added[MAGNIFICATION]) - added[Z]

    added, evidence = parameters.added(values), []
    wanted = heights_cm(first, added[first.index])[2:-2]

    def slope(own: Profile, nudge: Floats | float = 0.0) -> Floats:
        smooth = ndimage.gaussian_filter1d(own.depths, 1.0, order=1, mode="nearest")
        return np.interp(wanted, heights_cm(own, added[own.index] + nudge), smooth)

    for other in others if len(wanted) > 4 else ():
        reference, own = slope(first), slope(other)
        scale = own @ reference / (reference @ reference + 1e-30)
        slopes = np.array(
            [(slope(other, 0.1 * mode) - own) / 0.1 for mode in parameters.modes[:, other.index]]
        )
        least = 1e-4 * np.abs(other.depths).max() + 1e-12

        def errors(left: Floats, least: float = least) -> Floats:
            return np.sqrt(_EDGES_SHARING * (least**2 + np.mean(left**2) + left**2))

        # The magnification moves the profile too, but the planes tell it better.
        evidence.append(Evidence(own - scale * reference, slopes.T * parameters.adding_to(Z), errors))
    return evidence
