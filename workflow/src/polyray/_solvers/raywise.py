"""Algorithm 1 with the small inverse moved inside the FBP, ray by ray. docs/raywise.md has the derivation."""

from functools import partial

import numpy as np

from polyray._config.method import RaywiseConfig
from polyray._kernels.pseudoinverse import pseudoinvert
from polyray._kernels.threads import in_pieces
from polyray._model import ForwardModel
from polyray._problem import Measurements
from polyray._projectors.fbp import Fbp, hann
from polyray._residual import Residual, norm
from polyray._solvers.anderson import Anderson
from polyray._solvers.base import Iterate, Iterates, Stop
from polyray._solvers.ray_weights import RayWeights
from polyray._types import Floats

# See `Fbp`. A plain iteration needs less than 2, and the image's diagonal and a fan's magnification add to it.
_STREAK_GAIN = 0.7
# The weights are renewed while the last step changed the images by more than this.
_RENEW_ABOVE = 0.1
# With noise, the residual of the fixed point is a little above the smallest possible.
_ALLOWED_GROWTH = 1.02
_MAX_BACK_OFFS = 6
_STALL_ITERATIONS = 4
_STALL_FACTOR = 0.99
_ROUNDING_RE_G = 1e-14
_RAYS_PER_PIECE = 32768


def iterates(model: ForwardModel, measurements: Measurements, options: RaywiseConfig) -> Iterates:
    """f_d += Σ_q FBP_q([W_j⁺]_dq r_qj), where W_j holds the weights of all spectra along ray j.

    A trial that raises the residual is dropped, and counts as an iteration in which f stays as it was.
    """
    residual, mixer = Residual(measurements.log_transmission), Anderson(options.anderson)
    correction = _Correction(model, options.hann_cutoff)
    basis = np.zeros(model.image_shape)
    paths = [np.zeros((len(basis), *data.shape)) for data in residual.data]
    predicted, residuals = [np.zeros_like(data) for data in residual.data], residual.data
    misfits, is_moving = [norm(*residuals)], True
    while (stop := _reason_to_stop(misfits, correction.back_offs)) is None:
        if is_moving:
            correction.renew(paths)
            mixer.forget()
        trial = mixer.next(basis, correction(residual.bridged(residuals)))
        trial_paths = model.line_integrals(trial)
        trial_predicted = model.transmit(trial_paths)
        trial_residuals = residual(trial_predicted)
        misfit = norm(*trial_residuals)
        if misfit <= _ALLOWED_GROWTH * min(misfits):
            is_moving = norm(trial - basis) > _RENEW_ABOVE * norm(trial)
            basis, paths, predicted, residuals = trial, trial_paths, trial_predicted, trial_residuals
            misfits.append(misfit)
        else:
            if not mixer.is_mixing:
                correction.back_off()
            mixer.forget()
        yield Iterate(basis, predicted, correction.choices)
    return stop


def _reason_to_stop(misfits: list[float], back_offs: int) -> Stop | None:
    re_g = misfits[-1] / misfits[0] if misfits[0] else 0.0
    if re_g <= _ROUNDING_RE_G:
        return Stop("converged", f"The residual reached rounding error, at RE_g {re_g:.1e}.")
    if len(misfits) > _STALL_ITERATIONS and misfits[-1] > _STALL_FACTOR * misfits[-1 - _STALL_ITERATIONS]:
        return Stop("converged", f"The residual stopped falling, at RE_g {re_g:.3g}.")
    if back_offs > _MAX_BACK_OFFS:
        return Stop("stalled", f"No shorter step lowers the residual, at RE_g {re_g:.3g}.")
    return None


class _Correction:
    """From the channels' residuals to a step of the basis images."""

    def __init__(self, model: ForwardModel, hann_cutoff: float | None) -> None:
        self._model, self._hann_cutoff, self.back_offs = model, hann_cutoff, 0
        self._weights = [RayWeights(model.scanner, projector.geometry) for projector in model.projectors]
        self._inverses: list[Floats] = []
        self._choose_filters()

    def __call__(self, residuals: list[Floats]) -> Floats:
        step = np.zeros(self._model.image_shape)
        for fbp, inverse, channels in zip(self._filters, self._inverses, self._model.sharing, strict=True):
            sinograms = inverse[0] * residuals[channels[0]]
            for column, channel in zip(inverse[1:], channels[1:], strict=True):
                sinograms += column * residuals[channel]
            step += fbp(sinograms)
        return step * self._step_length

    def renew(self, line_integrals: list[Floats]) -> None:
        self._inverses = []
        for weights, channels in zip(self._weights, self._model.sharing, strict=True):
            matrices = weights(line_integrals[channels[0]])
            by_ray = matrices.reshape(*matrices.shape[:2], -1)
            in_pieces(partial(pseudoinvert, by_ray), by_ray.shape[2], _RAYS_PER_PIECE)
            self._inverses.append(matrices[channels])

    def back_off(self) -> None:
        """Narrow the filter; if that has not helped, shorten the steps too."""
        self.back_offs += 1
        self._choose_filters()

    def _choose_filters(self) -> None:
        gain, self._step_length = (
            _STREAK_GAIN / 2 ** min(self.back_offs, 2),
            1 / 2 ** max(self.back_offs - 1, 0),
        )
        self._filters = []
        for projector in self._model.projectors:
            window = hann(projector.geometry, self._hann_cutoff) if self._hann_cutoff else None
            self._filters.append(Fbp(projector.grid, projector.geometry, window, gain))

        scanner = self._model.scanner
        ceiling = min(float(np.median(fbp.ceilings)) for fbp in self._filters)
        views = min(channel.geometry.shape[0] for channel in scanner.channels)
        self.choices: tuple[str, ...] = (
            f"With {views / scanner.grid.pixels:.2g} views per image pixel, the FBP's ramp levels off at "
            f"{2 * ceiling * scanner.grid.pixel_cm:.2f} of the image's Nyquist frequency.",
        )
        if self.back_offs:
            self.choices += (
                f"The residual grew {self.back_offs} time(s), so the filter was narrowed; the step length is "
                f"{self._step_length:g}.",
            )
