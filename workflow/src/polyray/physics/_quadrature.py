"""A few weighted energies that stand for a whole spectrum."""

import numpy as np

from polyray._common import Floats
from polyray.physics._spectrum import Spectrum

# The allowed error of a log-transmission: a few roundings in single precision.
_TOLERANCE = 1e-5
# Paths up to this many times as long are fitted too, since the given ones are only estimates.
_RESERVE = 2.0
_RANK_BELOW = 1e-7


def with_few_energies(spectrum: Spectrum, attenuation: Floats, paths: Floats) -> Spectrum:
    """With signal at fewer energies, but the same transmission through `paths` (materials, rays) in g/cm².

    Each energy gets a factor, mostly zero, that all rays share. If no few will do, the spectrum stays.
    """
    rng, table = np.random.default_rng(0), spectrum.table.reshape(-1, len(spectrum.energies_kev))
    used = table.max(axis=0) > 0
    lengths = np.hstack([0 * paths[:, ::8], paths, paths * rng.uniform(0, _RESERVE, paths.shape[1])])
    parts = table, spectrum.view_factor, spectrum.row_factor
    signals = np.prod(
        [each[rng.integers(len(each), size=lengths.shape[1])][:, used] for each in parts], axis=0
    )
    exponents = -lengths.T @ attenuation[:, used]
    shares = signals * np.exp(exponents - exponents.max(axis=1, keepdims=True))
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    # Factors of 1 are exact, and only matter through a few moments.
    _, sizes, moments = np.linalg.svd(shares, full_matrices=False)
    factors = np.zeros(len(used))
    factors[used] = _sparse_factors(moments[sizes > _RANK_BELOW * sizes[0]])
    if not np.abs(shares @ factors[used] - 1).max() < _TOLERANCE:
        return spectrum
    return spectrum.times(factors)


def _sparse_factors(moments: Floats) -> Floats:
    """Factors ≥ 0 with the moments of all ones, and no more of them above 0 than there are moments."""
    from scipy.optimize import nnls

    return nnls(moments, moments.sum(axis=1), maxiter=50 * moments.shape[1])[0]
