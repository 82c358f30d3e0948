"""The prior of `raywise-tv` for a given scan: its metric, its bounds and its proximal step."""

import numpy as np
from scipy.ndimage import binary_dilation

from polyray._common import Floats, Mask
from polyray.geometry import ConeBeam
from polyray.operators import ForwardModel
from polyray.solvers._denoiser import Denoiser
from polyray.solvers._tuning import Tuning

# In units of the noise. The search starts here, and ends near this value on noisy scans of bodies.
USUAL_STRENGTH = 4.0
# ADMM's steps, penalty and over-relaxation. On a volume, more steps cost as much as the iterations they save.
_ON_SLICES, _ON_VOLUMES = (24, 2.0, 1.7), (10, 5.0, 1.9)
# Single precision is twice as fast, and enough unless the noise level is below this.
_SINGLE_ABOVE = 1e-4
# An energy counts as measured if some channel has this share of its peak signal there.
_FAINTEST = 1e-3
# Interpolating between slices and between rows blurs a step, as if each voxel gave about this share to each
# of its neighbours along z. Allowing for that saves iterations. From 1/8 on, a sharp step would overshoot.
_BLUR_ALONG_Z = 0.1
# Air attenuates less than about 0.01 g/cm³ of water, and less than this share of the densest voxel.
_AIR_PER_CM, _AIR_SHARE = 0.0025, 0.01
_SPARE_PIXELS = 3


class Prior:
    """Denoises successive iterates, warm-starting each call from the previous one."""

    def __init__(self, model: ForwardModel, tuning: Tuning, ceiling: float, nonnegative: bool | None) -> None:
        information, self._nonnegative = _information(model, tuning), nonnegative
        dtype = np.float32 if tuning.levels.min() > _SINGLE_ABOVE else model.dtype
        self._steps, *admm = _ON_VOLUMES if model.grid.slices else _ON_SLICES
        faces = _faces(model, nonnegative)
        self.denoiser = Denoiser(information, model.grid.pixels, ceiling, faces, dtype, *admm)
        self._blur = _BLUR_ALONG_Z if model.grid.slices else 0.0
        self._kept: Mask | None = None

    def start(self, rough: Floats) -> Floats:
        self._state = self.denoiser.start(rough)
        return self._denoised(rough, USUAL_STRENGTH, 0.0)

    def confine(self, basis: Floats, weights: Floats) -> Mask:
        """Empty the columns of voxels that hold only air, here and from now on. Returns the others.

        `weights` are the materials' attenuation.
        """
        peaks = np.zeros(basis.shape[2:])
        for plane in basis.swapaxes(0, 1):
            np.maximum(peaks, np.abs(np.tensordot(weights.astype(basis.dtype), plane, 1)), out=peaks)
        matter = binary_dilation(peaks > min(_AIR_PER_CM, _AIR_SHARE * peaks.max()), iterations=_SPARE_PIXELS)
        # Air between two pieces of matter in a row is not worth skipping.
        self._kept = (matter.cumsum(axis=1) > 0) & (matter[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
        np.copyto(basis, 0, where=~self._kept)
        return self._kept

    def add(self, basis: Floats, step: Floats) -> None:
        """Add images to a step, blurred along z as a step is."""
        step += basis
        for at in range(1, basis.shape[1] if self._blur else 0):
            flow = self._blur * (basis[:, at] - basis[:, at - 1])
            step[:, at - 1] += flow
            step[:, at] -= flow

    def __call__(self, noisy: Floats, strength: float) -> Floats:
        """`noisy` is a step to which the images were added by `add`."""
        return self._denoised(noisy, strength, self._blur)

    def _denoised(self, noisy: Floats, strength: float, blur: float) -> Floats:
        basis = self.denoiser(noisy, strength, self._state, self._steps, blur)
        if self._kept is not None:
            np.copyto(basis, 0, where=~self._kept)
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
