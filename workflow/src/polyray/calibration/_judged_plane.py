"""The planes that stand for a finished reconstruction when it is compared with its data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import ndimage

from polyray._common import Floats
from polyray.calibration._circle import above_the_source_cm, circle_at, is_plain, telling_circle, views_at
from polyray.calibration._evidence import Blocks, edges, profiles_of
from polyray.calibration._parameters import uncertain
from polyray.calibration._plane import COARSE, Linearised, Plane, coarsened, seen_pixels, telling_height_cm
from polyray.calibration._scatter_step import unknown_scatter
from polyray.calibration._statistics import mean_where
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Crop, Geometry
from polyray.operators import Channel, ForwardModel
from polyray.scan import Scan

NOISE_DRAWS, MISFIT_DRAWS = 24, 8
LINEAR_ENOUGH = 0.25  # a mean square, in standard deviations
_FAINT = 0.03  # of the object's mass
_MOST_PLANES, _PLANE_SPACING = 4, 0.15  # the latter in widths of the image


class Sample:
    """What judging a scan needs of it. It is small, so that a volume's data can go before it is solved.

    The `scan` may be binned. `in_rows` reads the planes' own rays, of the `geometries`, when they are due.
    """

    def __init__(
        self,
        scan: Scan,
        heights_cm: Sequence[float],
        geometries: Mapping[str, Geometry],
        in_rows: Callable[[Any], Scan],
    ) -> None:
        size = min(COARSE[0], scan.grid.pixels), COARSE[1]
        self.coarse = coarsened(telling_circle(scan), *size)
        self.profiles = profiles_of(scan, self.coarse)
        self.circles: dict[float, Scan] = {}  # by height, where that is another than `coarse`
        rough = unknown_scatter(scan)
        known = scan.calibration.parameters if scan.calibration else None
        # A fit to these very readings has a word on their level, and has used up what the residual says.
        self.is_fitted = bool(known and known.of("level").any())
        fields = rough.fields if rough else ()
        self.prior = known if known and self.is_fitted else uncertain(self.coarse, known, fields)
        self.rows: dict[float, Callable[[], Scan]] = {0.0: scan.changed} if scan.grid.slices is None else {}
        telling = float(np.clip(telling_height_cm(self.coarse), *scan.grid.heights_cm[[0, -1]]))
        for height in (*heights_cm, telling) if scan.grid.slices else ():
            is_new = all(abs(height - other) > _PLANE_SPACING * scan.grid.width_cm for other in self.rows)
            if is_new and len(self.rows) < _MOST_PLANES:
                if (circle := circle_at(scan, height)) is not scan:
                    self.circles[height] = coarsened(circle, *size)
                self.rows[height] = partial(_rays_at, in_rows, geometries, height, self.reach_cm)

    @property
    def reach_cm(self) -> float:
        return self.coarse.grid.pixel_cm


def _rays_at(
    in_rows: Callable[[Any], Scan], cones: Mapping[str, Any], height_cm: float, reach_cm: float
) -> Scan:
    """Those that cross the axis near this height, in one circle or turn."""
    crops = {}
    for name, cone in cones.items():
        views = Crop() if cone.is_circle else Crop(views_at(cone, height_cm))
        own = cone.take(views)
        crops[name] = replace(views, rows=_rows_at(own, height_cm, reach_cm)) if is_plain(own) else views
    turn = in_rows(crops)
    if (circle := circle_at(turn, height_cm)) is turn:
        return turn
    rows = {name: _rows_at(rays, height_cm, reach_cm) for name, rays in circle.geometries.items()}
    return circle_at(turn, height_cm, as_measured=True).in_rows(rows)


def _rows_at(cone: Geometry, height_cm: float, reach_cm: float) -> slice:
    assert isinstance(cone, ConeBeam)
    apart = np.abs(cone.axis_heights_cm - above_the_source_cm(cone, height_cm))
    rows = np.flatnonzero(apart <= max(reach_cm, apart.min()))
    return slice(int(rows[0]), int(rows[-1]) + 1)


class JudgedPlane:
    """One plane of the images, with what they leave of the data."""

    def __init__(self, sample: Sample, height_cm: float, basis: Floats) -> None:
        scan = sample.rows[height_cm]()
        self.residuals, image = _residuals(scan, basis), basis
        self.thickness_cm = 1.0
        if scan.grid.slices:
            apart = np.abs(scan.grid.heights_cm - height_cm)
            image = basis[:, apart <= max(sample.reach_cm, apart.min())].mean(axis=1)
            self.thickness_cm = min(each.rows * each.axis_row_pitch_cm for each in scan.geometries.values())  # type: ignore[attr-defined]
        plane = Plane(sample.circles.get(height_cm, sample.coarse), sample.prior, height_cm, sample.reach_cm)
        at = np.zeros_like(sample.prior.mean)
        self.around = around = Linearised(plane, at, image)
        averaged = list(map(around.averaged, range(len(scan.data)), self.residuals, scan.geometries.values()))
        # What the solver's prior, or an early stop, has kept out of the images.
        self.withheld, left = around.refitted(at, averaged)
        self._averaged = averaged
        self._pixel_cm = max(scan.grid.pixel_cm, *(each.axis_pitch_cm for each in scan.geometries.values()))
        self.blocks = [Blocks(around, *each, self._pixel_cm) for each in enumerate(left)]
        self.left = [each.means for each in self.blocks]
        self.noise = around.noise_images(averaged, NOISE_DRAWS)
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
        return bool(max(scores) < LINEAR_ENOUGH)

    def linearise_again(self, step: Floats) -> None:
        around = Linearised(self.around.plane, self._values, self.around.basis + self._change)
        edges_seen = self.evidence[-1]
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
            [self.around.step(list(map(draw, self.unexplained, shapes))) for _ in range(MISFIT_DRAWS)]
        )


def _residuals(scan: Scan, basis: Floats) -> list[Floats]:
    """Data minus model as (views, detectors), without scatter and glare. Of a panel, the mean of its rows."""
    model = scan.model
    if scan.grid.slices:
        model, basis = crossed_slices(model, model.channels, basis)
    # A bound leaves faint matter in the corners that few views see, and no step of a plane would remove it.
    is_seen = seen_pixels(scan)
    rates = model.attenuation.mean(axis=1)
    slices = basis.reshape(len(basis), -1, *is_seen.shape).swapaxes(0, 1)
    total = reduce(np.add, (np.abs(np.tensordot(rates, each, 1)) for each in slices))
    if total[~is_seen].sum() < _FAINT * total.sum():
        basis = basis * is_seen
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = [
            channel.without_scatter(data) - channel.without_scatter(predicted)
            for channel, data, predicted in zip(model.channels, scan.data, model.predict(basis), strict=True)
        ]
    return [each if each.ndim == 2 else mean_where(each, np.isfinite(each), 1) for each in residuals]


def crossed_slices(
    model: ForwardModel, channels: Sequence[Channel], basis: Floats
) -> tuple[ForwardModel, Floats]:
    """Those that the channels' rows cross. Past the volume's ends, the object is taken to go on unchanged."""
    grid, heights = model.grid, []
    for cone in (channel.geometry for channel in channels):
        assert isinstance(cone, ConeBeam)
        ends = np.add.outer(
            cone.row_positions_cm[[0, -1]], cone.positions_cm[[0, -1]] * np.tan(cone.tilt_rad)
        )
        depths = cone.source_to_axis_cm + np.array([-1, 1]) * grid.width_cm / np.sqrt(2)
        slopes = np.add.outer(ends.ravel(), cone.jitter_cm[1]) / cone.source_to_detector_cm
        reached = np.multiply.outer(depths, slopes) + cone.view_heights_cm - cone.shift_cm[2]
        heights.append(np.quantile(reached, [0, 1]) - grid.heights_cm[0])
    places = np.clip(np.array(heights) / grid.pixel_cm, 0, basis.shape[1] - 1)
    start, stop = max(int(places.min()) - 1, 0), min(int(places.max()) + 3, basis.shape[1])
    model = model.with_channels(channels, grid.take_slices(start, stop), has_open_ends=True)
    return model, basis[:, start:stop]
