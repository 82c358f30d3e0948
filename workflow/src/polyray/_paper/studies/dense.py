"""The paper's matrices, written out. Columns go by material, then pixel; rows by channel, then ray."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from polyray._common import Floats
from polyray.operators import ForwardModel
from polyray.operators._internal import Fbp
from polyray.solvers._internal import aggregated_spectrum, phi_matrix


class DenseModel:
    """For Algorithm 1 with mean spectra and f̂ = 0, the one special point that every geometry has."""

    def __init__(self, model: ForwardModel) -> None:
        self.model = model
        self.mean_spectra = np.array([aggregated_spectrum(channel) for channel in model.channels])
        constants = np.zeros((len(model.channels), len(model.materials)))
        self.phi = phi_matrix(self.mean_spectra, model.attenuation, constants)
        columns = []
        for pixel in range(model.grid.pixels**2):
            dot = np.zeros(model.image_shape)
            dot.flat[pixel] = 1
            columns.append([paths[0].ravel() for paths in model.line_integrals(dot)])
        self.projections = [np.array(matrix).T for matrix in zip(*columns, strict=True)]  # each P^[q]

    def weights(self, basis: Floats) -> list[Floats]:
        """Each channel's w_dj(f): (materials, rays)."""
        pairs = zip(self.model.sums, self.model.line_integrals(basis), strict=True)
        return [each.with_weights(paths)[1].reshape(len(basis), -1) for each, paths in pairs]

    def jacobian(self, basis: Floats) -> Floats:
        """DK(f)"""
        return self._blocks(self.weights(basis))

    def approximate_jacobian(self) -> Floats:
        """J = P ⊗ φ"""
        return self._blocks(list(self.phi[..., None]))

    def iteration_matrix(self, basis: Floats) -> Floats:
        """I - (φ† ⊗ P⁺) DK(f): what a step of Algorithm 1 does to a small error around the solution f."""
        model, mixing = self.model, np.linalg.pinv(self.phi)
        rows = np.cumsum([len(matrix) for matrix in self.projections])[:-1]
        matrix = np.eye(basis.size)
        for index, block in enumerate(np.split(self.jacobian(basis), rows)):
            geometry = model.channels[index].geometry
            fbp = Fbp(model.grid, geometry)
            images = np.array([fbp(column.reshape(1, *geometry.shape)).ravel() for column in block.T]).T
            matrix -= np.kron(mixing[:, index, None], images)
        return matrix

    def _blocks(self, weights: Sequence[Floats]) -> Floats:
        pairs = zip(weights, self.projections, strict=True)
        return np.block([[row[:, None] * matrix for row in rows] for rows, matrix in pairs])


class RelativeNorm:
    """Called with A, the smallest c for which ‖A h‖ ≤ c ‖B h‖ for all h. B needs full column rank."""

    def __init__(self, reference: Floats) -> None:
        self._inverse = linalg.inv(np.linalg.qr(reference, mode="r"))

    def __call__(self, matrix: Floats) -> float:
        gram = self._inverse.T @ (matrix.T @ matrix) @ self._inverse
        return float(np.sqrt(max(linalg.eigvalsh(gram)[-1], 0.0)))
