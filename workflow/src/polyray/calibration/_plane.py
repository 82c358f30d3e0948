"""One plane of a binned scan: quick to reconstruct, and to ask how the images answer each parameter."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from polyray._common import Floats, Mask
from polyray.calibration._binned import binned
from polyray.calibration._circle import above_the_source_cm, plane
from polyray.calibration._parameters import SPECTRUM, Parameters, X
from polyray.calibration._statistics import filled
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Crop, Geometry, nearest_angles
from polyray.operators import Channel, ForwardModel
from polyray.operators._internal import averaging, interpolation
from polyray.physics import Spectrum
from polyray.scan import Scan
from polyray.solvers._internal import Anderson, Correction

_COLD_STEPS, _WARM_STEPS, _LINEAR_STEPS = 12, 5, 3
# Steps for slopes, in standard deviations. A far shorter move would show the pixels, not the object.
_NUDGE, _MOVE = 0.03, 0.5

# Pixels and views. With fewer than the first, the blur of a bone's edge passes for beam hardening. The second
# are enough for how the images change.
FINE, COARSE = (128, 256), (64, 96)
_SMOOTHING_PIXELS = 1.0
_FAINTEST = 0.1  # of the object's usual attenuation
_DARKEST_AIR = -0.25  # in log-transmission

Sinograms = list[Floats]


def coarsened(scan: Scan, pixels: int, views: int) -> Scan:
    # Pixels finer than the rays would explain any residual away.
    rays = scan.grid.width_cm / min(each.axis_pitch_cm for each in scan.geometries.values())
    grid = ImageGrid(min(max(int(rays), 32), pixels), scan.grid.width_cm, scan.grid.slices and 1)
    return binned(scan, grid, views).changed(statement=scan.statement)


def telling_height_cm(scan: Scan) -> float:
    """The height nearest the source's plane at which there is much of the object."""
    cone, data = scan.model.channels[0].geometry, scan.data[0]
    if not isinstance(cone, ConeBeam):
        return 0.0
    depths = ndimage.minimum_filter1d(-np.nan_to_num(data).mean(axis=(0, 2)), 3)
    heights = cone.axis_heights_cm[depths >= 0.6 * depths.max()]
    return float(min(heights, key=abs, default=0.0)) - above_the_source_cm(cone, 0.0)


def seen_pixels(scan: Scan) -> Mask:
    """Those of a slice that the widest beam reaches in all its views."""
    seen_cm = max(np.abs(beam.axis_distances_cm).max() for beam in scan.geometries.values())
    return np.hypot(scan.grid.centres_cm, scan.grid.centres_cm[:, None]) < seen_cm


class Plane:
    """Of a volume, the rows that cross the axis within `reach_cm` of `height_cm` stand for a slice.

    Scatter, glare and level are taken off the data, where a panel still has all its rows.
    """

    def __init__(self, scan: Scan, parameters: Parameters, height_cm: float, reach_cm: float) -> None:
        self.scan, self.parameters, self.height_cm, self.reach_cm = scan, parameters, height_cm, reach_cm
        self.grid = ImageGrid(scan.grid.pixels, scan.grid.width_cm)
        self._data: dict[tuple[int, bytes], tuple[Channel, Floats]] = {}
        # Corners that few views see would drift, and take the residual with them.
        self.seen = seen_pixels(scan)
        # Rays that rise are longer than the plane's, so that everything reads denser.
        self.obliquity = 1.0
        if isinstance(cone := scan.model.channels[0].geometry, ConeBeam):
            self.obliquity = float(np.hypot(1, above_the_source_cm(cone, height_cm) / cone.source_to_axis_cm))

    def channel_at(self, index: int, added: Floats) -> tuple[Channel, Floats]:
        """With no stage but the spectrum, and its data with no ray missing."""
        key = index, added[:SPECTRUM].tobytes()
        if key not in self._data:
            others = np.where(np.arange(len(added)) < SPECTRUM, added, 0)
            channel, data = self.scan.model.channels[index], self.scan.data[index].copy()
            for change in self.parameters.changes(index, channel, others).values():
                channel = change.channel(channel, Crop())
                change.correct(data, Crop())
            self._data[key] = self._flattened(channel, channel.without_scatter(data))
        channel, data = self._data[key]
        of_spectrum = np.where(np.arange(len(added)) < SPECTRUM, 0, added)
        return self.parameters.adjusted(index, channel, of_spectrum), data

    def at(self, values: Floats) -> tuple[ForwardModel, Sinograms]:
        channels, data = zip(
            *map(self.channel_at, range(len(self.scan.data)), self.parameters.added(values)), strict=True
        )
        return self.scan.model.with_channels(channels, self.grid), list(data)

    def _flattened(self, channel: Channel, data: Floats) -> tuple[Channel, Floats]:
        rays, spectrum = channel.geometry, channel.spectrum
        if isinstance(rays, ConeBeam):
            above_cm = above_the_source_cm(rays, self.height_cm)
            on_panel_cm = above_cm * rays.source_to_detector_cm / rays.source_to_axis_cm
            row = np.abs(rays.row_positions_cm - on_panel_cm).argmin(keepdims=True)
            own = spectrum.take(slice(None), slice(None), row)
            spectrum = Spectrum(own.energies_kev, own.table[:, 0] * own.row_factor, own.view_factor)
            stated = self.scan.geometries[channel.name]
            rows = max(round(2 * self.reach_cm / stated.axis_row_pitch_cm), 1)  # type: ignore[attr-defined]
            rays, data = plane(rays, data, on_panel_cm, rows)
        return Channel(rays, spectrum, channel.name), np.nan_to_num(filled(filled(data).T).T)

    def reconstruct(self, values: Floats, start: Floats | None) -> tuple[Floats, Sinograms]:
        """The images after some `raywise` steps, and their residuals."""
        model, data = self.at(values)
        correction, mixer, length = Correction(model), Anderson(5), 1.0

        def compared(basis: Floats) -> tuple[Floats, Sinograms, Sinograms, float]:
            paths = model.line_integrals(basis)
            residuals: Sinograms = list(map(np.subtract, data, model.transmit(paths)))
            return basis, paths, residuals, float(np.sqrt(sum(np.vdot(each, each) for each in residuals)))

        basis, paths, residuals, misfit = compared(np.zeros(model.image_shape) if start is None else start)
        for step in range(_COLD_STEPS if start is None else _WARM_STEPS):
            if step < (3 if start is None else 1):
                correction.renew([paths[first] for first, *_ in model.sharing])
                mixer.forget()
            trial = compared(mixer.next(basis, length * correction(residuals.__getitem__) * self.seen))
            if trial[3] < 1.1 * misfit:
                basis, paths, residuals, misfit = trial
            else:
                length /= 1 if mixer.is_mixing else 2
                mixer.forget()
        return basis, residuals


class Linearised:
    """A plane around some images. By parameter, `images` has their change, `residuals` what it leaves."""

    def __init__(self, plane: Plane, values: Floats, basis: Floats) -> None:
        self.plane, self.grid, self.basis = plane, plane.grid, resampled(basis, plane.grid.pixels)
        self.model, self.data = plane.at(values)
        self._paths = self.model.line_integrals(self.basis)
        self.predicted, self._jacobian = self.model.transmit(self._paths), self.model.jacobian(self.basis)
        self._correction = Correction(self.model)
        self._correction.renew([self._paths[first] for first, *_ in self.model.sharing])
        slopes = [self._slope(values, parameter) for parameter in range(len(values))]
        images, residuals = zip(*map(self.response, slopes), strict=True)
        self.images = np.array(images)  # (parameters, materials, rows, columns)
        self.residuals = [np.array(each) for each in zip(*residuals, strict=True)]  # by channel

        # The attenuation at the spectra's mean energy is free of the noise that the split into materials
        # brings.
        kev = self.model.energies_kev
        spectra = [each.spectrum.table.reshape(-1, len(kev)).mean(axis=0) for each in self.model.channels]
        mean_kev = np.mean([np.average(kev, weights=each) for each in spectra])
        self.rates = self.model.attenuation_at(float(mean_kev))
        image = ndimage.gaussian_filter(np.tensordot(self.rates, self.basis, 1), _SMOOTHING_PIXELS)
        # Above the noise, but low enough for tissue beside metal.
        floor = np.clip(-2 * np.quantile(image, 0.02), 0.01 * image.max(), 0.1 * image.max())
        usual = np.median(image[image >= floor]) if image.max() > 0 else np.inf
        inner = ndimage.binary_erosion(matter := (image > 0.5 * usual) & plane.seen, iterations=2)
        self.matter = inner if inner.sum() > 0.2 * matter.sum() else matter

        # Images could explain dim air by a halo. Rays that miss the object must read 1, and say more by
        # themselves.
        outline = ndimage.binary_dilation(ndimage.binary_fill_holes(image > _FAINTEST * usual))
        crossings = zip(self.model.line_integrals(outline[None].astype(float)), self.data, strict=True)
        self.air = [(paths[0] == 0) & (data > _DARKEST_AIR) for paths, data in crossings]
        of_data = ~plane.parameters.of("spectra", "alignment")[:, None, None]
        for left, air, own in zip(self.residuals, self.air, zip(*slopes, strict=True), strict=True):
            np.copyto(left, own * of_data, where=air)

    def in_matter(self, images: Floats) -> Floats:
        """Their values inside the object, smoothed."""
        return ndimage.gaussian_filter(images, _SMOOTHING_PIXELS, axes=(-2, -1))[..., self.matter]

    def _slope(self, values: Floats, parameter: int) -> Sinograms:
        """Of the residual, if the images stayed."""
        parameters, slopes = self.plane.parameters, [np.zeros_like(each) for each in self.predicted]
        for index, added in enumerate(parameters.added(values)):
            mode = parameters.modes[parameter, index]
            if mode[X:SPECTRUM].any():
                moved = (self.plane.channel_at(index, added + by * mode)[0] for by in (_MOVE, -_MOVE))
                ahead, behind = (self.model.with_channels([each]).predict(self.basis)[0] for each in moved)
                slopes[index] = (behind - ahead) / (2 * _MOVE)
            elif mode.any():
                channel, data = self.plane.channel_at(index, added + _NUDGE * mode)
                predicted = self.predicted[index]
                if mode[SPECTRUM:].any():
                    (predicted,) = self.model.with_channels([channel]).transmit([self._paths[index]])
                slopes[index] = (data - self.data[index] - predicted + self.predicted[index]) / _NUDGE
        return slopes

    def step(self, residuals: Sequence[Floats]) -> Floats:
        return self._correction(residuals.__getitem__) * self.plane.seen

    def response(self, shift: Sinograms) -> tuple[Floats, Sinograms]:
        """The change of the images that takes up a small shift of the residual, and what is left of that."""
        change, left, mixer = np.zeros_like(self.basis), shift, Anderson(_LINEAR_STEPS)
        for _ in range(_LINEAR_STEPS if any(map(np.any, shift)) else 0):
            change = mixer.next(change, self.step(left))
            left = [whole - part for whole, part in zip(shift, self._jacobian(change), strict=True)]
        return change, left

    def refitted(self, values: Floats, residuals: Sinograms) -> tuple[Floats, Sinograms]:
        """As `response`, but for any change of the parameters, from images that left these residuals."""
        model, data = self.plane.at(values)
        wanted = [
            sum(parts) - before
            for *parts, before in zip(data, self.predicted, residuals, self.data, strict=True)
        ]
        change, mixer = np.zeros_like(self.basis), Anderson(_LINEAR_STEPS)
        for remaining in reversed(range(_WARM_STEPS + 1)):
            left = [
                given - ours for given, ours in zip(wanted, model.predict(self.basis + change), strict=True)
            ]
            change = mixer.next(change, self.step(left)) if remaining else change
        return change, list(map(np.where, self.air, data, left))

    def noise_images(self, residuals: Sinograms, count: int) -> Floats:
        """Images of new draws of the noise. Differences between views drop what is systematic."""
        rng = np.random.default_rng(0)
        details = [(each - np.roll(each, 1, axis=0)) / np.sqrt(2) for each in residuals]
        draws = ([each * rng.choice([-1, 1], (len(each), 1)) for each in details] for _ in range(count))
        return np.array([self.step(draw) for draw in draws])

    def averaged(self, index: int, residual: Floats, rays: Geometry) -> Floats:
        """A residual on other rays, averaged around each of this plane's. Missing rays do not count."""
        own = self.model.channels[index].geometry
        views = nearest_angles(own.angles_rad, rays.angles_rad, 2 * np.pi) == np.arange(own.shape[0])[:, None]
        apart = np.abs(own.positions_cm[:, None] - rays.positions_cm) / own.pitch_cm
        known, detectors = np.isfinite(residual), (apart < 0.5 + 1e-6).T.astype(float)
        total, count = (
            views.astype(float) @ each @ detectors for each in (np.where(known, residual, 0), known)
        )
        return total / np.maximum(count, 1)


def resampled(images: Floats, pixels: int) -> Floats:
    """Square images on another number of pixels: means over larger pixels, interpolated on smaller ones."""
    given = images.shape[-1]
    if given == pixels:
        return np.asarray(images, dtype=float)
    places, known = (np.arange(pixels) + 0.5) * given / pixels - 0.5, np.arange(given, dtype=float)
    shares = averaging(given, pixels) if pixels < given else interpolation(places, known)
    return shares @ images @ shares.T
