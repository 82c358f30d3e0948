"""What every solver is given."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.operators import ForwardModel
from polyray.solvers._ray_weights import thinned
from polyray.solvers._residual import Residual


@dataclass(frozen=True)
class Fit:
    basis: Floats
    paths: list[Floats]  # P f for each of the model's projectors, on the rays that `thinned` keeps
    predicted: list[Floats]  # K(f)
    misfit: float  # ‖g - K(f)‖


@dataclass(frozen=True, eq=False)
class Problem:
    """Find basis images f with `model(f)` ≈ `data`. `solve` makes it, for its own solvers and for yours.

    On a volume, the model has margins of slices above and below the wanted ones, and only the rows that see
    those. `solve` drops the margins from each iterate.
    """

    model: ForwardModel
    data: list[Floats] = field(repr=False)  # the paper's g for each channel; NaN marks a missing ray
    air_counts: list[Floats | None] = field(
        repr=False
    )  # each broadcasts to g; None unless photons were counted
    start: Floats | None = field(default=None, repr=False)  # the images to start from, if any were given
    tuning: dict[str, Any] | None = field(default=None, repr=False)  # see `Solution`

    # The rest serves polyray's own solvers.

    @cached_property
    def residual(self) -> Residual:
        return Residual(self.data)

    @cached_property
    def data_norm(self) -> float:
        return self.residual.misfit(self.residual.nothing())

    def first_iterate(self) -> tuple[Floats, list[Floats]]:
        """f⁰ and K(f⁰)."""
        if self.start is None:
            return np.zeros(self.model.image_shape, self.model.dtype), self.model.without_object()
        return self.start, self.model.predict(self.start)

    def first_fit(self) -> Fit:
        if self.start is not None:
            return self.fit(self.start)
        empty = self._blank(*self.first_iterate())
        return replace(empty, misfit=self.residual.misfit(empty.predicted))

    def fit(self, basis: Floats) -> Fit:
        """A volume is projected a few views at a time, so that its line integrals never exist whole."""
        fit = self._blank(basis, self.residual.nothing())
        for projector, channels, paths in zip(
            self.model.projectors, self.model.sharing, fit.paths, strict=True
        ):
            for views, piece in projector.by_views(basis):
                paths[:, views] = thinned(piece, leading=1)
                for channel in channels:
                    fit.predicted[channel][views] = self.model.sums[channel](piece, views=views)
        return replace(fit, misfit=self.residual.misfit(fit.predicted))

    def _blank(self, basis: Floats, predicted: list[Floats]) -> Fit:
        model = self.model
        shapes = [(len(model.materials), *thinned(predicted[first]).shape) for first, *_ in model.sharing]
        return Fit(basis, [np.zeros(shape, model.dtype) for shape in shapes], predicted, self.data_norm)

    def bridged_residual(self, fit: Fit, channel: int, widest: int | None = None) -> Floats:
        difference = np.subtract(self.data[channel], fit.predicted[channel], order="C")
        return self.residual.bridge(channel, difference, widest)
