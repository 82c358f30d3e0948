"""The ways in which a real spectrum may differ from the stated one."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from polyray._common import Floats
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Geometry
from polyray.physics import Spectrum
from polyray.physics._internal import optical_depth

# The usual size of each error: aluminium in mm; then, in the logarithm of the spectrum, Legendre polynomials
# of log E; and for each energy bin by itself a slope and a bend, which stand in for its thresholds.
_ALUMINIUM_MM = 1.5
_POLYNOMIALS = np.array([0.3, 0.15, 0.1, 0.1])
_WITHIN_BINS = (0.2, 0.1)
# A sensor unlike the stated one moves the signal above its K-edge: that of CsI, and of gadolinium.
_EDGES_KEV, _ABOVE_EDGES = (34.5, 50.2), 0.25
# Below the energy that leaves this share of the signal, no measurement can tell anything.
_SOFTEST = 1e-5


def central_ray(spectrum: Spectrum, geometry: Geometry | None = None) -> Floats:
    """The spectrum of the ray through the axis, or else of the middle one, averaged over the views."""
    *_, rows, detectors = (1, *spectrum.rays[1:])
    row, detector = rows // 2, detectors // 2
    if geometry is not None:
        detector = int(np.abs(geometry.positions_cm).argmin())
    if isinstance(geometry, ConeBeam):
        row = int(np.abs(geometry.row_positions_cm).argmin())
    ray = spectrum.take(slice(None), np.array([detector]), np.array([row]))
    return ray.dense().reshape(-1, len(spectrum.energies_kev)).mean(axis=0)


class Tube:
    """The spectra of one tube's energy bins, each times a smooth positive factor of energy.

    The factor is exp(Σ_k p_k shape_k(E)), with each parameter p_k in units of its usual size. The first is
    added aluminium. All rays share the factor, so a bow-tie or a heel effect stays as it was stated.
    """

    def __init__(self, energies_kev: Floats, stated: Sequence[Floats]) -> None:
        self.energies_kev, self.stated = energies_kev, np.array(stated)
        whole = self.stated.mean(axis=0)
        low, high = energies_kev[np.searchsorted(np.cumsum(whole), _SOFTEST)], energies_kev[whole > 0][-1]
        held = np.clip(energies_kev, low, high)
        place = 2 * np.log(held / low) / (np.log(high / low) or 1.0) - 1
        polynomials = legvander(place, len(_POLYNOMIALS))[:, 1:] * _POLYNOMIALS
        shared = [-optical_depth({"Al": _ALUMINIUM_MM}, held), *polynomials.T]
        shared += [_ABOVE_EDGES * np.clip(held - edge + 0.5, 0, 1) * edge / held for edge in _EDGES_KEV]
        shapes = [np.broadcast_to(shape, self.stated.shape) for shape in shared]
        for index, photons in enumerate(self.stated if len(self.stated) > 1 else ()):
            centred = place - photons @ place
            scaled = np.clip(centred / (np.sqrt(photons @ centred**2) + 1e-9), -3, 3)
            for power, size in enumerate(_WITHIN_BINS, 1):
                shapes.append(np.outer(np.arange(len(self.stated)) == index, size * scaled**power))
        self.shapes = np.array(shapes)
        self.size = len(shapes)
        # The standard deviation of each shape over the photons of the bin that it changes most.
        centred = self.shapes - (self.shapes * self.stated).sum(axis=2, keepdims=True)
        self.spreads = np.sqrt((centred**2 * self.stated).sum(axis=2)).max(axis=1)
        self.usual = np.array(
            [_ALUMINIUM_MM, *_POLYNOMIALS, _ABOVE_EDGES, _ABOVE_EDGES, *_WITHIN_BINS * len(self.stated)]
        )[: self.size]

    def factors(self, parameters: Floats) -> Floats:
        """(bins, energies). They leave the signal of the central ray in air as it was."""
        exponents = np.tensordot(parameters, self.shapes, 1)
        largest = np.max(exponents, axis=1, keepdims=True, where=self.stated > 0, initial=-np.inf)
        factors = np.exp(np.clip(exponents - largest, -200, 0))
        return factors / (factors * self.stated).sum(axis=1, keepdims=True)

    def spectra(self, parameters: Floats) -> Floats:
        """(bins, energies) of the central ray, each summing to 1."""
        return self.stated * self.factors(parameters)
