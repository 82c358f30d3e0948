"""What every solver is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.geometry import ImageGrid
from polyray.geometry._internal import Crop
from polyray.operators import ForwardModel
from polyray.solvers._ray_weights import THINNING, thinned
from polyray.solvers._residual import ByViews, Residual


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
    air_counts: list[Floats | None] = field(repr=False)  # each broadcasts to g; None without counted photons
    start: Floats | None = field(default=None, repr=False)  # the images to start from, if any were given
    tuning: dict[str, Any] | None = field(default=None, repr=False)  # see `Solution`

    # The rest serves polyray's own solvers.

    thinning: int = field(default=THINNING, repr=False, kw_only=True)
    is_coarse: bool = field(default=False, repr=False, kw_only=True)  # then it only gives another one's start

    @cached_property
    def residual(self) -> Residual:
        return Residual(self.data)

    @cached_property
    def data_norm(self) -> float:
        return self.residual.misfit(self.residual.nothing())

    def take(self, crops: Sequence[Crop], grid: ImageGrid | None = None) -> "Problem":
        """Of these rays of a volume's channels alone. On another grid, it has no start."""
        cuts = list(zip(self.model.channels, crops, self.data, self.air_counts, strict=True))
        return Problem(
            self.model.with_channels([channel.take(crop) for channel, crop, *_ in cuts], grid),
            [channel.data_in(data, crop) for channel, crop, data, _ in cuts],
            [crop.of(air) for _, crop, _, air in cuts],
            None if grid else self.start,
            thinning=self.thinning,
            is_coarse=self.is_coarse,
        )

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

    def fit(self, basis: Floats, *, with_paths: bool = True) -> Fit:
        """A volume is projected a few views at a time, so that its line integrals never exist whole."""
        fit = self._blank(basis, self.residual.nothing())
        for projector, channels, paths in zip(
            self.model.projectors, self.model.sharing, fit.paths, strict=True
        ):
            for views, piece in projector.by_views(basis.astype(self.model.dtype, copy=False)):
                if with_paths:
                    paths[:, views] = thinned(piece, self.thinning, leading=1)
                for channel in channels:
                    self.model.sums[channel](piece, views, fit.predicted[channel][views])
        return replace(fit, paths=fit.paths if with_paths else [], misfit=self.residual.misfit(fit.predicted))

    def _blank(self, basis: Floats, predicted: list[Floats]) -> Fit:
        model = self.model
        shapes = [
            (len(model.materials), *thinned(predicted[first], self.thinning).shape)
            for first, *_ in model.sharing
        ]
        return Fit(basis, [np.zeros(shape, model.dtype) for shape in shapes], predicted, self.data_norm)

    def bridged_residual(self, fit: Fit, channel: int, widest: int | None = None) -> ByViews:
        return ByViews(partial(self.residual.bridged_in, channel, fit.predicted[channel], widest=widest))
