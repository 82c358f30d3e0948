"""The constants of the paper's section 4, measured.

γ and η each come twice: `_proof` is the value that the lemma's proof constructs, which is enough but may be
far too large, and the other is what any valid constant must at least be.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import TheoryCaseConfig, parse_method
from polyray._paper.studies.dense import DenseModel, RelativeNorm
from polyray._paper.studies.outcome import Outcome, Row
from polyray.io._internal import Simulation, build_phantom, run
from polyray.scan import Scan
from polyray.solvers._internal import norm

# Below this error, the ratio of two steps measures only rounding errors.
_CLEAR_OF_ROUNDING = 1e-10
# Lemma 3's η must hold for every f. With this much material, or its negative, only the highest or the lowest
# energies of a spectrum contribute.
_FAR_G_CM2 = 1e4


def measure(settings: Mapping[str, Any]) -> Outcome:
    scan, ((_, options),) = Simulation(**settings["scan"]), settings["methods"]
    phantom, method, outcome = build_phantom(scan.phantom), parse_method(options), Outcome()
    rays = scan.acquisition.ray_dependence
    assert rays
    for name, given in settings["named_cases"]:
        case = TheoryCaseConfig(**given)
        strengths = {key: value * case.ray_dependence_scale for key, value in rays}
        truth = phantom.basis * case.density_scale
        data, _ = scan.changed(ray_dependence=strengths).scan(replace(phantom, basis=truth))
        iterates = [np.zeros_like(truth)]
        keep = partial(_keep, iterates)
        result = run(data, method, settings["iterations"], truth=truth, callback=keep)
        steps = max(1, int(np.sum(result.metrics["re_f"][1:] > _CLEAR_OF_ROUNDING)))
        row, errors = analysed(DenseModel(data.model), data, iterates[: steps + 1], truth)
        ending = {"status": result.status, "re_f": float(result.metrics["re_f"][-1])}
        outcome.rows.append({"case": name, "pixels": data.grid.pixels, **dict(case), **row, **ending})
        outcome.curves += [{"case": name, "iteration": k, "error": each} for k, each in enumerate(errors)]
    return outcome


def _keep(iterates: list[Floats], basis: Floats, _: object) -> None:
    iterates.append(basis)


def first_lemma(dense: DenseModel) -> Row:
    """δ, the bound ε that follows if δ < 1, and the largest |w - φ|/|φ| that it bounds."""
    delta = 0.0
    for channel, mean in zip(dense.model.channels, dense.mean_spectra, strict=True):
        spectra = channel.spectrum.dense()[..., mean > 0]
        with np.errstate(divide="ignore", over="ignore"):
            delta = max(delta, float(np.max(np.abs(spectra - mean[mean > 0]) / spectra)))
    pairs = zip(dense.weights(np.zeros(dense.model.image_shape)), dense.phi, strict=True)
    return {
        "delta": delta,
        "epsilon": 2 * delta / (1 - delta) if delta < 1 else math.nan,
        "weight_deviation": max(float(np.abs(weights / phi[:, None] - 1).max()) for weights, phi in pairs),
    }


def analysed(
    dense: DenseModel, data: Scan, iterates: Sequence[Floats], truth: Floats
) -> tuple[Row, list[float]]:
    """The constants and rates, and each iterate's relative error in the theorem's norm ‖DK(f̂) ·‖."""
    model, zero = dense.model, np.zeros_like(truth)
    exact, approximate = dense.jacobian(zero), dense.approximate_jacobian()
    least_exact, least_approximate = _least_singular_value(exact), _least_singular_value(approximate)
    row = first_lemma(dense)
    row["gamma_proof"] = row["epsilon"] * norm(approximate) / least_approximate
    row["gamma"] = RelativeNorm(approximate)(exact - approximate)

    relative = RelativeNorm(exact)
    spans = np.ptp(model.attenuation, axis=1)
    far = [zero + sign * _FAR_G_CM2 / model.grid.width_cm for sign in (1, -1)]
    row["eta_proof"] = norm(spans) * norm(*dense.projections) / least_exact
    row["eta_on_path"] = max(relative(exact - dense.jacobian(basis)) for basis in [*iterates[1:], truth])
    row["eta"] = max(row["eta_on_path"], *(relative(exact - dense.jacobian(basis)) for basis in far))

    measured = np.concatenate([each.ravel() for each in data.data])
    ratios = []
    for basis, following in pairwise(iterates):
        misfit = np.concatenate([each.ravel() for each in model(basis)]) - measured
        ratios.append(norm(approximate @ (following - basis).ravel() + misfit) / norm(misfit))
    row["zeta"] = max(ratios)

    for rate, gamma, eta in (
        ("predicted_rate_proof", "gamma_proof", "eta_proof"),
        ("predicted_rate", "gamma", "eta"),
        ("predicted_rate_on_path", "gamma", "eta_on_path"),
    ):
        row[rate] = (1 + row["zeta"]) * (1 + row[gamma]) * (1 + row[eta]) - 1
    row["condition"] = condition(row)

    errors = np.array([norm(exact @ (basis - truth).ravel()) for basis in iterates])
    contractions = errors[1:] / errors[:-1]
    row["worst_step"] = float(contractions.max())
    row["observed_rate"] = float(np.exp(np.log(contractions[-max(1, len(contractions) // 3) :]).mean()))
    row["spectral_radius"] = float(np.abs(np.linalg.eigvals(dense.iteration_matrix(truth))).max())
    return row, (errors / errors[0]).tolist()


def condition(row: Row) -> str:
    """Whether δ < 1 and (1 + ζ)(1 + γ)(1 + η) < 2. It fails only if it does so for the smallest constants."""
    if row["predicted_rate_proof"] < 1:
        return "holds"
    return "fails" if row["delta"] >= 1 or row["predicted_rate"] >= 1 else "undecided"


def _least_singular_value(matrix: Floats) -> float:
    values = np.linalg.svd(matrix, compute_uv=False)
    if len(values) < matrix.shape[1] or values[-1] < 1e-12 * values[0]:
        raise InputError("the Jacobian lacks full column rank, which the theory assumes; use other spectra")
    return float(values[-1])
