"""Gathering what a scan's report shows, small enough to be stored with the images."""

from collections.abc import Mapping

import numpy as np

from polyray._common import Floats
from polyray._report import silhouette
from polyray.checks._internal import ChannelFit
from polyray.io._internal import Fit, Images, Measured, Region
from polyray.operators import Channel, ForwardModel
from polyray.physics import mass_attenuation

_PICTURE_SIDE = 256
# Curves start where the softest channel has this share of its signal below.
_UNMEASURED_SHARE = 0.02


def stored_fit(fit: ChannelFit) -> Fit:
    """With the residual averaged down to the size of a picture."""
    residual = fit.residual
    known = np.isfinite(residual)
    sums = np.stack([np.where(known, residual, 0), known])
    for axis, size in enumerate(residual.shape, 1):
        sums = np.add.reduceat(sums, np.arange(0, size, -(-size // _PICTURE_SIDE)), axis)
    with np.errstate(invalid="ignore", over="ignore"):
        picture = (sums[0] / sums[1]).astype(np.float32)
    return Fit(
        picture, fit.rms, fit.noise, fit.structure, fit.structure_noise, fit.unavoidable, bool(fit.is_poor)
    )


def stored_spectra(model: ForwardModel, fitted: Mapping[str, tuple[Floats, ...]]) -> dict[str, Floats]:
    return {
        channel.name: np.array(fitted.get(channel.name) or (model.energies_kev, _central_spectrum(channel)))
        for channel in model.channels
    }


def _central_spectrum(channel: Channel) -> Floats:
    view, *row, detector = (np.array([size // 2]) for size in channel.geometry.shape)
    return channel.spectrum.take(view, detector, *row).dense().ravel()


def measured_regions(regions: list[Region], images: Images, model: ForwardModel) -> tuple[Measured, ...]:
    if not regions:
        return ()
    below = np.max([np.cumsum(_central_spectrum(channel)) for channel in model.channels], axis=0)
    energies, table = (
        model.energies_kev[below >= _UNMEASURED_SHARE],
        model.attenuation[:, below >= _UNMEASURED_SHARE],
    )
    water = mass_attenuation("water", energies)

    def measured(region: Region) -> Measured:
        values = (picture.values[region.box][region.mask] for picture in images.pictures())
        mean, std = np.transpose([(each.mean(dtype=float), each.std(dtype=float)) for each in values])
        attenuation = mean[: len(table)] @ table
        curve = np.array([energies, attenuation, 1000 * (attenuation / water - 1)])
        outline = silhouette(region.box, region.mask, images.grid)
        return Measured(region.name, int(region.mask.sum()), mean, std, curve, outline)

    with np.errstate(over="ignore", invalid="ignore"):
        return tuple(map(measured, regions))
