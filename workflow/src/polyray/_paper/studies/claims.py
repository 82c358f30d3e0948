"""What the studies add to the table of claims: the theory's rows, and the trials of open choices."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from polyray._paper.claims.dependence import Trial
from polyray._paper.claims.documents import as_csv
from polyray._paper.claims.statements import OURS, WORDS
from polyray._paper.claims.table import Row
from polyray._paper.studies.outcome import read_point
from polyray.io._internal import atomic

_ROUNDING = 1e-12


def read_trials(points: Sequence[Path | str]) -> list[Trial]:
    return [Trial(**row) for path in points for row in read_point(path).rows]


def write_theory_claims(path: Path | str, point: Path | str) -> None:
    rows = [row for case in read_point(point).rows for row in case_claims(case)]
    with atomic(path) as partial:
        partial.write_text(as_csv(rows), encoding="utf-8", newline="")


def case_claims(case: Mapping[str, Any]) -> Iterator[Row]:
    name = case["case"]
    shown = {key: f"{value:.3g}" for key, value in case.items() if isinstance(value, float)}
    where = (
        f"Case “{name}” ({case['pixels']}², ray dependence × {shown['ray_dependence_scale']}, "
        f"density × {shown['density_scale']})"
    )

    def row(key: str, statement: str, paper: str, measured: str, criterion: str, verdict: str) -> Row:
        texts = f"{where}: {statement}", paper, measured.format_map(shown), criterion
        return Row(f"theory-{name}-{key}", "theory", *texts, verdict)

    applies = case["delta"] < 1
    bounded = case["weight_deviation"] <= case["epsilon"] + _ROUNDING
    yield row(
        "lemma",
        "spectra close to their mean have weights close to φ.",
        f"{WORDS}: Lemma 1, |w − φ| ≤ ε|φ| with ε = 2δ/(1 − δ), if δ < 1",
        "δ = {delta}, "
        + ("ε = {epsilon}" if applies else "so the lemma does not apply")
        + "; largest |w − φ|/|φ| = {weight_deviation}",
        "the bound, for every ray and material; undecided if δ ≥ 1",
        ("holds" if bounded else "fails") if applies else "undecided",
    )
    yield row(
        "condition",
        "the theorem's sufficient condition for convergence is met.",
        f"{OURS}: the paper assumes, and does not evaluate, δ < 1 and (1 + ζ)(1 + γ)(1 + η) < 2",
        "δ = {delta}, ζ = {zeta}, γ ≥ {gamma}, η ≥ {eta} over all f, negative ones too. "
        "The proofs give " + ("γ = {gamma_proof}" if applies else "no γ") + " and η = {eta_proof}",
        "holds if met with the proofs' constants; fails if not met even with the lower bounds",
        case["condition"],
    )
    informative = case["predicted_rate_on_path"] < 1
    kept = case["worst_step"] <= case["predicted_rate_on_path"]
    ending = "diverged at" if case["status"] == "diverged" else "ended at"
    yield row(
        "rate",
        "each step shrinks the error by the predicted factor.",
        f"{WORDS}: (1 + ζ)(1 + γ)(1 + η) − 1, in the norm ‖DK(f̂) ·‖",
        "predicted {predicted_rate_on_path}, with η = {eta_on_path} along the iterates; worst step "
        "{worst_step}, final rate {observed_rate}, spectral radius {spectral_radius}; the run "
        + ending
        + " RE_f {re_f}",
        "no step is worse than predicted; undecided if the prediction is 1 or more, and so promises nothing",
        ("holds" if kept else "fails") if informative else "undecided",
    )
