"""Spectra that cannot tell the materials apart at some of the object's thicknesses."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from polyray._common import Floats
from polyray.operators import Channel
from polyray.operators._internal import undone
from polyray.physics._internal import POOR_CONDITION, hardened, worst_condition
from polyray.scan import Finding, Scan
from polyray.scan._internal import warning

# Rays are picked by the share of all attenuation that thinner rays have, so air does not count.
_SHARES = np.linspace(0.04, 0.998, 12) ** 2
_STEPS = {2: 24, 3: 8}  # between pure materials, by their number
# A mixture is possible if it fits a ray nearly as well as the best one: to this share of its attenuation.
_TOLERANCE = 0.003
# Solvers allow negative amounts, so mixtures go this far beyond the pure materials.
_BEYOND = 0.04


def separation_warnings(scan: Scan) -> Iterator[Finding]:
    """Looks at every mixture that could give the data, since a solver finds only one of them."""
    model = scan.model
    if not 1 < len(model.materials) <= len(model.channels):
        return
    radius_cm = min(np.abs(each.geometry.axis_distances_cm).max() for each in model.channels)
    rays = [_typical_rays(*pair, radius_cm) for pair in zip(model.channels, scan.data, strict=True)]
    if not all(rays):
        return
    measured, spectra = (np.stack(part, axis=1)[:, None] for part in zip(*rays, strict=True))
    predicted, weights = _mixtures(spectra, model.attenuation, measured.sum(axis=-1))
    misfits = np.linalg.norm(predicted - measured, axis=-1) / np.linalg.norm(measured, axis=-1)
    possible = misfits <= misfits.min(axis=1, keepdims=True) + _TOLERANCE
    worst, index = worst_condition(weights[possible])
    if worst < POOR_CONDITION:
        return
    transmission = float(np.exp(-predicted[possible][index, 0]))
    yield warning(
        "inseparable",
        f"These spectra cannot tell {' from '.join(model.materials)} at some of this object's "
        f"thicknesses, such as where '{model.channels[0].name}' transmits {transmission:.2g}. Quite "
        "different densities fit such rays equally well, so the images may be wrong even if the residual "
        "is small. `polyray plan` suggests other voltages and filters.",
        transmission=transmission,
    )


def _typical_rays(channel: Channel, data: Floats, radius_cm: float) -> tuple[Floats, Floats] | tuple[()]:
    """-ln T and the spectra of rays from thin to thick. Their ranks pair them with other channels' rays."""
    picked = [np.arange(size)[size // 64 :: size // 32 + 1] for size in data.shape[:-1]]
    picked.append(np.arange(data.shape[-1]))
    sample = -undone(channel.stages(picked), data[np.ix_(*picked)])
    is_shared = np.abs(channel.geometry.axis_distances_cm) <= radius_cm
    places = np.argwhere((sample > 0.02) & is_shared)
    if not len(places):
        return ()
    values = sample[tuple(places.T)]
    order = np.argsort(values)
    chosen = order[np.searchsorted(np.cumsum(values[order]), _SHARES * values.sum())]
    spectra = []
    for place in places[chosen]:
        view, *row, detector = (own[[index]] for own, index in zip(picked, place, strict=True))
        spectra.append(channel.spectrum.take(view, detector, *row).dense().ravel())
    return values[chosen], np.array(spectra)


def _mixtures(spectra: Floats, attenuation: Floats, total: Floats) -> tuple[Floats, Floats]:
    """`hardened` for each ray and mixture, so thick that the channels' -ln T add up to `total`."""
    count = len(attenuation)
    picks = np.array(list(combinations_with_replacement(range(count), _STEPS.get(count, 4))))
    shares = np.eye(count)[picks].mean(axis=1) * (1 + count * _BEYOND) - _BEYOND
    mixtures = shares / (spectra.mean(axis=(0, 1, 2)) @ attenuation.T)
    paths = np.zeros((len(total), *mixtures.shape))
    # The sum is concave, so Newton's steps rise to it.
    for _ in range(5):
        predicted, weights = hardened(spectra, attenuation, paths)
        slopes = (weights.sum(axis=-2) * mixtures).sum(axis=-1)
        paths = paths + ((total - predicted.sum(axis=-1)) / slopes)[..., None] * mixtures
    return hardened(spectra, attenuation, paths)
