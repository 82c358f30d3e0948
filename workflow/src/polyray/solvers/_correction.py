"""The step that `raywise` and `raywise-tv` share: from the channels' residuals to basis images."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from polyray._common import Floats, Mask
from polyray.operators import ForwardModel
from polyray.operators._internal import Fbp, MatchedFbp, hann, in_pieces, pseudoinvert
from polyray.solvers._ray_weights import THINNING, RayWeights, spread
from polyray.solvers._residual import ByViews, norm

# The weights are recomputed as long as the last step changed the images by more than this fraction.
_RENEW_ABOVE = 0.1
# See `Fbp`. A plain iteration is stable below 2; the margin covers the image's diagonal and a fan's
# magnification.
_STREAK_GAIN = 0.7
_RAYS_PER_PIECE, _WEIGHTED_PER_PIECE = 2**15, 2**17

ResidualOf = Callable[[int], Floats | ByViews]


def has_moved_far(before: Floats, after: Floats) -> bool:
    """Whether the weights should be renewed."""
    return norm(after - before) > _RENEW_ABOVE * norm(after)


class Correction:
    """Σ_q FBP_q(W⁺[:, q] r_q). Call `renew` first.

    With `levels` of noise, the noisier channels count less where there are more channels than materials.
    `damping` is ε and a typical ray's W₀: W⁺ becomes (1 + ε)(WᵀW + ε W₀ᵀW₀)⁻¹Wᵀ, bounded behind metal.
    """

    def __init__(
        self,
        model: ForwardModel,
        hann_cutoff: float | None = None,
        levels: Floats | None = None,
        damping: tuple[float, Floats] | None = None,
        back_offs: int = 0,
        thinning: int = THINNING,
    ) -> None:
        self._thinning = thinning
        self._model, self._hann_cutoff, self.back_offs = model, hann_cutoff, back_offs
        self._levels = np.ones(len(model.channels)) if levels is None else levels
        none: Floats = np.empty((0, len(model.materials)))
        self._damping, self._typical = damping or (0.0, none)
        self._weights = [RayWeights(model, projector.geometry, thinning) for projector in model.projectors]
        self._wanted: Mask | None = None
        self._paths: list[Floats] = []
        self._inverses: list[Floats] = []
        self._choose_filters()

    def __call__(self, residual_of: ResidualOf) -> Floats:
        """Takes the residuals a few views at a time, to save memory on volumes."""
        while self._paths:
            at = len(self._inverses)
            self._inverses.append(
                self._inverted(self._weights[at], self._paths.pop(0), self._model.sharing[at])
            )
        parts = map(partial(self._part, residual_of), self._filters, self._inverses, self._model.sharing)
        step = next(parts)
        for part in parts:
            step += part
        return step

    def renew(self, paths: list[Floats]) -> None:
        """Recompute W at these line integrals when it is next needed."""
        self._paths, self._inverses = list(paths), []

    def confine(self, wanted: Mask) -> None:
        """From now on, a volume's steps may leave out all but these pixels of each slice."""
        self._wanted = wanted

    def back_off(self) -> None:
        """Narrow the filter; if that has not helped, shorten the steps too."""
        self.back_offs += 1
        self._choose_filters()

    def _part(self, residual_of: ResidualOf, fbp: Fbp, inverse: Floats, channels: list[int]) -> Floats:
        residuals, materials = [residual_of(channel) for channel in channels], len(self._model.materials)
        shape = self._model.channels[channels[0]].geometry.shape

        def sinograms(views: slice) -> Floats:
            numbers = range(shape[0])[views]
            values = np.empty((materials, len(numbers), *shape[1:]), inverse.dtype)

            def fill(start: int, stop: int) -> None:
                own = slice(numbers.start + start, numbers.start + stop)
                terms = (
                    spread(column[:, own], self._thinning, shape) * residual[own]
                    for column, residual in zip(inverse, residuals, strict=True)
                )
                values[:, start:stop] = sum(terms, next(terms))

            in_pieces(fill, len(numbers), max(1, _WEIGHTED_PER_PIECE // math.prod(shape[1:])))
            return values

        return fbp.of_views(sinograms, materials, self._wanted)

    def _inverted(self, weights: RayWeights, paths: Floats, channels: list[int]) -> Floats:
        """The columns of W⁺ for these channels: (channels, materials, rays)."""
        inverse = np.empty((len(channels), *paths.shape), paths.dtype)
        count, damped = len(self._levels), len(self._typical)
        per_level = (1 / self._levels).reshape(-1, *(1,) * paths.ndim)
        # Rows added to W add their squares to WᵀW.
        rows = np.sqrt(self._damping) * self._typical.reshape(damped, len(paths), *(1,) * (paths.ndim - 1))
        gains = per_level * (1 + self._damping)

        def invert(start: int, stop: int) -> None:
            views = slice(start, stop)
            matrices = np.empty((count + damped, *paths[:, views].shape), paths.dtype)
            weights.fill(matrices[:count], paths, views)
            matrices[:count] *= per_level
            if damped:
                matrices[count:] = rows * per_level
            pseudoinvert(matrices.reshape(*matrices.shape[:2], -1), 0, matrices[0, 0].size)
            for column, channel in zip(inverse, channels, strict=True):
                np.multiply(matrices[channel], gains[channel], out=column[:, views])

        in_pieces(invert, paths.shape[1], max(1, _RAYS_PER_PIECE // paths[0, 0].size))
        return inverse

    def _choose_filters(self) -> None:
        gain = _STREAK_GAIN / 2 ** min(self.back_offs, 2)
        self.step_length = 1 / 2 ** max(self.back_offs - 1, 0)
        self._filters: list[Fbp] = []
        for projector in self._model.projectors:
            if window := hann(projector.geometry, self._hann_cutoff):
                self._filters.append(Fbp(projector.grid, projector.geometry, window, gain))
            else:
                self._filters.append(MatchedFbp(projector.grid, projector.geometry, gain))

        model = self._model
        # In cycles per pixel.
        self.ceiling = min(float(np.median(fbp.ceilings)) for fbp in self._filters) * model.grid.pixel_cm
        views = min(
            getattr(each.geometry, "views_per_slice", each.geometry.shape[0]) for each in model.channels
        )
        self.choices: tuple[str, ...] = (
            f"With {views / model.grid.pixels:.2g} views per image pixel, the FBP's ramp levels off at "
            f"{2 * self.ceiling:.2f} of the image's Nyquist frequency.",
        )
        if self.back_offs:
            self.choices += (
                f"The residual grew {self.back_offs} time(s), so the filter was narrowed; the step length is "
                f"{self.step_length:g}.",
            )
