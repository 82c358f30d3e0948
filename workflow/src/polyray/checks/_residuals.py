"""What the images leave unexplained. Noise averages out over neighbouring rays; a wrong model does not."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Geometry
from polyray.scan import Finding
from polyray.scan._internal import warning

if TYPE_CHECKING:
    from polyray.operators import ForwardModel
    from polyray.scan import Scan

# The residual is averaged over about this many blocks of views, and of detectors.
_BLOCKS = 16
_PICTURE_SIDE = 256
_ABOVE_NOISE = 4.0
# Pixels leave a share of the signal, and an error that grows as the square of the steepest step across one.
_SHARE_OF_SIGNAL, _PARTIAL_VOLUME = 0.006, 0.04


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """Root mean squares in units of log-transmission; for a volume, of the row nearest the source's plane."""

    name: str
    residual: Floats = field(repr=False)  # data minus model, averaged down to a picture; NaN where missing
    rms: float
    noise: float  # the part of `rms` that changes from one view to the next
    structure: float  # of the residual's means over blocks of rays
    structure_noise: float  # what the noise alone would leave of those
    unavoidable: float  # what square pixels may leave of them, most of all around metal
    follows_thickness: bool = False  # whether most of the structure is a function of the attenuation

    @property
    def is_poor(self) -> bool:
        return self.structure > max(_ABOVE_NOISE * self.structure_noise, self.unavoidable)


def channel_fits(scan: "Scan", basis: Floats) -> list[ChannelFit]:
    """How well the basis images explain each channel."""
    model, data = scan.model, scan.data
    if model.grid.slices is not None:
        model, data, basis = _central_rows(model, data, basis)
    with np.errstate(over="ignore", invalid="ignore"):
        return [
            _fit(channel.name, measured, predicted, channel.geometry, model.grid.pixel_cm)
            for channel, measured, predicted in zip(model.channels, data, model.predict(basis), strict=True)
        ]


def _central_rows(
    model: "ForwardModel", data: Sequence[Floats], basis: Floats
) -> tuple["ForwardModel", tuple[Floats, ...], Floats]:
    """Each channel's row nearest the source's plane, and the few slices that those rows cross."""
    channels, rows, heights = [], [], []
    for channel, values in zip(model.channels, data, strict=True):
        beam = channel.geometry
        assert isinstance(beam, ConeBeam)
        row = int(np.abs(beam.row_positions_cm).argmin())
        channels.append(channel.take_rows(slice(row, row + 1)))
        rows.append(values[:, row])
        ends = beam.row_positions_cm[row] + beam.positions_cm[[0, -1]] * np.tan(beam.tilt_rad)
        depths = beam.source_to_axis_cm + np.array([-1, 1]) * model.grid.width_cm / np.sqrt(2)
        heights.append(np.outer(ends, depths) / beam.source_to_detector_cm)
    places = (np.array(heights) - model.grid.heights_cm[0]) / model.grid.pixel_cm
    start, stop = int(np.floor(places.min())) - 1, int(np.ceil(places.max())) + 2
    # Past the volume's ends, the object is taken to go on unchanged.
    slices = np.clip(np.arange(start, stop), 0, basis.shape[1] - 1)
    return model.with_channels(channels, model.grid.take_slices(start, stop)), tuple(rows), basis[:, slices]


def _fit(name: str, measured: Floats, predicted: Floats, geometry: Geometry, pixel_cm: float) -> ChannelFit:
    predicted = predicted.reshape(measured.shape)
    residual = np.asarray(measured - predicted, dtype=np.float64)
    order = np.argsort(geometry.angles_rad % (2 * np.pi), kind="stable")
    ordered, depth = residual[order], -np.where(np.isfinite(residual), predicted, np.nan)[order]
    # Flipping every other view cancels what is systematic, and keeps the noise's size and its correlation.
    flipped = np.diff(ordered[: len(ordered) // 2 * 2], axis=0)[::2] / 2
    blocks = min(_BLOCKS, len(flipped)), min(_BLOCKS, residual.shape[1])
    means, depths, noise_means = (_block_means(values, blocks) for values in (ordered, depth, flipped))
    lag = min(max(round(pixel_cm / geometry.axis_pitch_cm), 1), measured.shape[1] - 1)
    both = np.where(np.isfinite(measured), measured, predicted)
    steepest = float(np.quantile(np.nan_to_num(np.abs(both[:, lag:] - both[:, :-lag])), 0.997))
    shaded = depths >= 0.1 * _rms(depths)
    return ChannelFit(
        name,
        _picture(residual),
        rms=_rms(residual),
        noise=np.sqrt(2) * _rms(flipped),
        structure=_typical(means[shaded]),
        structure_noise=_typical(noise_means[shaded]),
        unavoidable=_SHARE_OF_SIGNAL * _typical(depths[shaded])
        + _PARTIAL_VOLUME * steepest * min(steepest, 3),
        follows_thickness=_follows(means, depths),
    )


def _picture(residual: Floats) -> Floats:
    blocks = (-(-size // -(-size // _PICTURE_SIDE)) for size in residual.shape)
    return _block_means(residual, tuple(blocks)).astype(np.float32)


def _typical(values: Floats) -> float:
    """The size of most: the standard deviation, were they normal. The shadow of metal does not count."""
    known = values[np.isfinite(values)]
    return float(np.median(np.abs(known)) / 0.6745) if known.size else np.nan


def _rms(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan


def _block_means(values: Floats, blocks: tuple[int, ...]) -> Floats:
    """NaN for a block that is mostly missing."""
    sums = np.stack([np.nan_to_num(values, posinf=0, neginf=0), np.isfinite(values), np.ones(values.shape)])
    for axis, count in enumerate(blocks, 1):
        sums = np.add.reduceat(sums, np.arange(count) * sums.shape[axis] // count, axis=axis)
    total, known, size = sums
    return total / np.where(known > size / 2, known, np.nan)


def _follows(means: Floats, depths: Floats) -> bool:
    known = np.isfinite(means) & np.isfinite(depths)
    powers = np.vander(depths[known], 4)
    explained = powers @ np.linalg.lstsq(powers, means[known])[0]
    return bool(_rms(means[known] - explained) < 0.6 * _rms(means))


def structure_warnings(fits: Sequence[ChannelFit]) -> list[Finding]:
    poor = [fit for fit in fits if fit.is_poor]
    if not poor:
        return []
    worst = max(poor, key=lambda fit: fit.structure)
    noise = f"where noise would leave {worst.structure_noise:.1g}"
    size = f"the smoothed residual of '{worst.name}' is {worst.structure:.2g}, {noise}"
    if worst.follows_thickness:
        return [
            warning(
                "poor-fit",
                f"The stated spectra fit the data poorly: {size}, and it follows the object's thickness. The "
                "densities are biased. Check the filters, the detector and the flat field, or fit the "
                "spectra with `calibrate: {spectra: ...}`.",
            )
        ]
    return [
        warning(
            "poor-fit",
            f"The images fit the data poorly: {size}. Check the angles, the lengths, the flat field and the "
            "spectra, and that the image holds the whole object and `materials` any metal in it.",
        )
    ]
