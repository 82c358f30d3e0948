"""Basis images together with what `raywise` and `raywise-tv` need to know of their data."""

from dataclasses import dataclass, replace

import numpy as np

from polyray._common import Floats
from polyray.operators import ForwardModel
from polyray.solvers._base import Measurements
from polyray.solvers._ray_weights import thinned
from polyray.solvers._residual import Residual


@dataclass(frozen=True)
class Fit:
    basis: Floats
    paths: list[Floats]  # P f for each of the model's projectors, on the rays that `thinned` keeps
    predicted: list[Floats]  # K(f)
    misfit: float  # ‖g - K(f)‖


class Problem:
    """A model and its data."""

    def __init__(self, model: ForwardModel, measurements: Measurements) -> None:
        self.model, self.residual = model, Residual(measurements.log_transmission)
        self.air_counts = measurements.air_counts or (None,) * len(model.channels)
        self.data_norm = self.residual.misfit(self.residual.nothing())

    def empty_fit(self) -> Fit:
        return self._zeros(np.zeros(self.model.image_shape, self.model.dtype))

    def fit(self, basis: Floats) -> Fit:
        """A volume is projected a few views at a time, so that its line integrals never exist whole."""
        fit = self._zeros(basis)
        for projector, channels, paths in zip(
            self.model.projectors, self.model.sharing, fit.paths, strict=True
        ):
            for views, piece in projector.by_views(basis):
                paths[:, views] = thinned(piece, leading=1)
                for channel in channels:
                    fit.predicted[channel][views] = self.model.sums[channel](piece, views=views)
        return replace(fit, misfit=self.residual.misfit(fit.predicted))

    def _zeros(self, basis: Floats) -> Fit:
        model, predicted = self.model, self.residual.nothing()
        shapes = [(len(model.materials), *thinned(predicted[first]).shape) for first, *_ in model.sharing]
        return Fit(basis, [np.zeros(shape, model.dtype) for shape in shapes], predicted, self.data_norm)

    def bridged_residual(self, fit: Fit, channel: int, widest: int | None = None) -> Floats:
        difference = np.subtract(self.residual.given[channel], fit.predicted[channel], order="C")
        return self.residual.bridge(channel, difference, widest)
