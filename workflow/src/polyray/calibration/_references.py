"""What the spectra are fitted to: regions of known composition in the scan itself, and slabs.

A region says how attenuation splits between the materials. That it is uniform says how the beam hardens.
"""

from dataclasses import dataclass
from os import PathLike

import numpy as np
from scipy import ndimage

from polyray._common import Floats, InputError, Mask, naming, near_match, shaped_array
from polyray.calibration._options import KnownRegion
from polyray.calibration._parameters import SHARE, SPECTRUM, Parameters
from polyray.calibration._plane import Linearised, resampled
from polyray.calibration._posterior import Evidence
from polyray.calibration._slabs import SlabTubeFit
from polyray.geometry._internal import ball_mask
from polyray.operators import ForwardModel

# In g/cm³: how well a coarse reconstruction reads a region.
_ACCURACY = 0.001
# A region's shape is read as polynomials up to this degree, as far as it has this many pixels for each.
_DEGREE, _PIXELS_PER_TERM = 4, 12
# A region's attenuation relative to the declared one, beyond which the spectra cannot be the cause.
_PLAUSIBLE = (0.45, 2.5)


@dataclass(frozen=True, eq=False)
class Region:
    index: int
    name: str  # as messages call it
    outline: Floats  # its share of each pixel; of a volume, in the slices within `reach_cm` of `height_cm`
    height_cm: float
    reach_cm: float
    density: Floats

    @classmethod
    def of(cls, index: int, given: KnownRegion, model: ForwardModel) -> "Region":
        grid = model.grid
        with naming(f"calibrate.spectra.regions[{index}]"):
            mask = (
                _checked_mask(given.mask, grid.shape)
                if given.centre_cm is None
                else ball_mask(grid, given.centre_cm, given.radius_cm or 0)
            )
            for name in given.density.keys() - model.materials:
                hint = near_match(name, model.materials) or f" Its materials: {', '.join(model.materials)}."
                raise InputError(f"its density names '{name}', which is no material of this scan.{hint}")
        slices = mask.reshape(-1, grid.pixels, grid.pixels)
        areas = slices.sum(axis=(1, 2))
        # The widest slices, as far as they share most of their area.
        height_cm = float(np.average(grid.heights_cm, weights=areas == areas.max()))
        middle = np.abs(grid.heights_cm - height_cm).argmin()
        alike = (slices & slices[middle]).sum(axis=(1, 2)) >= 0.75 * areas[middle]
        reach_cm = min(
            np.abs(grid.heights_cm[~alike] - height_cm).min(initial=np.inf),
            alike.sum() * grid.pixel_cm / 2,
            grid.width_cm / 10,
        )
        is_near = np.abs(grid.heights_cm - height_cm) <= max(reach_cm, grid.pixel_cm / 2)
        outline = slices[alike & is_near].all(axis=0).astype(float)
        place = given.centre_cm and f" at ({', '.join(f'{value:g}' for value in given.centre_cm)}) cm"
        density = np.array([given.density.get(name, 0.0) for name in model.materials])
        return cls(index, f"region{place or f' number {index}'}", outline, height_cm, reach_cm, density)

    def terms(self, pixels: int) -> Floats:
        """(terms, rows, columns): the weights of the mean, and then of orthogonal polynomials.

        They fall towards the rim, which keeps streaks and the blur of nearby edges out.
        """
        depth = ndimage.distance_transform_edt(self.outline)
        weights = resampled(1 - (1 - depth / depth.max()) ** 2, pixels)
        down, across = np.indices(weights.shape, dtype=float)
        weights /= weights.sum()
        x, y = (each - (each * weights).sum() for each in (across, down))
        spread = np.sqrt((weights * (x**2 + y**2)).sum()) + 1e-9
        count = 1 / (weights**2).sum() / _PIXELS_PER_TERM
        degree = max(d for d in range(_DEGREE + 1) if d == 0 or (d + 1) * (d + 2) / 2 <= count)
        powers = [
            (x / spread) ** (d - k) * (y / spread) ** k for d in range(degree + 1) for k in range(d + 1)
        ]
        roots = np.sqrt(weights).reshape(-1, 1)
        orthogonal = np.linalg.qr(roots * np.reshape(powers, (len(powers), -1)).T)[0] * roots
        return (orthogonal * np.sign(orthogonal[:, 0].sum())).T.reshape(-1, pixels, pixels)


def _checked_mask(given: object, shape: tuple[int, ...]) -> Mask:
    if isinstance(given, str | PathLike):
        raise InputError("for a scan from arrays, its mask must be an array")
    if not (mask := shaped_array("its mask", given, shape) != 0).any():
        raise InputError("its mask marks no pixel")
    return mask


class RegionReading:
    """A known region in the images of its plane."""

    def __init__(self, region: Region, basis: Floats, around: Linearised, noise_images: Floats) -> None:
        self.region, terms = region, region.terms(basis.shape[-1]) / around.plane.obliquity
        coarse = resampled(terms, around.grid.pixels) * (basis.shape[-1] / around.grid.pixels) ** 2
        found = np.tensordot(basis, terms, ((1, 2), (1, 2)))
        draws = np.tensordot(noise_images, coarse, ((2, 3), (1, 2)))
        self.density, self.noise = found[:, 0].copy(), np.sqrt((draws[..., 0] ** 2).mean(axis=0))
        self.slopes = np.tensordot(around.images, coarse, ((2, 3), (1, 2)))  # (parameters, materials, terms)
        # The materials' noise largely cancels in one mixture of them, which is thus known far better.
        self._mixtures = np.linalg.eigh(np.einsum("ndt,net->de", draws, draws))[1].T
        found[:, 0] -= region.density
        self._misfits = self._mixtures @ found
        self._noise = np.sqrt(((self._mixtures @ draws) ** 2).mean(axis=0))

        attenuation = around.rates
        image = ndimage.gaussian_filter(np.tensordot(attenuation, basis, 1), 1.0)
        weights, mean = terms[0].clip(0), attenuation @ self.density
        self.unevenness = float(np.sqrt(np.average((image - mean) ** 2, weights=weights)) / max(mean, 1e-30))
        self._share = mean / (attenuation @ region.density)

    def require_matter(self) -> None:
        if not _PLAUSIBLE[0] < self._share < _PLAUSIBLE[1]:
            cause = "lies in air" if self._share < 0.15 else "is partly in air, or holds something else"
            raise InputError(
                f"calibrate.spectra.regions[{self.region.index}]: the {self.region.name} {cause}: it "
                f"attenuates {max(self._share, 0):.2f} times as much as its `density` would. Count from the "
                "axis of rotation, with y up"
            )

    @property
    def evidence(self) -> Evidence:
        def errors(left: Floats) -> Floats:
            # Real tissue misses every term of the shape, and then counts for less. Cupping shows in a few.
            squares, variances = left.reshape(self._noise.shape) ** 2, self._noise**2 + _ACCURACY**2
            if squares.shape[1] > 1:
                excess = 2 * squares[:, 1:] - self._noise[:, 1:] ** 2
                texture = np.quantile(excess, 0.5, axis=1, method="lower", keepdims=True).clip(0)
                variances[:, :1] += texture / 4
                variances[:, 1:] += 2 * texture + squares[:, 1:] / 5
            return np.sqrt(variances).ravel()

        return Evidence(
            self._misfits.ravel(), (self._mixtures @ self.slopes).reshape(len(self.slopes), -1).T, errors
        )


@dataclass(frozen=True, eq=False)
class SlabReadings:
    """The slabs of one source, whose energy bins are these `channels`."""

    channels: list[int]
    fit: SlabTubeFit
    stated_scatter: Floats

    def start(self, prior: Parameters, values: Floats) -> Floats:
        """The values, moved to what these slabs alone have given."""
        exponents = np.tensordot(self.fit.parameters, self.fit.tube.shapes, 1)
        wanted = np.zeros((len(self.channels), prior.modes.shape[2]))
        wanted[:, SHARE] = self.fit.scatter - self.stated_scatter
        wanted[:, SPECTRUM:] = [
            np.interp(prior.energies_kev, self.fit.tube.energies_kev, each) for each in exponents
        ]
        is_shown = prior.of("spectra", "constant scatter")
        modes = prior.modes[:, self.channels].reshape(len(values), -1) * is_shown[:, None]
        return np.where(modes.any(axis=1), np.linalg.lstsq(modes.T, wanted.ravel())[0], values)

    def evidence(self, prior: Parameters, values: Floats) -> Evidence:
        tube, noise = self.fit.tube, self.fit.noise

        def misfits(values: Floats) -> Floats:
            added = prior.added(values)[self.channels]
            exponents = np.array(
                [np.interp(tube.energies_kev, prior.energies_kev, each) for each in added[:, SPECTRUM:]]
            )
            spectra = tube.stated * np.exp(exponents - exponents.max(axis=1, keepdims=True))
            return self.fit.slabs.misfits(
                spectra / spectra.sum(axis=1, keepdims=True), self.stated_scatter + added[:, SHARE]
            )

        here = misfits(values)
        slopes = np.array([misfits(values + nudge) - here for nudge in 1e-4 * np.eye(len(values))]).T / 1e-4
        # As in Student's distribution, one wrong slab counts little.
        return Evidence(here, slopes, lambda left: np.sqrt(noise**2 + left**2 / 5))
