import numpy as np
import pytest

from polyray._paper.claims.table import read_rows
from polyray._paper.studies.claims import case_claims, write_theory_claims
from polyray._paper.studies.dense import DenseModel, RelativeNorm
from polyray._paper.studies.outcome import read_point
from polyray._paper.studies.summary import write_summary
from polyray._paper.studies.theory import condition, first_lemma
from polyray.io._experiments.simulation import Simulation
from polyray.io._phantoms.build import build_phantom
from polyray.solvers import solve
from small_studies import measured, plain, planned

CASES = {"standard": {}, "thin": {"ray_dependence_scale": 0.001, "density_scale": 0.001}}


@pytest.fixture(scope="module")
def small():
    point = planned(theory={"pixels": 6}, perturbation={"bowtie_mm": 0.02, "detector_noise": 0.03})
    scan = Simulation(**plain(point["theory"]["cases"].settings["scan"]))
    phantom = build_phantom(scan.phantom)
    return scan, phantom.basis, DenseModel(scan.model(phantom.grid))


@pytest.fixture(scope="module")
def point(tmp_path_factory):
    return measured(tmp_path_factory.mktemp("theory"), theory={"pixels": 6, "cases": CASES})[0]


def test_jacobian_matches_finite_differences(small):
    _, basis, dense = small
    steps = 1e-5 * np.eye(basis.size).reshape(-1, *basis.shape)
    columns = [(np.ravel(dense.model(basis + h)) - np.ravel(dense.model(basis - h))) / 2e-5 for h in steps]
    np.testing.assert_allclose(dense.jacobian(basis), np.transpose(columns), atol=1e-8)


def test_iteration_matrix_is_what_the_solver_does_to_a_small_error(small):
    _, basis, dense = small
    faint = 1e-7 * basis
    first = solve(dense.model, dense.model(faint), "proposed", iterations=1).basis
    expected = dense.iteration_matrix(faint) @ -faint.ravel()
    np.testing.assert_allclose((first - faint).ravel(), expected, atol=1e-4 * np.abs(expected).max())


def test_first_lemma_matches_the_definitions(small):
    dense = small[2]
    model, deltas, deviations = dense.model, [], []
    for channel in model.channels:
        spectra = channel.spectrum.dense().reshape(-1, len(model.energies_kev))
        mean = spectra.mean(axis=0)
        deltas.append(np.abs(1 - mean[mean > 0] / spectra[:, mean > 0]).max())
        deviations.append(np.abs(spectra @ model.attenuation.T / (model.attenuation @ mean) - 1).max())
    found = first_lemma(dense)
    assert (found["delta"], found["weight_deviation"]) == pytest.approx((max(deltas), max(deviations)))
    assert found["weight_deviation"] < found["epsilon"] == pytest.approx(2 / (1 / max(deltas) - 1))


@pytest.mark.parametrize("seed", range(5))
def test_relative_norm_is_the_norm_behind_the_pseudoinverse(seed):
    top, bottom = np.random.default_rng(seed).standard_normal((2, 20, 6))
    assert RelativeNorm(bottom)(top) == pytest.approx(np.linalg.norm(top @ np.linalg.pinv(bottom), 2))


def test_constants_bracket_and_rates_agree(point):
    standard, thin = read_point(point).rows
    assert standard["delta"] > 1 and np.isnan(standard["gamma_proof"])
    assert thin["gamma"] < thin["gamma_proof"] and thin["eta_on_path"] < thin["eta"] < thin["eta_proof"]
    assert thin["worst_step"] <= thin["predicted_rate_on_path"] < 1
    assert standard["observed_rate"] == pytest.approx(standard["spectral_radius"], abs=0.06)


@pytest.mark.parametrize(
    ("delta", "least", "proved", "verdict"),
    [(0.1, 0.5, 0.9, "holds"), (0.1, 0.5, 7, "undecided"), (0.1, 1, 7, "fails"), (2, 0.5, np.nan, "fails")],
)
def test_condition(delta, least, proved, verdict):
    assert condition({"delta": delta, "predicted_rate": least, "predicted_rate_proof": proved}) == verdict


def test_claims_follow_the_numbers(point, tmp_path):
    write_theory_claims(tmp_path / "rows.csv", point)
    verdicts = [row.verdict for row in read_rows(tmp_path / "rows.csv")]
    assert verdicts == ["undecided", "fails", "undecided", "holds", "fails", "holds"]
    broken = read_point(point).rows[1] | {"weight_deviation": 9.0, "worst_step": 2.0}
    assert [row.verdict for row in case_claims(broken)] == ["fails"] * 3


def test_summary(point, tmp_path):
    files = {"table": "t.csv", "curves": "c.csv", "pdf": "f.pdf", "png": "f.png"}
    write_summary("theory", [point], **{key: tmp_path / name for key, name in files.items()})
    assert [line.split(",")[0] for line in (tmp_path / "t.csv").read_text().splitlines()] == ["case", *CASES]
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
