"""A spectrum for every ray, kept as two factors because the dense array can take gigabytes."""

from dataclasses import dataclass

import numpy as np

from polyray._types import Floats, Ints


@dataclass(frozen=True)
class RaySpectra:
    """The detected signal per energy bin of ray (v, u) is `table[v, u] * view_factor[v]`.

    The paper's s_jm is that product divided by its sum over energies. The scale is kept, because it says how
    the flux differs between the rays and between the bins of a photon-counting detector.
    """

    energies_kev: Floats  # (M,), consecutive whole keV
    table: Floats  # (views or 1, detectors or 1, M)
    view_factor: Floats  # (views or 1, M)

    @classmethod
    def uniform(cls, energies_kev: Floats, spectrum: Floats) -> "RaySpectra":
        """The same spectrum on every ray."""
        return cls(energies_kev, spectrum[None, None, :], np.ones((1, len(spectrum))))

    def flux(self) -> Floats:
        """Each ray's signal in air; broadcasts to (views, detectors)."""
        return np.einsum("...um,...m->...u", self.table, self.view_factor)

    def dense(self) -> Floats:
        """The normalised spectra s_jm; broadcasts to (views, detectors, M)."""
        return self.table * self.view_factor[:, None, :] / self.flux()[..., None]

    def take(self, views: Ints, detectors: Ints) -> "RaySpectra":
        """The spectra of the rays in these views and detectors."""
        table = self.table[views] if self.table.shape[0] > 1 else self.table
        table = table[:, detectors] if table.shape[1] > 1 else table
        view_factor = self.view_factor[views] if len(self.view_factor) > 1 else self.view_factor
        return RaySpectra(self.energies_kev, table, view_factor)

    def on_grid(self, energies_kev: Floats) -> "RaySpectra":
        """The same spectra on a wider grid of whole keV, with no signal in the added bins."""
        margins = (int(self.energies_kev[0] - energies_kev[0]), int(energies_kev[-1] - self.energies_kev[-1]))
        return RaySpectra(
            energies_kev,
            np.pad(self.table, ((0, 0), (0, 0), margins)),
            np.pad(self.view_factor, ((0, 0), margins), constant_values=1.0),
        )
