"""The nonlinear Kaczmarz method, cyclic."""

import numpy as np

from polyray._common import Floats
from polyray.operators import ForwardModel
from polyray.operators._internal import (
    TIES,
    WIDTH,
    bordered_zeros,
    detector_rays,
    lanes,
    nkm_view,
    spread_order,
    view_directions,
    without_border,
)
from polyray.physics import Spectrum
from polyray.solvers._base import Iterate, Iterates
from polyray.solvers._options import NkmOptions
from polyray.solvers._problem import Problem


def iterates(problem: Problem, options: NkmOptions) -> Iterates:
    """For each ray j in turn, f_d += (g_j - K_j(f)) w_dj p_j / (‖p_j‖² Σ_d w_dj²). An iteration is one sweep.

    ‖p_j‖² has a floor, which damps the rays that only clip a corner of the image.
    Each step needs the one before, so this runs on one thread, and on our kernels with either back end.
    """
    model = problem.model
    grid, width = model.grid, lanes(len(model.materials))
    views = [view_directions(channel.geometry) for channel in model.channels]
    rays = [detector_rays(grid, channel.geometry) for channel in model.channels]
    spectra = [_padded(channel.spectrum, model) for channel in model.channels]
    # The kernel's K has no scatter.
    data = [
        np.require(channel.without_scatter(values), np.float64, ["C", "W"])
        for channel, values in zip(model.channels, problem.data, strict=True)
    ]
    cycle = view_cycle([len(each) for each in views], options.view_order)

    images = bordered_zeros(len(width), grid.pixels)
    if problem.start is not None:
        images[1 : 1 + grid.pixels, 1 : 1 + grid.pixels] = np.moveaxis(problem.start, 0, 2)
    while True:
        for channel, view in cycle:
            table, factors, rates = spectra[channel]
            spectrum = table[view % len(table)], factors[view % len(factors)], rates
            geometry = views[channel][view], rays[channel], TIES
            nkm_view(images, *geometry, data[channel][view], *spectrum, options.relaxation, width)
        yield Iterate(without_border(images))


def view_cycle(view_counts: list[int], order: str) -> list[tuple[int, int]]:
    """(channel, view) pairs with the channels alternating: one after the other converges far slower."""
    visits = [
        (turn / count, channel, int(view))
        for channel, count in enumerate(view_counts)
        for turn, view in enumerate(spread_order(count) if order == "spread" else range(count))
    ]
    return [(channel, view) for _, channel, view in sorted(visits)]


def _padded(spectra: Spectrum, model: ForwardModel) -> tuple[Floats, Floats, Floats]:
    used = np.flatnonzero(spectra.table.any(axis=(0, 1)))
    energies = np.pad(used, (0, -len(used) % WIDTH), mode="edge")
    factors = spectra.view_factor[:, energies] * (np.arange(len(energies)) < len(used))
    rates = -model.attenuation[:, energies] * model.grid.pixel_cm / np.log(2)
    table = spectra.table[..., energies] / spectra.table.max()
    return np.ascontiguousarray(table), np.ascontiguousarray(factors), np.ascontiguousarray(rates)
