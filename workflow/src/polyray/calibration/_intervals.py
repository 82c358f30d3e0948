"""How far the densities of a finished reconstruction may be from the truth, and why."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from polyray._common import Floats
from polyray.calibration._errors import Errors, SystematicImage, half_width, typical, with_modes
from polyray.calibration._evidence import row_profiles
from polyray.calibration._judged_plane import LINEAR_ENOUGH, MISFIT_DRAWS, NOISE_DRAWS, JudgedPlane, Sample
from polyray.calibration._parameters import GLARE, Parameters
from polyray.calibration._plane import resampled
from polyray.calibration._posterior import posterior, trusted

# A linear model foretells the effect of a fault to about this share. That of a move is known only roughly,
# and so is that of spectra which only the residual has shown.
_NONLINEARITY, _ROUGHLY = 0.1, 0.6
# Pixels leave a residual like that of beam hardening. So without a reference, this share of the
# spectra's prior stays.
_LASTING = 0.5
_MOST_STEPS, _SOME_GLARE = 4, 0.3
# What pixels leave in a region's mean, as a share of its density, in each material.
_PIXELS = 0.002


class Judgement:
    """The parameters as the data and any calibration leave them, carried through to the images."""

    def __init__(self, sample: Sample, basis: Floats) -> None:
        self.coarse, self._profiles = sample.coarse, sample.profiles
        self.planes = {height: JudgedPlane(sample, height, basis) for height in sample.rows}
        self.known = known = sample.prior
        self._is_volume = basis.ndim == 4
        if not sample.is_fitted:
            self.known = self._updated(known)
        for plane in self.planes.values():
            if sample.is_fitted:
                plane.move_to(known.mean)
            plane.settle()

    def _updated(self, prior: Parameters) -> Parameters:
        """One linear step is enough, unless a fault is gross."""
        planes = self.planes.values()
        values = np.zeros_like(prior.mean)
        lowest = prior.lowest(self.coarse.model.channels)
        step = values
        for remaining in reversed(range(_MOST_STEPS)):
            evidence = [each for plane in planes for each in plane.evidence]
            evidence += row_profiles(self._profiles, prior, values)
            known = posterior(prior, evidence, values, lowest)
            step = trusted(known, values, step)
            # The width of glare shows only once there is some.
            has_little_glare = bool((np.abs(step[prior.adding_to(GLARE)]) < _SOME_GLARE).all())
            is_whole = has_little_glare and np.array_equal(step, known.mean - values)
            # Glare that is taken to be nearly all of the darkest readings is far from linear.
            before = sum(plane.chi_square for plane in planes)
            for share in (1, 0.5, 0.2, 0):
                for plane in planes:
                    plane.move_to(values + share * step)
                if sum(plane.chi_square for plane in planes) < before + LINEAR_ENOUGH:
                    break
            step, is_whole = share * step, is_whole and share == 1
            values = values + step
            is_done = is_whole and all(plane.is_as_foretold(step) for plane in planes)
            if is_done or not (remaining and share):
                break
            for plane in planes:
                plane.linearise_again(step)
        return replace(known, mean=values)

    def _nearest(self, height_cm: float) -> JudgedPlane:
        return self.planes[min(self.planes, key=lambda other: abs(other - height_cm))]

    def _systematic(self, slopes: Floats, beyond_linear: Floats) -> Errors:
        """From the slopes (parameters, materials, places) of some densities."""
        known = self.known
        shifts = {cause: np.tensordot(known.mean * known.of(cause), slopes, 1) for cause in known.causes}
        shift, budget = sum(shifts.values(), beyond_linear), {}
        for cause in shifts:
            # What would go if this cause were known exactly.
            own = known.of(cause)
            root = np.linalg.cholesky(known.covariance[np.ix_(own, own)])
            explained = np.linalg.solve(root, known.covariance[own])
            budget[cause] = typical(half_width(np.tensordot(explained, slopes, 1)))
        # Fitted spectra are off only to make up for another fault, so the shift is that one's.
        faults = [cause for cause in shifts if cause != "spectra" or not known.references]
        budget[max(faults, key=lambda cause: typical(shifts[cause]))] += typical(shift)
        modes = np.tensordot(np.linalg.cholesky(known.covariance).T, slopes, 1)
        rough = ("alignment",) if known.references else ("alignment", "spectra")
        doubts = [(_ROUGHLY if cause in rough else _NONLINEARITY) * each for cause, each in shifts.items()]
        lasting = _LASTING * slopes[known.of("spectra") & (not known.references)]
        budget["spectra"] = float(np.hypot(budget["spectra"], typical(half_width(lasting))))
        return Errors(shift, {"scanner": np.concatenate([modes, doubts, lasting])}, budget)

    def _inside(self, images_of: Callable[[JudgedPlane], Floats]) -> Floats:
        """Their values inside the object, in all planes."""
        return np.concatenate([each.around.in_matter(images_of(each)) for each in self.planes.values()], -1)

    def slopes_in_matter(self) -> Floats:
        """(parameters, materials, places)"""
        return self._inside(lambda plane: plane.around.images)

    def in_matter(self) -> Errors:
        """Inside the object, without noise."""
        errors = self._systematic(self.slopes_in_matter(), self._inside(lambda plane: plane.beyond_linear))
        return with_modes(errors, misfit=self._inside(lambda plane: plane.misfit) / np.sqrt(MISFIT_DRAWS))

    @property
    def usual_density(self) -> float:
        """Of all materials together, inside the object."""
        return float(np.abs(np.median(self._inside(lambda plane: plane.around.basis).sum(axis=0))))

    def in_region(self, mean: Floats, outline: Floats, height_cm: float, thickness_cm: float) -> Errors:
        """Of the `mean` densities in a region. Its `outline` has each pixel's weight, summed along z."""
        plane = self._nearest(height_cm)
        around, weights = plane.around, resampled(outline, plane.around.grid.pixels)

        def means(images: Floats) -> Floats:
            return (np.tensordot(images, weights, 2) / weights.sum())[..., None]

        slopes = means(around.images) + plane.local @ (mean[:, None] - means(around.basis))
        errors = self._systematic(slopes, means(plane.beyond_linear))
        thinning = np.sqrt(plane.thickness_cm / thickness_cm) if self._is_volume else 1.0
        others = {
            "noise": thinning * means(plane.noise) / np.sqrt(NOISE_DRAWS),
            "misfit": means(plane.misfit) / np.sqrt(MISFIT_DRAWS),
            "pixels": _PIXELS * np.abs(mean).sum() * np.eye(len(mean))[..., None],
        }
        # In a volume, the plane's rows are not the region's.
        withheld = means(plane.withheld) * (not self._is_volume)
        errors = replace(
            errors, shift=errors.shift + withheld, budget=errors.budget | {"solver": typical(withheld)}
        )
        return with_modes(errors, **others)

    def image(self, height_cm: float, pixels: int) -> "SystematicImage":
        plane = self.planes[height_cm]
        around, materials = plane.around, len(plane.around.basis)
        rest = around.images - np.tensordot(plane.local, around.basis, 1)
        rest = ndimage.gaussian_filter(rest, 1, axes=(2, 3)).reshape(len(rest), materials, -1)
        beyond = ndimage.gaussian_filter(plane.beyond_linear, 1, axes=(1, 2)).reshape(materials, -1)
        errors = self._systematic(np.dstack([plane.local, rest]), np.pad(beyond, ((0, 0), (materials, 0))))
        every = np.concatenate([errors.shift[None], errors.modes["scanner"]])
        local, rest = every[..., :materials], every[..., materials:].reshape(-1, *around.basis.shape)
        images = np.einsum("kde,kdyx->deyx", local[1:], rest[1:]), (rest[1:] ** 2).sum(axis=0), rest[0]
        squares = np.einsum("kde,kdf->def", local[1:], local[1:])
        return SystematicImage(squares, local[0], *(resampled(each, pixels) for each in images))
