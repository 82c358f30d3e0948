"""AFIRE: Algorithm 1 with the aggregated spectra in the forward model too, so blind to ray dependence."""

from dataclasses import replace

from polyray.physics import Spectrum
from polyray.solvers import _proposed as proposed
from polyray.solvers._aggregation import aggregated_spectrum
from polyray.solvers._base import Iterate, Iterates
from polyray.solvers._options import ProposedOptions
from polyray.solvers._problem import Problem


def iterates(problem: Problem, options: ProposedOptions) -> Iterates:
    model, channels = problem.model, []
    for channel in model.channels:
        spectrum = aggregated_spectrum(channel, options.aggregate, options.aggregate_over)
        channels.append(replace(channel, spectrum=Spectrum(model.energies_kev, spectrum)))
    steps = proposed.iterates(replace(problem, model=model.with_channels(channels)), options)
    while True:
        # Its own predictions are not yielded, because RE_g is measured with the true model.
        yield Iterate(next(steps).basis)
