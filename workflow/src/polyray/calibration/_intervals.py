"""How far the densities of a finished reconstruction may be from the truth, and why."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from polyray._common import Floats
from polyray.calibration._evidence import Blocks, edges, row_profiles
from polyray.calibration._parameters import GLARE, Parameters, uncertain
from polyray.calibration._plane import COARSE, Linearised, Plane, coarsened, resampled, telling_height_cm
from polyray.calibration._posterior import posterior, trusted
from polyray.calibration._scatter_step import unknown_scatter
from polyray.calibration._statistics import mean_where
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Geometry
from polyray.operators import ForwardModel
from polyray.scan import Scan

Z_95 = 1.96
_NOISE_DRAWS, _MISFIT_DRAWS = 24, 8
# A linear model foretells the effect of a fault to about this share. That of a move is known only roughly,
# and so is that of spectra which only the residual has shown.
_NONLINEARITY, _ROUGHLY = 0.1, 0.6
# Pixels leave a residual like that of beam hardening. So without a reference, this share of the
# spectra's prior stays.
_LASTING = 0.5
_MOST_STEPS, _LINEAR_ENOUGH, _SOME_GLARE = 4, 0.25, 0.3
# What pixels leave in a region's mean, as a share of its density, in each material.
_PIXELS = 0.002
_FAINT = 0.03
_MOST_PLANES, _PLANE_SPACING = 4, 0.15  # the latter in widths of the image


@dataclass(frozen=True, eq=False)
class Errors:
    """Of some densities (materials, places): the truth is likeliest `shift` away from them."""

    shift: Floats
    modes: dict[str, Floats]  # by source, (modes, materials, places): independent errors of 1 σ
    budget: dict[str, float]  # by cause, its part of a typical half-width in the material that it moves most

    @property
    def half_widths(self) -> Floats:
        return _half_widths(np.concatenate(list(self.modes.values()))) + np.abs(self.shift)


def _half_widths(modes: Floats) -> Floats:
    return Z_95 * np.sqrt((modes**2).sum(axis=0))


def _typical(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2, axis=-1)).max()) if errors.size else np.nan


def _with(errors: Errors, **modes: Floats) -> Errors:
    budget = {cause: _typical(_half_widths(each)) for cause, each in modes.items()}
    return Errors(errors.shift, errors.modes | modes, errors.budget | budget)


class Sample:
    """What judging a scan needs of it. It is small, so that a volume's data can go before it is solved."""

    def __init__(self, scan: Scan, heights_cm: Sequence[float]) -> None:
        self.coarse = coarsened(scan, min(COARSE[0], scan.grid.pixels), COARSE[1])
        rough = unknown_scatter(scan)
        known = scan.calibration.parameters if scan.calibration else None
        # A fit to these very readings has a word on their level, and has used up what the residual says.
        self.is_fitted = bool(known and known.of("level").any())
        self.prior = (
            known
            if known and self.is_fitted
            else uncertain(self.coarse, known, rough.fields if rough else ())
        )
        self.rows: dict[float, Scan] = {0.0: scan} if scan.grid.slices is None else {}
        for height in (*heights_cm, telling_height_cm(self.coarse)) if scan.grid.slices else ():
            is_new = all(abs(height - other) > _PLANE_SPACING * scan.grid.width_cm for other in self.rows)
            if is_new and len(self.rows) < _MOST_PLANES:
                rows = {name: _rows_at(rays, height, self.reach_cm) for name, rays in scan.geometries.items()}
                self.rows[height] = scan.in_rows(rows)

    @property
    def reach_cm(self) -> float:
        return self.coarse.grid.pixel_cm


def _rows_at(cone: Geometry, height_cm: float, reach_cm: float) -> slice:
    assert isinstance(cone, ConeBeam)
    apart = np.abs(cone.axis_heights_cm - cone.shift_cm[2] - height_cm)
    rows = np.flatnonzero(apart <= max(reach_cm, apart.min()))
    return slice(int(rows[0]), int(rows[-1]) + 1)


class _Judged:
    """One plane of the images, with what they leave of the data."""

    def __init__(self, sample: Sample, height_cm: float, basis: Floats) -> None:
        scan = sample.rows[height_cm]
        self.residuals, image = _residuals(scan, basis), basis
        self.thickness_cm = 1.0
        if scan.grid.slices:
            apart = np.abs(scan.grid.heights_cm - height_cm)
            image = basis[:, apart <= max(sample.reach_cm, apart.min())].mean(axis=1)
            self.thickness_cm = min(each.rows * each.axis_row_pitch_cm for each in scan.geometries.values())  # type: ignore[attr-defined]
        plane, at = (
            Plane(sample.coarse, sample.prior, height_cm, sample.reach_cm),
            np.zeros_like(sample.prior.mean),
        )
        self.around = around = Linearised(plane, at, image)
        averaged = list(map(around.averaged, range(len(scan.data)), self.residuals, scan.geometries.values()))
        # What the solver's prior, or an early stop, has kept out of the images.
        self.withheld, left = around.refitted(at, averaged)
        self._averaged, self._pixel_cm = (
            averaged,
            max(scan.grid.pixel_cm, *(each.axis_pitch_cm for each in scan.geometries.values())),
        )
        self.blocks = [Blocks(around, *each, self._pixel_cm) for each in enumerate(left)]
        self.left = [each.means for each in self.blocks]
        self.noise = around.noise_images(averaged, _NOISE_DRAWS)
        self.evidence = [
            *(each.evidence for each in self.blocks),
            edges(around, around.basis + self.withheld),
        ]
        # Most of an error is in proportion to the densities. That part needs no coarse plane.
        smooth = around.in_matter(around.basis)
        self.local = around.in_matter(around.images) @ np.linalg.pinv(smooth, rcond=0.05)

    def move_to(self, values: Floats) -> None:
        """Refit the images with these parameters."""
        self._values = values * ~self.around.plane.parameters.of("alignment")  # which is linear enough
        self._change, self._left = self.around.refitted(self._values, self._averaged)
        self.left = [each.of(own) for each, own in zip(self.blocks, self._left, strict=True)]

    @property
    def chi_square(self) -> float:
        return sum(each.score(left) ** 2 for each, left in zip(self.blocks, self.left, strict=True))

    def is_as_foretold(self, step: Floats) -> bool:
        """Whether the last move has left what the evidence said it would."""
        foretold = [each.misfits + each.slopes @ step for each in self.evidence]
        scores = [
            np.mean(((left - linear) / each.errors(linear)) ** 2)
            for left, linear, each in zip(self.left, foretold, self.evidence, strict=False)
        ]
        return bool(max(scores) < _LINEAR_ENOUGH)

    def linearise_again(self, step: Floats) -> None:
        around, edges_seen = (
            Linearised(self.around.plane, self._values, self.around.basis + self._change),
            self.evidence[-1],
        )
        self.evidence = [Blocks(around, *each, self._pixel_cm).evidence for each in enumerate(self._left)]
        self.evidence.append(replace(edges_seen, misfits=edges_seen.misfits + edges_seen.slopes @ step))

    def settle(self) -> None:
        """With the parameters found: what they leave unexplained, and images of such errors."""
        self.beyond_linear = self._change - self.withheld - np.tensordot(self._values, self.around.images, 1)
        self.unexplained = [each.unexplained(left) for each, left in zip(self.blocks, self.left, strict=True)]
        rng = np.random.default_rng(1)

        def draw(size: float, shape: tuple[int, ...]) -> Floats:
            field = ndimage.gaussian_filter(rng.normal(size=shape), np.array(shape) / (8, 24), mode="wrap")
            return size * field / field.std()

        shapes = [each.shape for each in self.around.predicted]
        self.misfit = np.array(
            [self.around.step(list(map(draw, self.unexplained, shapes))) for _ in range(_MISFIT_DRAWS)]
        )


def _residuals(scan: Scan, basis: Floats) -> list[Floats]:
    """Data minus model as (views, detectors), without scatter and glare. Of a panel, the mean of its rows."""
    model = scan.model
    if scan.grid.slices:
        model, basis = crossed_slices(scan, basis)
    # A bound leaves faint matter in the corners that few views see, and no step of a plane would remove it.
    seen_cm, places = (
        max(np.abs(each.axis_distances_cm).max() for each in scan.geometries.values()),
        scan.grid.centres_cm,
    )
    is_seen, total = (
        np.hypot(places, places[:, None]) < seen_cm,
        np.abs(np.tensordot(model.attenuation.mean(axis=1), basis, 1)),
    )
    if total[..., ~is_seen].sum() < _FAINT * total.sum():
        basis = basis * is_seen
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = [
            channel.without_scatter(data) - channel.without_scatter(predicted)
            for channel, data, predicted in zip(model.channels, scan.data, model.predict(basis), strict=True)
        ]
    return [each if each.ndim == 2 else mean_where(each, np.isfinite(each), 1) for each in residuals]


def crossed_slices(scan: Scan, basis: Floats) -> tuple[ForwardModel, Floats]:
    """Those that the scan's rows cross. Past the volume's ends, the object is taken to go on unchanged."""
    grid, heights = scan.grid, []
    for cone in scan.geometries.values():
        assert isinstance(cone, ConeBeam)
        ends = np.add.outer(
            cone.row_positions_cm[[0, -1]], cone.positions_cm[[0, -1]] * np.tan(cone.tilt_rad)
        )
        depths = cone.source_to_axis_cm + np.array([-1, 1]) * grid.width_cm / np.sqrt(2)
        heights.append(np.outer(ends, depths) / cone.source_to_detector_cm - cone.slice_heights_cm(grid)[0])
    places = np.clip(np.array(heights) / grid.pixel_cm, 0, basis.shape[1] - 1)
    start, stop = max(int(places.min()) - 1, 0), min(int(places.max()) + 3, basis.shape[1])
    model = scan.model.with_channels(scan.model.channels, grid.take_slices(start, stop), has_open_ends=True)
    return model, basis[:, start:stop]


class Judgement:
    """The parameters as the data and any calibration leave them, carried through to the images."""

    def __init__(self, sample: Sample, basis: Floats) -> None:
        self.coarse = sample.coarse
        self.planes = {height: _Judged(sample, height, basis) for height in sample.rows}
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
        planes, values, lowest = (
            self.planes.values(),
            np.zeros_like(prior.mean),
            prior.lowest(self.coarse.model.channels),
        )
        step = values
        for remaining in reversed(range(_MOST_STEPS)):
            evidence = [each for plane in planes for each in plane.evidence]
            evidence += row_profiles(self.coarse, prior, values) if self._is_volume else []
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
                if sum(plane.chi_square for plane in planes) < before + _LINEAR_ENOUGH:
                    break
            step, is_whole = share * step, is_whole and share == 1
            values = values + step
            if not (remaining and share) or (
                is_whole and all(plane.is_as_foretold(step) for plane in planes)
            ):
                break
            for plane in planes:
                plane.linearise_again(step)
        return replace(known, mean=values)

    def _nearest(self, height_cm: float) -> _Judged:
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
            budget[cause] = _typical(
                _half_widths(np.tensordot(np.linalg.solve(root, known.covariance[own]), slopes, 1))
            )
        # Fitted spectra are off only to make up for another fault, so the shift is that one's.
        faults = [cause for cause in shifts if cause != "spectra" or not known.references]
        budget[max(faults, key=lambda cause: _typical(shifts[cause]))] += _typical(shift)
        modes = np.tensordot(np.linalg.cholesky(known.covariance).T, slopes, 1)
        rough = ("alignment",) if known.references else ("alignment", "spectra")
        doubts = [(_ROUGHLY if cause in rough else _NONLINEARITY) * each for cause, each in shifts.items()]
        lasting = _LASTING * slopes[known.of("spectra") & (not known.references)]
        budget["spectra"] = float(np.hypot(budget["spectra"], _typical(_half_widths(lasting))))
        return Errors(shift, {"scanner": np.concatenate([modes, doubts, lasting])}, budget)

    def slopes_in_matter(self) -> Floats:
        """(parameters, materials, places), inside the object in all planes."""
        return np.concatenate(
            [each.around.in_matter(each.around.images) for each in self.planes.values()], axis=-1
        )

    def in_matter(self) -> Errors:
        """Inside the object, without noise."""
        misfit, beyond = (
            np.concatenate(
                [each.around.in_matter(getattr(each, name)) for each in self.planes.values()], axis=-1
            )
            for name in ("misfit", "beyond_linear")
        )
        return _with(
            self._systematic(self.slopes_in_matter(), beyond), misfit=misfit / np.sqrt(_MISFIT_DRAWS)
        )

    @property
    def usual_density(self) -> float:
        """Of all materials together, inside the object."""
        inside = [each.around.in_matter(each.around.basis).sum(axis=0) for each in self.planes.values()]
        return float(np.abs(np.median(np.concatenate(inside))))

    def in_region(self, mean: Floats, outline: Floats, height_cm: float, thickness_cm: float) -> Errors:
        """Of the `mean` densities in a region. Its `outline` has each pixel's weight, summed along z."""
        plane = self._nearest(height_cm)
        around, weights = plane.around, resampled(outline, plane.around.grid.pixels)

        def means(images: Floats) -> Floats:
            return (np.tensordot(images, weights, 2) / weights.sum())[..., None]

        errors = self._systematic(
            means(around.images) + plane.local @ (mean[:, None] - means(around.basis)),
            means(plane.beyond_linear),
        )
        thinning = np.sqrt(plane.thickness_cm / thickness_cm) if self._is_volume else 1.0
        others = {
            "noise": thinning * means(plane.noise) / np.sqrt(_NOISE_DRAWS),
            "misfit": means(plane.misfit) / np.sqrt(_MISFIT_DRAWS),
            "pixels": _PIXELS * np.abs(mean).sum() * np.eye(len(mean))[..., None],
        }
        # In a volume, the plane's rows are not the region's.
        withheld = means(plane.withheld) * (not self._is_volume)
        errors = replace(
            errors, shift=errors.shift + withheld, budget=errors.budget | {"solver": _typical(withheld)}
        )
        return _with(errors, **others)

    def image(self, height_cm: float, pixels: int) -> "SystematicImage":
        plane = self.planes[height_cm]
        around, materials = plane.around, len(plane.around.basis)
        rest = ndimage.gaussian_filter(
            around.images - np.tensordot(plane.local, around.basis, 1), 1, axes=(2, 3)
        )
        beyond = np.pad(
            ndimage.gaussian_filter(plane.beyond_linear, 1, axes=(1, 2)).reshape(materials, -1),
            ((0, 0), (materials, 0)),
        )
        errors = self._systematic(
            np.concatenate([plane.local, rest.reshape(len(rest), materials, -1)], axis=2), beyond
        )
        every = np.concatenate([errors.shift[None], errors.modes["scanner"]])
        local, rest = every[..., :materials], every[..., materials:].reshape(-1, *around.basis.shape)
        images = np.einsum("kde,kdyx->deyx", local[1:], rest[1:]), (rest[1:] ** 2).sum(axis=0), rest[0]
        return SystematicImage(
            np.einsum("kde,kdf->def", local[1:], local[1:]),
            local[0],
            *(resampled(each, pixels) for each in images),
        )


@dataclass(frozen=True, eq=False)
class SystematicImage:
    """Each error is L f + r, for the densities f and a smooth image r. Its square is kept expanded."""

    local_squares: Floats
    local_shift: Floats
    products: Floats
    rest_squares: Floats
    rest_shift: Floats

    def __call__(self, basis: Floats, material: int, part: tuple[Any, ...]) -> Floats:
        """The half-widths of the 95 % intervals in this part of a slice, without noise."""
        densities, products = basis[:, *part], self.products[material][:, *part]
        squares = np.tensordot(self.local_squares[material], densities, 1) + 2 * products
        variance = (squares * densities).sum(axis=0) + self.rest_squares[material][part]
        shift = np.tensordot(self.local_shift[material], densities, 1) + self.rest_shift[material][part]
        return Z_95 * np.sqrt(np.maximum(variance, 0)) + np.abs(shift)
