"""Every claim can hold and can fail, judged from files."""

import numpy as np
import pytest

from polyray._paper.claims.checks import Evidence, settled_at
from polyray._paper.claims.statements import CLAIMS, OURS, SET_UP_CHECKS, WORDS
from polyray._paper.claims.table import judge, read_evidence
from synthetic_results import phantom, run, write_experiment

TRUTH = phantom()
BY_ID = {claim.id: claim for claim in CLAIMS}
SLOW = {"rate": 0.98, "step_s": 1.0}
NOISY = {"rate": 0.3, "floor": 0.03}
AS_IN_THE_PAPER = {
    "noiseless": {"proposed": {}, "ncpd": SLOW, "nkm-plain": SLOW, "nkm": SLOW},
    "noisy": {"proposed": NOISY, "ncpd": SLOW, "nkm-plain": SLOW, "nkm": SLOW},
    "aggregation": {"proposed": {}, "proposed-median": {"rate": 0.505}, "proposed-l2mean": {}},
}
# By the part of a claim's id after the dot: one change that must break it.
BREAKS = {
    "converges": {"proposed": {"rate": 0.7}},
    "machine-precision": {"proposed": {"floor": 1e-9}},
    "noise-level": {},
    "settles": {"proposed": NOISY | {"rate": 0.7}},
    "accurate": {"proposed": NOISY | {"floor": 1.1}},
    "steps-vanish": {"proposed": NOISY | {"rate": 0.6}},
    "same-curves": {"proposed-median": {"rate": 0.55}},
    "all-accurate": {"proposed-l2mean": {"floor": 0.02}},
    "same-effort": {"proposed-median": {"rate": 0.6}},
}
for baseline in ("ncpd", "nkm-plain", "nkm"):
    BREAKS |= {
        f"{baseline}-is-slow": {baseline: {"rate": 0.8}},
        f"{baseline}-does-not-settle": {baseline: NOISY},
        f"faster-than-{baseline}": {baseline: {"rate": 0.9, "step_s": 0.001}},
        f"closer-than-{baseline}": {baseline: {"rate": 0.1, "floor": 0}},
    }


def runs_of(experiment, changes):
    options = AS_IN_THE_PAPER[experiment.removesuffix("-strong")] | changes
    iterations = 50 if experiment.startswith("noisy") else 100
    return {name: run(name, TRUTH, **{"iterations": iterations} | each) for name, each in options.items()}


def verdict(claim_id, **changes):
    claim = BY_ID[claim_id]
    return judge(claim, Evidence(TRUTH, runs_of(claim.experiment, changes))).verdict


@pytest.mark.parametrize("expected", ["holds", "fails"])
@pytest.mark.parametrize("claim", CLAIMS + SET_UP_CHECKS, ids=lambda claim: claim.id)
def test_each_claim_can_hold_and_fail(claim, expected, tmp_path):
    runs = runs_of(claim.experiment, BREAKS[claim.id.split(".")[1]] if expected == "fails" else {})
    centred = (claim.experiment == "noisy") == (expected == "holds")
    snr = {"snr_db": 57.0, "snr_db_centred": 27.2} if centred else {"snr_db": 27.2, "snr_db_centred": 12.0}
    write_experiment(tmp_path, TRUTH, [runs[method] for method in claim.methods], snr)
    row = judge(claim, read_evidence(tmp_path, claim.methods))
    assert row.verdict == expected
    assert row.paper.startswith((WORDS, OURS))
    miss = claim.check(read_evidence(tmp_path, claim.methods)).miss or row.measured
    assert expected == "holds" or (miss in row.measured and any(map(str.isdigit, miss)))
    assert expected == "fails" or "Miss" not in row.measured


@pytest.mark.parametrize("claim", [each for each in CLAIMS if "proposed" in each.methods], ids=lambda c: c.id)
@pytest.mark.parametrize("iterations", [0, 12])
def test_no_claim_about_algorithm_1_survives_its_divergence(claim, iterations):
    diverged = {"rate": 1e20, "iterations": iterations, "status": "diverged"}
    assert verdict(claim.id, proposed=diverged) == "fails"


def test_a_diverged_baseline_is_neither_slow_nor_settled_and_loses_the_race():
    diverged = {"rate": 1e20, "iterations": 12, "status": "diverged"}
    assert verdict("noiseless.nkm-is-slow", nkm=diverged) == "fails"
    assert verdict("noisy.nkm-does-not-settle", nkm=diverged) == "holds"
    assert verdict("noiseless.faster-than-nkm", nkm=diverged) == "holds"
    assert verdict("noiseless.closer-than-nkm", nkm=diverged) == "holds"


def test_a_short_run_decides_only_what_it_shows():
    assert verdict("noiseless.converges", proposed={"iterations": 20}) == "undecided"
    assert verdict("noiseless.converges", proposed={"iterations": 20, "rate": 0.1}) == "holds"
    assert verdict("noiseless.converges", proposed={"iterations": 20, "status": "converged"}) == "fails"
    assert verdict("noisy.settles", proposed=NOISY | {"iterations": 8}) == "undecided"
    assert verdict("noisy.nkm-does-not-settle", nkm=SLOW | {"iterations": 8}) == "undecided"


def test_precision_must_last():
    errors = 0.5 ** np.arange(101.0)
    errors[90] = 1e-9
    assert verdict("noiseless.converges", proposed={"re_f": errors}) == "fails"


def test_reported_values_match_the_closed_form():
    evidence = Evidence(TRUTH, runs_of("noiseless", {}))
    # 0.5^40 is the first power below 1e-12, and 0.5^3 the first below 0.98^100 = 0.133.
    assert judge(BY_ID["noiseless.converges"], evidence).measured.startswith("from iteration 40;")
    assert judge(BY_ID["noiseless.faster-than-nkm"], evidence).measured == (
        "to RE_f 1e-12: proposed 4 s, NKM not in 100 s; to RE_f 0.13: proposed 0.3 s, NKM 100 s"
    )
    # 0.7^60 is 5.1e-10, and 0.7^78 the first power below 1e-12.
    late = Evidence(TRUTH, runs_of("noiseless", BREAKS["converges"]))
    assert judge(BY_ID["noiseless.converges"], late).measured.endswith(
        "Miss: 5.1e-10 at iteration 60, where we ask for 1e-12; it gets there at 78"
    )
    # 0.97 * 0.3^k falls below 5 % of 0.03 at k = 6.
    assert settled_at(run("proposed", TRUTH, **NOISY)) == 6
