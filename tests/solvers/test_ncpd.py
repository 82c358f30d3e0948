import numpy as np
import pytest
from scipy.optimize import brentq

import oracles
from oracles import simulated, solve
from polyray.solvers import _ncpd


def exact_norm(normal, start):
    matrix = [normal(unit.reshape(start.shape)).ravel() for unit in np.eye(start.size)]
    return np.sqrt(np.linalg.norm(matrix, 2)), start


@pytest.mark.parametrize("balance", [1, 0.2, 5])
def test_ncpd_matches_chambolle_pock_with_dense_matrices(balance, monkeypatch):
    monkeypatch.setattr(_ncpd, "_operator_norm", exact_norm)
    case = model, scan, _ = simulated({"pixels": 6}, views=8, detectors=10, start_deg=0.7)
    rays = np.concatenate([oracles.projection_matrix(model.grid, each.geometry) for each in model.channels])
    spectra = np.concatenate([channel.spectrum.dense() for channel in model.channels])
    rays, spectra = rays.reshape(160, 36), spectra.reshape(160, -1)
    g = np.ravel(scan.data)
    linear = np.hstack([(spectra @ b)[:, None] * rays for b in model.attenuation])
    mix, difference = model.attenuation_at(60), np.eye(6, k=1) - np.diag([1.0] * 5 + [0])
    sign = np.kron(mix, np.eye(36)) * np.linalg.norm(linear, 2) / np.linalg.norm(mix)
    slopes = np.vstack([np.kron(difference, np.eye(6)), np.kron(np.eye(6), difference)]) @ sign / np.sqrt(8)
    bound = 0.05
    radius = bound * np.linalg.norm(linear, 2) / np.linalg.norm(mix) / np.sqrt(8)
    step = 1 / (1.01 * np.linalg.norm(np.vstack([linear, slopes, sign]), 2))
    tau, sigma = step * balance, step / balance

    def onto_ball(field):
        sizes = np.tile(np.hypot(*field.reshape(2, -1)), 2)
        if sizes.sum() / 2 <= radius:
            return field
        cut = brentq(lambda level: np.maximum(sizes - level, 0).sum() / 2 - radius, 0, sizes.max())
        return field * (1 - cut / np.maximum(sizes, cut))

    f, ahead, p, q, r = (np.zeros(size) for size in (72, 72, 160, 72, 36))
    for _ in range(25):
        rest = -np.log((spectra * np.exp(-rays @ f.reshape(2, -1).T @ model.attenuation)).sum(1)) - linear @ f
        p = (p + sigma * (linear @ ahead + rest + g)) / (1 + sigma)
        q = q + sigma * slopes @ ahead
        q = q - sigma * onto_ball(q / sigma)
        r = np.minimum(r + sigma * sign @ ahead, 0)
        new = f - tau * (linear.T @ p + slopes.T @ q + sign.T @ r)
        f, ahead = new, 2 * new - f
    assert q.any()
    found = solve(case, "ncpd", 25, tv_bound=bound, balance=balance).basis
    np.testing.assert_allclose(found.ravel(), f, atol=1e-10)
