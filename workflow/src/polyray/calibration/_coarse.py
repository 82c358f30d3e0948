"""One plane of a scan, coarse enough to be reconstructed again and again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from polyray._common import Floats
from polyray.calibration._planes import plane
from polyray.calibration._statistics import filled
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators import Channel, ForwardModel
from polyray.operators._internal import Jacobian
from polyray.physics import Spectrum
from polyray.solvers._internal import Anderson, Correction

# With fewer pixels, the blur of a bone's edge passes for beam hardening.
_PIXELS = 128
_MOST_VIEWS = 256
_RAYS_PER_PIXEL = 4 / 3
_COLD_STEPS, _WARM_STEPS, _LINEAR_STEPS = 12, 6, 2
_SMOOTHING_PIXELS, _SMOOTHING_VIEWS = 4.0, 2.0

# For each channel: a factor on its spectra, and its share of scatter.
Changes = Sequence[tuple[Floats, float]]


class Plane:
    """The images that go with given spectra, and how they and the residual answer a change of those."""

    def __init__(
        self, model: ForwardModel, data: Sequence[Floats], height_cm: float, reach_cm: float
    ) -> None:
        """Of a volume, the rows that cross the axis within `reach_cm` of `height_cm` stand for a slice."""
        pitch_cm = min(channel.geometry.axis_pitch_cm for channel in model.channels)
        # Pixels finer than the rays would explain any residual away.
        pixels = int(np.clip(model.grid.width_cm / pitch_cm, 32, _PIXELS))
        self.grid = ImageGrid(pixels, model.grid.width_cm)
        parts = [
            _binned(*_fan(*pair, height_cm, reach_cm), self.grid)
            for pair in zip(model.channels, data, strict=True)
        ]
        self._stated = ForwardModel(self.grid, [channel for channel, _ in parts], model.definitions)
        self._data = [values for _, values in parts]
        # Corners that few views see would drift, and take the residual with them.
        seen_cm = min(np.abs(channel.geometry.axis_distances_cm).max() for channel in self._stated.channels)
        self._seen = np.hypot(self.grid.centres_cm, self.grid.centres_cm[:, None]) < seen_cm
        # Rays that rise are longer than the plane's, so that everything reads denser.
        self.obliquity = float(
            np.hypot(1, height_cm / getattr(parts[0][0].geometry, "source_to_axis_cm", np.inf))
        )
        self.basis: Floats = np.zeros(self._stated.image_shape)

    @property
    def darkest(self) -> Floats:
        """Each channel's least transmission, smoothed. Its scatter cannot be more."""
        return np.exp([ndimage.uniform_filter(values, 3).min() for values in self._data])

    def _model_with(self, changes: Changes) -> ForwardModel:
        pairs = zip(self._stated.channels, changes, strict=True)
        return self._stated.with_channels(
            [
                replace(one, spectrum=one.spectrum.times(by), scatter=share or None)
                for one, (by, share) in pairs
            ]
        )

    def reconstruct(self, changes: Changes) -> None:
        """Take `raywise` steps from the last images."""
        model, mixer = self._model_with(changes), Anderson(5)
        self._correction = Correction(model)
        is_cold, length = not self.basis.any(), 1.0
        basis, (paths, residuals, misfit) = self.basis, self._compare(model, self.basis)
        for step in range(_COLD_STEPS if is_cold else _WARM_STEPS):
            if step < (3 if is_cold else 1):
                self._renew(paths)
                mixer.forget()
            trial = mixer.next(basis, length * self._step(residuals))
            compared = self._compare(model, trial)
            if compared[2] < 1.1 * misfit:
                basis, (paths, residuals, misfit) = trial, compared
            else:
                length /= 1 if mixer.is_mixing else 2
                mixer.forget()
        self._renew(paths)
        self.basis, self.residuals, self._paths = basis, residuals, paths
        self._jacobian: Jacobian = model.jacobian(basis)

    def _compare(self, model: ForwardModel, basis: Floats) -> tuple[list[Floats], list[Floats], float]:
        paths = model.line_integrals(basis)
        residuals: list[Floats] = [
            data - values for data, values in zip(self._data, model.transmit(paths), strict=True)
        ]
        return paths, residuals, float(np.sqrt(sum(np.vdot(each, each) for each in residuals)))

    def _renew(self, paths: list[Floats]) -> None:
        self._correction.renew([paths[first] for first, *_ in self._stated.sharing])

    def _step(self, residuals: list[Floats]) -> Floats:
        return self._correction(residuals.__getitem__) * self._seen

    def shift_with(self, changes: Changes) -> list[Floats]:
        """How the residual would change with these, if the images stayed."""
        predicted = self._model_with(changes).transmit(self._paths)
        return [
            data - new - old for data, new, old in zip(self._data, predicted, self.residuals, strict=True)
        ]

    def response(self, shift: list[Floats]) -> tuple[Floats, list[Floats]]:
        """The change of the images that takes up a small shift of the residual, and what is left of that."""
        change, left = np.zeros_like(self.basis), shift
        for _ in range(_LINEAR_STEPS):
            change += self._step(left)
            left = [whole - part for whole, part in zip(shift, self._jacobian(change), strict=True)]
        return change, left

    def noise_image(self, rng: np.random.Generator) -> Floats:
        """Images of a new draw of the noise. Differences between views drop what wrong spectra cause."""
        draws = [
            (each - np.roll(each, 1, axis=0)) * rng.choice([-1, 1], (len(each), 1)) for each in self.residuals
        ]
        return self._step(draws) / np.sqrt(2)

    def smoothed(self, residuals: Sequence[Floats]) -> Floats:
        """The residual without most of its noise and the pixels' edges, as one vector."""
        parts = []
        for residual, channel in zip(residuals, self._stated.channels, strict=True):
            width = _SMOOTHING_PIXELS * self.grid.pixel_cm / channel.geometry.axis_pitch_cm
            rows = ndimage.gaussian_filter1d(residual, _SMOOTHING_VIEWS, axis=0)[::3]
            parts.append(ndimage.gaussian_filter1d(rows, width, axis=1)[:, ::3].ravel())
        return np.concatenate(parts)


def _fan(channel: Channel, data: Floats, height_cm: float, reach_cm: float) -> tuple[Channel, Floats]:
    cone = channel.geometry
    if not isinstance(cone, ConeBeam):
        return channel, data
    on_detector_cm = height_cm * cone.source_to_detector_cm / cone.source_to_axis_cm
    rays, values = plane(cone, data, on_detector_cm, max(round(2 * reach_cm / cone.axis_row_pitch_cm), 1))
    row = np.abs(cone.row_positions_cm - on_detector_cm).argmin(keepdims=True)
    own = channel.spectrum.take(slice(None), slice(None), row)
    spectrum = Spectrum(own.energies_kev, own.table[:, 0] * own.row_factor, own.view_factor)
    return replace(channel, geometry=rays, spectrum=spectrum), values


def _binned(channel: Channel, data: Floats, grid: ImageGrid) -> tuple[Channel, Floats]:
    """Some views in the order of their angles, with neighbouring detectors merged and no ray missing."""
    rays = channel.geometry
    views = np.flatnonzero(np.isfinite(data).mean(axis=1) > 0.25)
    views = views[np.argsort(rays.angles_rad[views] % (2 * np.pi))][:: -(-len(views) // _MOST_VIEWS)]
    size = int(np.clip(grid.pixel_cm / _RAYS_PER_PIXEL / rays.axis_pitch_cm + 0.25, 1, rays.detectors // 2))
    groups = np.arange(rays.detectors // size * size).reshape(-1, size) + rays.detectors % size // 2
    geometry = replace(
        rays,
        angles_rad=rays.angles_rad[views],
        detectors=len(groups),
        pitch_cm=size * rays.pitch_cm,
        offset_cm=float(rays.positions_cm[groups].mean()),
    )
    spectrum = channel.spectrum.take(views, groups[:, size // 2])
    return replace(channel, geometry=geometry, spectrum=spectrum), filled(data[views])[:, groups].mean(axis=2)
