"""The bins that spectra are put on: 1 keV wide around whole keV, and split in two where an edge lies."""

from collections.abc import Callable, Sequence

import numpy as np

from polyray._common import Floats
from polyray.physics._attenuation import XRAYLIB_RANGE_KEV
from polyray.physics._spectrum import Spectrum

# Behind a usual filter, no photon of lower energy is left.
USUAL_MIN_KEV = 10.0
# Energies with a smaller share of the photons carry no signal.
_SIGNAL = 1e-4

Edges = Sequence[float]


def bin_edges(centres: Floats) -> Floats:
    """Edges halfway between rising centres. A lone bin is 1 keV wide."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])


def bin_widths(centres: Floats) -> Floats:
    """Of whole bins and their parts: each reaches to the nearest half keV."""
    return np.maximum(1 - 2 * np.abs(centres - np.round(centres)), 1e-9)


def overlaps(low: Floats, high: Floats, edges_kev: Edges) -> tuple[Floats, Floats]:
    """The bins' centres, and how many keV of each interval lie in each. A bin's first edge splits it."""
    cuts = {round(edge): round(edge, 6) for edge in reversed(edges_kev)}
    bounds = np.union1d(
        np.arange(0.5, min(np.ceil(high.max()), XRAYLIB_RANGE_KEV[1]) + 1), list(cuts.values())
    )
    inside = np.minimum(high[:, None], bounds[1:]) - np.maximum(low[:, None], bounds[:-1])
    return np.round((bounds[1:] + bounds[:-1]) / 2, 9), np.maximum(inside, 0.0)


def share_below(spectrum: Spectrum, energies_kev: Floats | float) -> Floats:
    """Of the photons of all rays."""
    photons = spectrum.table.reshape(-1, len(spectrum.energies_kev)).sum(axis=0)
    return np.less.outer(spectrum.energies_kev, energies_kev).T @ photons / photons.sum()


def resolved(
    make: Callable[[float, Edges | None], Spectrum],
    min_kev: float | None,
    edges_kev: Edges,
    floor_kev: float = 1,
) -> Spectrum:
    """A source with all that carries signal: the edges in its beam, and without `min_kev` its soft photons.

    `make` gives the source from an energy up: on plain bins for None, or else with care, split at the edges.
    """
    plain = make(min_kev or floor_kev, None)
    whole = np.arange(floor_kev, USUAL_MIN_KEV + 1)
    lowest = min_kev or float(whole[share_below(plain, whole) < _SIGNAL][-1])
    in_beam = [edge for edge in edges_kev if np.ptp(share_below(plain, edge + np.array([-1, 1]))) > _SIGNAL]
    if in_beam or share_below(plain, USUAL_MIN_KEV) >= _SIGNAL:
        return make(min_kev or max(lowest - 0.5, floor_kev), in_beam)
    return make(lowest, None) if plain.energies_kev[0] < lowest else plain
