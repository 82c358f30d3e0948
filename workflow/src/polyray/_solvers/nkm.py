"""The nonlinear Kaczmarz method, cyclic."""

import numpy as np

from polyray._config.method import NkmConfig
from polyray._kernels.simd import WIDTH, lanes
from polyray._model import ForwardModel
from polyray._physics.ray_spectra import RaySpectra
from polyray._problem import Measurements, Scanner
from polyray._projectors.base import detector_rays, view_directions
from polyray._projectors.row_action import nkm_view
from polyray._projectors.sweeps import TIES, bordered_zeros, spread_order, without_border
from polyray._solvers.base import Iterate, Iterates
from polyray._types import Floats


def iterates(model: ForwardModel, measurements: Measurements, options: NkmConfig) -> Iterates:
    """For each ray j in turn, f_d += (g_j - K_j(f)) w_dj p_j / (‖p_j‖² Σ_d w_dj²). An iteration is one sweep.

    ‖p_j‖² has a floor, which damps the rays that only clip a corner of the image.
    Each step needs the one before, so this runs on one thread, and on our kernels with either back end.
    """
    scanner = model.scanner
    grid, width = scanner.grid, lanes(len(scanner.materials))
    views = [view_directions(channel.geometry) for channel in scanner.channels]
    rays = [detector_rays(grid, channel.geometry) for channel in scanner.channels]
    spectra = [_padded(channel.spectra, scanner) for channel in scanner.channels]
    data = [np.ascontiguousarray(values, dtype=np.float64) for values in measurements.log_transmission]
    cycle = view_cycle([len(each) for each in views], options.view_order)

    images = bordered_zeros(len(width), grid.pixels)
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


def _padded(spectra: RaySpectra, scanner: Scanner) -> tuple[Floats, Floats, Floats]:
    used = np.flatnonzero(spectra.table.any(axis=(0, 1)))
    energies = np.pad(used, (0, -len(used) % WIDTH), mode="edge")
    factors = spectra.view_factor[:, energies] * (np.arange(len(energies)) < len(used))
    rates = -scanner.attenuation[:, energies] * scanner.grid.pixel_cm / np.log(2)
    table = spectra.table[..., energies] / spectra.table.max()
    return np.ascontiguousarray(table), np.ascontiguousarray(factors), np.ascontiguousarray(rates)
