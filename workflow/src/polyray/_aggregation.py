"""One spectrum for a whole channel, and the paper's matrix φ that follows from it."""

import numpy as np

from polyray._config.method import RaySubset
from polyray._errors import InputError
from polyray._kernels.threads import in_pieces
from polyray._physics.ray_spectra import RaySpectra
from polyray._problem import Channel, Scanner
from polyray._types import Floats

# Water and bone at 80 and 140 kV have about 15. Beyond this, the difference between spectra is within the
# accuracy to which any spectrum is known.
MAX_CONDITION = 3000


def aggregated_spectrum(channel: Channel, rule: str = "mean", subset: RaySubset | None = None) -> Floats:
    """The mean, median or root mean square over rays of s_jm, energy by energy, scaled to sum to 1."""
    spectra = channel.spectra if subset is None else _rays_of(channel, subset)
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


def _rays_of(channel: Channel, subset: RaySubset) -> RaySpectra:
    views = np.arange(channel.geometry.shape[0])[slice(*subset.views)]
    detectors = np.arange(channel.geometry.detectors)[slice(*subset.detectors)]
    if not (views.size and detectors.size):
        raise InputError(f"aggregate_over selects no ray of channel '{channel.name}'")
    return channel.spectra.take(views, detectors)


def _median(spectra: RaySpectra, inverse_flux: Floats) -> Floats:
    medians = np.zeros(len(spectra.energies_kev))

    # One energy at a time, because all of them at once can take gigabytes.
    def fill(energy: int, _: int) -> None:
        if spectra.table[..., energy].any():
            shares = spectra.table[..., energy] * spectra.view_factor[:, energy, None] * inverse_flux
            medians[energy] = np.median(shares, overwrite_input=True)

    in_pieces(fill, len(medians), 1)
    return medians


def phi_matrix(spectra: Floats, attenuation: Floats, constants: Floats) -> Floats:
    """φ (channels, materials): the weights of `spectra` (channels, energies) at the `constants`."""
    exponents = np.where(spectra > 0, -constants @ attenuation, -np.inf)
    hardened = spectra * np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return -(hardened @ attenuation.T) / hardened.sum(axis=1, keepdims=True)


def require_separable(scanner: Scanner) -> None:
    """Refuse spectra that cannot tell the materials apart."""
    weights = np.array([aggregated_spectrum(channel) for channel in scanner.channels]) @ scanner.attenuation.T
    weights /= np.linalg.norm(weights, axis=0)
    condition = np.linalg.cond(weights / np.linalg.norm(weights, axis=1, keepdims=True))
    if not condition < MAX_CONDITION:
        raise InputError(
            f"the spectra of {', '.join(channel.name for channel in scanner.channels)} are too alike to "
            f"separate {', '.join(scanner.materials)}: the condition number is {condition:.2g}, over "
            f"{MAX_CONDITION}. Use spectra or materials that differ more, or fewer materials."
        )
