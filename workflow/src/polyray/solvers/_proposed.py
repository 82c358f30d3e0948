"""Zhang and Chen's Algorithm 1."""

import numpy as np

from polyray.solvers._aggregation import aggregated_phi
from polyray.solvers._base import Iterate, Iterates
from polyray.solvers._inverses import channel_inverses
from polyray.solvers._options import ProposedOptions
from polyray.solvers._problem import Problem
from polyray.solvers._updates import updating


def iterates(problem: Problem, options: ProposedOptions) -> Iterates:
    """f ← f + φ† ⊗ P⁺ (g - K(f)). The comments count the paper's lines.

    Two things go beyond the paper, and each wraps a step: missing rays are bridged before P⁺, and the update
    may be mixed with earlier ones (`anderson`) or denoised (`denoiser`).
    """
    model, residual = problem.model, problem.residual
    inverse = residual.bridging(channel_inverses(model, options))
    update = updating(problem, options)

    # 1. Start from f⁰, which is zero unless one is given.
    basis, predicted = problem.first_iterate()
    # 2. φ and its pseudoinverse.
    phi_pseudoinverse = np.linalg.pinv(aggregated_phi(model, options)).astype(model.dtype)
    # 3. Loop.
    while True:
        # 4. r = g - K(f), for each channel.
        residuals = residual(predicted)
        # 5. f ← f + φ† ⊗ P⁺ r.
        basis, predicted = update(basis, np.tensordot(phi_pseudoinverse, inverse(residuals), axes=1))
        # 6. `solve` stops at the iteration limit, or once Σ‖r‖ < ε.
        yield Iterate(basis, predicted)
