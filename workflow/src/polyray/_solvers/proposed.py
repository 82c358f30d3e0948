"""Zhang and Chen's Algorithm 1."""

import numpy as np

from polyray._aggregation import aggregated_spectrum, phi_matrix
from polyray._config.method import ProposedConfig
from polyray._errors import InputError
from polyray._model import ForwardModel
from polyray._problem import Measurements
from polyray._projectors.inverses import approximate_inverse
from polyray._residual import Residual, norm
from polyray._solvers.anderson import Anderson
from polyray._solvers.base import Iterate, Iterates
from polyray._types import Floats

# A mixed iterate whose residual grows by more than this gives way to the plain one.
_SAFEGUARD = 1.05


def iterates(model: ForwardModel, measurements: Measurements, options: ProposedConfig) -> Iterates:
    """f ← f + (φ† ⊗ I) P⁺ (g - K(f)), with φ from one aggregated spectrum per channel.

    The runner applies the two stopping rules.
    """
    scanner = model.scanner
    spectra = [
        aggregated_spectrum(each, options.aggregate, options.aggregate_over) for each in scanner.channels
    ]
    phi = phi_matrix(np.array(spectra), scanner.attenuation, _constants(model, options))
    phi_pseudoinverse = np.linalg.pinv(phi)
    inverses = [approximate_inverse(projector, options) for projector in model.projectors]
    residual, mixer = Residual(measurements.log_transmission), Anderson(options.anderson)

    basis, residuals = np.zeros(model.image_shape), residual.data
    while True:
        bridged = residual.bridged(residuals)
        step = np.zeros_like(basis)
        for inverse, channels in zip(inverses, model.sharing, strict=True):
            channel_images = inverse(np.array([bridged[channel] for channel in channels]))
            step += np.tensordot(phi_pseudoinverse[:, channels], channel_images, axes=1)

        following = mixer.next(basis, step)
        predicted = model(following)
        if mixer.is_mixing and not norm(*residual(predicted)) <= _SAFEGUARD * norm(*residuals):
            mixer.forget()
            following = basis + step
            predicted = model(following)
        basis, residuals = following, residual(predicted)
        yield Iterate(basis, predicted)


def _constants(model: ForwardModel, options: ProposedConfig) -> Floats:
    shape = len(model.scanner.channels), len(model.scanner.materials)
    if options.constants is None:
        return np.zeros(shape)
    given = np.array(options.constants, dtype=object)
    if given.shape not in (shape, shape[1:]):
        raise InputError(
            f"constants needs {shape[1]} numbers, one per material, or {shape[0]} such lists, one per channel"
        )
    return np.broadcast_to(given.astype(np.float64), shape)
