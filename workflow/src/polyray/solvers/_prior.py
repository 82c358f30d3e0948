"""The prior of `raywise-tv` for a given scan: its metric, its bounds and its proximal step."""

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam
from polyray.operators import ForwardModel
from polyray.solvers._denoiser import Denoiser
from polyray.solvers._strength import USUAL_STRENGTH
from polyray.solvers._tuning import Tuning

# More ADMM steps mean fewer outer iterations. On a volume they cost as much time as they save.
_STEPS_ON_SLICES, _STEPS_ON_VOLUMES = 24, 12
# Single precision is twice as fast, and enough unless the noise level is below this.
_SINGLE_ABOVE = 1e-4
# An energy counts as measured if some channel has this share of its peak signal there.
_FAINTEST = 1e-3


class Prior:
    """Denoises successive iterates, warm-starting each call from the previous one."""

    def __init__(self, model: ForwardModel, tuning: Tuning, ceiling: float, nonnegative: bool | None) -> None:
        information, self._nonnegative = _information(model, tuning), nonnegative
        dtype = np.float32 if tuning.levels.min() > _SINGLE_ABOVE else model.dtype
        self.denoiser = Denoiser(information, model.grid.pixels, ceiling, _faces(model, nonnegative), dtype)

    def start(self, rough: Floats) -> Floats:
        self._state = self.denoiser.start(rough)
        return self(rough, USUAL_STRENGTH)

    def __call__(self, noisy: Floats, strength: float) -> Floats:
        steps = _STEPS_ON_SLICES if noisy.ndim == 3 else _STEPS_ON_VOLUMES
        basis = self.denoiser(noisy, strength, self._state, steps)
        return np.maximum(basis, 0, out=basis) if self._nonnegative else basis


def _information(model: ForwardModel, tuning: Tuning) -> Floats:
    """M, such that the weighted misfit's Hessian is about M ⊗ 1/|ν|, with ν in cycles per pixel."""
    pixel_cm, densities = model.grid.pixel_cm, []
    for geometry in (channel.geometry for channel in model.channels):
        lines: float = geometry.shape[0]  # of detectors, that see one slice
        if isinstance(geometry, ConeBeam):
            lines = geometry.views_per_slice * pixel_cm / geometry.axis_row_pitch_cm
        densities.append(lines / (np.pi * geometry.axis_pitch_cm) * pixel_cm**3)
    in_levels = tuning.typical / tuning.levels[:, None]
    return in_levels.T * densities @ in_levels


def _faces(model: ForwardModel, nonnegative: bool | None) -> Floats:
    """G, such that the allowed densities f have G f ≥ 0."""
    materials = len(model.materials)
    if nonnegative is not None:
        return np.eye(materials) if nonnegative else np.empty((0, materials))
    # Attenuation is never negative. It is constrained only at the energies where the materials differ most.
    spectra = np.array(
        [each.spectrum.table.reshape(-1, len(model.energies_kev)).mean(0) for each in model.channels]
    )
    attenuation = model.attenuation[:, (spectra >= _FAINTEST * spectra.max(axis=1)[:, None]).any(axis=0)].T
    shares = attenuation / attenuation.mean(axis=0)
    shares /= shares.sum(axis=1, keepdims=True)
    chosen = []
    for _ in range(materials):
        chosen.append(np.linalg.norm(shares, axis=1).argmax())
        extreme = shares[chosen[-1]]
        shares = shares - np.outer(shares @ extreme, extreme) / (extreme @ extreme)
    return attenuation[chosen]
