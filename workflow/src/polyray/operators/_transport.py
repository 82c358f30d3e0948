"""The scatter that an object sends to each channel's detector."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyray._common import Floats, InputError, require_type, shaped_array, validated
from polyray.geometry import ConeBeam, FanBeam, ImageGrid
from polyray.geometry._internal import from_the_middle, nearest_angles, nearest_places
from polyray.operators._channel import Channel
from polyray.operators._kernels.photons import NUMBERS_PER_ORDER, transport
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._model import ForwardModel
from polyray.operators._stages import ScatterField
from polyray.operators._transport_options import MOST_ORDERS, TransportOptions
from polyray.physics._internal import (
    IDEAL_INTEGRATOR,
    TRANSFER_STEP_KEV,
    attenuation_below,
    scattering_factors,
)

_VOXELS = 32
_ENERGIES = 1024
# Views, rows and detectors: of the points that photons are sent to, and of the field that is made of those.
_POINTS, _FIELD = (16, 7, 15), (64, 25, 57)
# Steps of quasi-random sequences. The first four, by the root of x⁵ = x + 1, fill their cube most evenly.
_PRIMES = [n for n in range(2, 1200) if all(n % d for d in range(2, int(n**0.5) + 1))][
    : MOST_ORDERS * NUMBERS_PER_ORDER
]
_STEPS = np.concatenate([1.1673039782614187 ** -np.arange(1.0, 5), np.sqrt(_PRIMES[1:]) % 1])
_PARALLEL_WIDTHS = 1e4
# A helix gets a circle at every such share of the beam's height, but at least this many voxels apart.
_HEIGHT_STEP, _FEWEST_VOXELS = 0.5, 3


def object_scatter(model: ForwardModel, basis: ArrayLike, **keys: Any) -> list[ScatterField]:
    """Each channel's Compton, Rayleigh and multiple scatter from these images, by photon transport.

    The `keys` are those of `calibrate.scatter` in a description.
    """
    require_type("model", model, ForwardModel, "a ForwardModel")
    settings = validated(TransportOptions, keys, origin="scatter")
    images = shaped_array("basis", basis, model.image_shape, keep_single=True)
    matter = _Matter(model, images)
    return [_field(channel, model, matter, settings) for channel in model.channels]


def _field(
    channel: Channel, model: ForwardModel, matter: "_Matter", settings: TransportOptions
) -> ScatterField:
    """Those of circles at the heights of a stack, or at heights along a helix."""
    require_air_gap(channel, model.grid, settings)
    _, cone = from_the_middle(model.grid, _as_cone(channel, model.grid, settings))
    assert isinstance(cone, ConeBeam)
    heights = np.unique(cone.heights_cm)
    lit_cm = settings.beam_height_cm or cone.rows * cone.axis_row_pitch_cm
    count = math.ceil(np.ptp(heights) / max(lit_cm * _HEIGHT_STEP, matter.voxel_cm * _FEWEST_VOXELS)) + 1
    if len(heights) > count:
        heights = np.linspace(heights[0], heights[-1], count)
    circles = [_Irradiation(channel, cone, height, model, matter, settings).field() for height in heights]
    return replace(
        circles[0],
        shares=np.concatenate([each.shares for each in circles]),
        angles_rad=np.tile(circles[0].angles_rad, len(heights)),
        heights_cm=heights if len(heights) == 1 else heights.repeat(_FIELD[0]),
    )


def require_air_gap(channel: Channel, grid: ImageGrid, settings: TransportOptions) -> None:
    rays = channel.geometry
    seen_cm = min(grid.width_cm, rays.axis_pitch_cm * rays.detectors)
    if not isinstance(rays, FanBeam):
        if settings.axis_to_detector_cm is None:
            raise InputError(f"scatter: channel '{channel.name}' has parallel rays: give axis_to_detector_cm")
    elif rays.source_to_detector_cm - rays.source_to_axis_cm < seen_cm / 4:
        raise InputError(
            f"scatter: the detector of channel '{channel.name}' lies inside the object. Scatter depends on "
            "the air gap, so give the real source_to_detector_cm and pitch, not those scaled to the axis"
        )


def averaging(size: int, parts: int) -> Floats:
    """The matrix (parts, size) of means over equally long parts."""
    covered = np.clip(np.linspace(0, size, parts + 1)[:, None] - np.arange(size), 0, 1)
    return np.diff(covered, axis=0) * parts / size


class _Matter:
    """The images on few voxels, with y growing with the row. Those voxels are the kernel's unit of length."""

    def __init__(self, model: ForwardModel, basis: Floats) -> None:
        grid, pixels = model.grid, min(model.grid.pixels, _VOXELS)
        across = averaging(grid.pixels, pixels).astype(basis.dtype)
        volume = across[::-1] @ basis.reshape(len(basis), -1, grid.pixels, grid.pixels) @ across.T
        slices = max(round(volume.shape[1] * pixels / grid.pixels), 1)
        volume = np.einsum("sz,mzyx->msyx", averaging(volume.shape[1], slices), volume)
        self.shape, self.voxel_cm = volume.shape[1:], grid.width_cm / pixels
        self.densities = np.ascontiguousarray(volume.reshape(len(basis), -1) * self.voxel_cm, np.float32)
        middle_cm = np.array([0, 0, grid.z_offset_cm + grid.centre_cm[2]])
        self.corner_cm = middle_cm - np.array(self.shape[::-1]) * self.voxel_cm / 2

    def in_voxels(self, places_cm: ArrayLike) -> Floats:
        return (places_cm - self.corner_cm) / self.voxel_cm


class _Irradiation:
    """One channel's beam on the matter, from a circle at one height."""

    def __init__(
        self,
        channel: Channel,
        cone: ConeBeam,
        height_cm: float,
        model: ForwardModel,
        matter: _Matter,
        settings: TransportOptions,
    ) -> None:
        self._matter, self._settings, self._cone, self._height_cm = matter, settings, cone, height_cm
        self._angles = 2 * np.pi * np.arange(_POINTS[0]) / _POINTS[0]
        self._across = _ends(cone.positions_cm, cone.pitch_cm)
        self._up = self._lit = _ends(cone.row_positions_cm, cone.row_pitch_cm)
        zoom = cone.source_to_detector_cm / cone.source_to_axis_cm
        if settings.beam_height_cm or not isinstance(channel.geometry, ConeBeam):
            height = zoom * settings.beam_height_cm if settings.beam_height_cm else np.ptp(self._across)
            self._lit = -height / 2, height / 2
        # Rows and detectors: where the field is given, and the source's photons are known.
        self._rows = np.linspace(*self._up, _FIELD[1]) if cone.rows > 1 else cone.row_positions_cm
        self._detectors = np.linspace(*self._across, _FIELD[2])

        detection = channel.detection or IDEAL_INTEGRATOR
        self._spectra = [detection.incident(*self._signal(channel, angle)) for angle in self._angles]
        lowest, highest = (pick(pick(kev) for kev, _ in self._spectra) for pick in (min, max))
        kev = np.linspace(0, highest, _ENERGIES)
        attenuation = [attenuation_below(each, kev, lowest) for each in model.definitions.values()]
        self._by_energy = np.stack(attenuation, axis=1), detection.at(kev), float(1 / kev[1])
        factors = [scattering_factors(each, self._spectra[0][0]) for each in model.definitions.values()]
        self._factors = np.array(factors), 1 / TRANSFER_STEP_KEV

        half = model.grid.width_cm / 2
        # What gets further from the beam than this hardly comes back.
        reach, end = np.abs(self._lit).max() / zoom + 2 * half, (settings.object_height_cm or np.inf) / 2
        bottom, top = np.clip([height_cm - reach, height_cm + reach], -end, end)
        self._box = matter.in_voxels(
            np.array([[-half, -half, bottom], [half, half, top]]) - (0, 0, cone.shift_cm[2])
        )

    def _signal(self, channel: Channel, angle: float) -> tuple[Floats, Floats]:
        """The energies, and the signal in air (rows, detectors, energies) of two views: kV may alternate."""
        cone, spectrum = self._cone, channel.spectrum
        apart = np.abs(cone.view_heights_cm - self._height_cm)
        near = np.flatnonzero(apart <= apart.min() + cone.rows * cone.axis_row_pitch_cm / 2)
        first = near[nearest_angles(cone.angles_rad[near], np.array([angle]), 2 * np.pi)]
        views = (first + np.arange(2)) % len(apart)
        rows = nearest_places(cone.row_positions_cm, self._rows)
        detectors = nearest_places(cone.positions_cm, self._detectors)
        taken = spectrum.take(views, detectors, rows)
        table = taken.table if taken.table.ndim == 4 else taken.table[:, None]
        signal = table * (taken.view_factor[:, None] * taken.row_factor)[:, :, None]
        return spectrum.energies_kev, signal.mean(axis=0)

    def _on_panel(self, across: Floats, up: Floats, angle: float) -> tuple[Floats, Floats, Floats]:
        """From the source to these places on the panel, its normal there, and the solid angle per cm²."""
        cone, (across, up) = self._cone, np.broadcast_arrays(across, up)
        cos, sin, distance = np.cos(cone.tilt_rad), np.sin(cone.tilt_rad), cone.source_to_detector_cm
        across, up = cos * across - sin * up, sin * across + cos * up
        fan = across / distance * cone.curved
        normals = np.stack([np.sin(fan - angle), np.cos(fan - angle), 0 * fan], axis=-1)
        ways = distance * normals + np.multiply.outer(
            across * (not cone.curved), [np.cos(angle), np.sin(angle), 0]
        )
        ways[..., 2] = up
        return ways, normals, distance / np.linalg.norm(ways, axis=-1) ** 3

    def _emitted(self, view: int, numbers: Floats) -> Floats:
        """The kernel's photons, from three numbers in [0, 1) each."""
        (kev, photons), angle = self._spectra[view], self._angles[view]
        across, up = np.interp(numbers[0], [0, 1], self._across), np.interp(numbers[1], [0, 1], self._lit)
        ways, _, solid_angles = self._on_panel(across, up, angle)
        # Energies are drawn as they matter: by their own signal, or that of photons a little softer.
        worth = photons.mean(axis=(0, 1)) * sum(self._sensitivity(kev * loss) for loss in (1, 0.95, 0.85))
        worth += 0.01 * worth.sum() * photons.mean(axis=(0, 1)) / photons.mean(axis=(0, 1)).sum()
        energy = np.searchsorted(np.cumsum(worth)[:-1] / worth.sum(), numbers[2], side="right")
        photons = np.broadcast_to(photons, (len(self._rows), len(self._detectors), len(kev)))
        row, detector = nearest_places(self._rows, up), nearest_places(self._detectors, across)
        weights = photons[row, detector, energy] / worth[energy]
        weights *= worth.sum() * solid_angles * np.ptp(self._across) * np.ptp(self._lit) / len(energy)
        return np.column_stack([ways / np.linalg.norm(ways, axis=1, keepdims=True), kev[energy], weights])

    def _sensitivity(self, kev: Floats) -> Floats:
        _, table, per_kev = self._by_energy
        return table[np.rint(kev * per_kev).astype(np.int64)]

    def field(self) -> ScatterField:
        from scipy.interpolate import CubicSpline

        matter, settings = self._matter, self._settings
        across = np.linspace(*self._across, _POINTS[2])
        up = np.linspace(*self._up, _POINTS[1]) if len(self._rows) > 1 else self._rows
        # Each line of points has its own histories. All channels share the numbers, and so much of the noise.
        shifts = np.random.default_rng(settings.seed).random((_POINTS[0], _POINTS[1], len(_STEPS)))
        signals, histories = np.zeros(_POINTS), np.arange(settings.photons)

        def run(job: int, _: int) -> None:
            view, line = divmod(job, _POINTS[1])
            angle, shift = self._angles[view], shifts[view, line]
            source = self._cone.source_to_axis_cm * np.array([np.sin(angle), -np.cos(angle), 0])
            ways, normals, _solid = self._on_panel(across, up[line % len(up)], angle)
            source += np.subtract((0, 0, self._height_cm), self._cone.shift_cm)
            points = np.hstack([matter.in_voxels(source + ways), normals])
            photons = self._emitted(view, (shift[:3, None] + _STEPS[:3, None] * histories) % 1)
            sequence = np.stack([shift[3:], _STEPS[3:]]).reshape(2, -1, NUMBERS_PER_ORDER)
            physics = matter.densities, matter.shape, self._box, self._by_energy, self._factors
            orders = sequence[:, : settings.orders].copy()
            transport(*physics, matter.in_voxels(source), photons, points, orders, signals[view, line])

        in_pieces(run, _POINTS[0] * _POINTS[1], 1)

        # The scattered signal is smooth. Its share of the air signal behind a bow-tie is not.
        by_row = (
            CubicSpline(up, signals, axis=1)(self._rows) if len(up) > 1 else signals.mean(1, keepdims=True)
        )
        smooth = CubicSpline(across, by_row, axis=2)(self._detectors) / matter.voxel_cm**2
        air = np.array([photons @ self._sensitivity(kev) for kev, photons in self._spectra])
        shares = smooth / air / self._on_panel(self._detectors, self._rows[:, None], 0.0)[2]
        harmonics = np.fft.rfft(shares, axis=0) * _FIELD[0] / _POINTS[0]
        harmonics[-1] /= 2
        shares = settings.grid_share * np.maximum(np.fft.irfft(harmonics, _FIELD[0], axis=0), 0)
        return ScatterField(shares, 2 * np.pi * np.arange(_FIELD[0]) / _FIELD[0], self._detectors, self._rows)


def _as_cone(channel: Channel, grid: ImageGrid, settings: TransportOptions) -> ConeBeam:
    rays = channel.geometry
    if isinstance(rays, ConeBeam):
        return rays
    far = _PARALLEL_WIDTHS * grid.width_cm
    distances: dict[str, Any] = {
        "source_to_axis_cm": far,
        "source_to_detector_cm": far + (settings.axis_to_detector_cm or 0),
    }
    return ConeBeam(**distances | vars(rays), rows=1)


def _ends(positions: Floats, pitch: float) -> tuple[float, float]:
    return positions[0] - pitch / 2, positions[-1] + pitch / 2
