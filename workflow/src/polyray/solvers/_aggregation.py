"""One spectrum for a whole channel, and the paper's matrix φ that follows from it."""

import numpy as np
from numpy.typing import ArrayLike

from polyray._common import Floats, InputError, real_array, require_type, validated
from polyray.operators import Channel, ForwardModel
from polyray.operators._internal import in_pieces
from polyray.physics import Spectrum
from polyray.physics._internal import condition
from polyray.solvers._options import ProposedOptions, RaySubset

# The condition number of φ. Water and bone at 80 and 140 kV give about 15. Above this limit, the spectra
# differ by less than the accuracy to which any spectrum is known.
MAX_CONDITION = 3000


def aggregated_spectrum(channel: Channel, rule: str = "mean", subset: RaySubset | None = None) -> Floats:
    """The mean, median or root mean square over rays of s_jm, energy by energy, scaled to sum to 1."""
    spectra = (channel.spectrum if subset is None else _rays_of(channel, subset)).planar()
    inverse_flux = 1 / spectra.flux()
    if rule == "median":
        spectrum = _median(spectra, inverse_flux)
    else:
        power = 2 if rule == "l2mean" else 1
        per_view = np.matmul(inverse_flux[:, None] ** power, spectra.table**power)[:, 0]
        spectrum = (per_view * spectra.view_factor**power).mean(axis=0) ** (1 / power)
    if not spectrum.any():
        raise InputError(f"the {rule} of the ray spectra of channel '{channel.name}' is zero at every energy")
    return spectrum / spectrum.sum()


def _rays_of(channel: Channel, subset: RaySubset) -> Spectrum:
    views = np.arange(channel.geometry.shape[0])[slice(*subset.views)]
    detectors = np.arange(channel.geometry.detectors)[slice(*subset.detectors)]
    if not (views.size and detectors.size):
        raise InputError(f"aggregate_over selects no ray of channel '{channel.name}'")
    return channel.spectrum.take(views, detectors)


def _median(spectra: Spectrum, inverse_flux: Floats) -> Floats:
    medians = np.zeros(len(spectra.energies_kev))

    # One energy at a time, because all of them at once can take gigabytes.
    def fill(energy: int, _: int) -> None:
        if spectra.table[..., energy].any():
            shares = spectra.table[..., energy] * spectra.view_factor[:, energy, None] * inverse_flux
            medians[energy] = np.median(shares, overwrite_input=True)

    in_pieces(fill, len(medians), 1)
    return medians


def phi(model: ForwardModel, *, aggregate: str = "mean", constants: ArrayLike | None = None) -> Floats:
    """The paper's φ, (channels, materials) in cm²/g and negative, with these options of `proposed`."""
    require_type("model", model, ForwardModel, "a ForwardModel")
    given = None if constants is None else real_array("constants", constants).tolist()
    return aggregated_phi(
        model, validated(ProposedOptions, {"aggregate": aggregate, "constants": given}, origin="phi")
    )


def aggregated_phi(model: ForwardModel, options: ProposedOptions) -> Floats:
    """φ, from one aggregated spectrum per channel, at the options' constants C."""
    spectra = [
        aggregated_spectrum(each, options.aggregate, options.aggregate_over) for each in model.channels
    ]
    shape = len(model.channels), len(model.materials)
    constants = np.zeros(shape) if options.constants is None else np.array(options.constants, dtype=object)
    if constants.shape not in (shape, shape[1:]):
        raise InputError(
            f"constants needs {shape[1]} numbers, one per material, or {shape[0]} such lists, one per channel"
        )
    return phi_matrix(np.array(spectra), model.attenuation, np.broadcast_to(constants.astype(float), shape))


def phi_matrix(spectra: Floats, attenuation: Floats, constants: Floats) -> Floats:
    """φ (channels, materials): the weights of `spectra` (channels, energies) at the `constants`."""
    exponents = np.where(spectra > 0, -constants @ attenuation, -np.inf)
    hardened = spectra * np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return -(hardened @ attenuation.T) / hardened.sum(axis=1, keepdims=True)


def condition_of(model: ForwardModel) -> float:
    """That of its channels' mean weights in air."""
    weights = np.array([aggregated_spectrum(channel) for channel in model.channels]) @ model.attenuation.T
    return float(condition(weights))


def require_separable(model: ForwardModel) -> None:
    """Refuse spectra that cannot tell the materials apart."""
    if len(model.channels) < len(model.materials):
        raise InputError(
            f"the model's {len(model.materials)} materials ({', '.join(model.materials)}) need at least as "
            f"many channels, but there are {len(model.channels)}"
        )
    if not (worst := condition_of(model)) < MAX_CONDITION:
        raise InputError(
            f"the spectra of {', '.join(channel.name for channel in model.channels)} are too alike to "
            f"separate {', '.join(model.materials)}: the condition number is {worst:.2g}, over "
            f"{MAX_CONDITION}. Use spectra or materials that differ more, or fewer materials."
        )
