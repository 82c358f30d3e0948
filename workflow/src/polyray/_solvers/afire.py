"""AFIRE: Algorithm 1 with the aggregated spectra in the forward model too, so blind to ray dependence."""

from dataclasses import replace

from polyray._aggregation import aggregated_spectrum
from polyray._config.method import ProposedConfig
from polyray._model import ForwardModel
from polyray._physics.ray_spectra import RaySpectra
from polyray._problem import Measurements
from polyray._solvers import proposed
from polyray._solvers.base import Iterate, Iterates


def iterates(model: ForwardModel, measurements: Measurements, options: ProposedConfig) -> Iterates:
    scanner = model.scanner
    channels = []
    for channel in scanner.channels:
        spectrum = aggregated_spectrum(channel, options.aggregate, options.aggregate_over)
        channels.append(replace(channel, spectra=RaySpectra.uniform(scanner.energies_kev, spectrum)))
    simplified = ForwardModel(replace(scanner, channels=tuple(channels)), model.backend)
    steps = proposed.iterates(simplified, measurements, options)
    while True:
        # Its own predictions stay here: RE_g is measured with the true model.
        yield Iterate(next(steps).basis)
