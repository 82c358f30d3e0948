"""What the claims say about open choices, from made-up verdicts."""

import csv
import io
import re
from unittest.mock import ANY

import pytest

from polyray._paper.claims.dependence import Trial
from polyray._paper.claims.documents import documents
from polyray._paper.claims.table import Row


def row(claim, verdict, departures=""):
    experiment = "set-up" if claim.endswith("noise-level") else claim.partition(".")[0]
    return Row(claim, experiment, "", "", "", "", verdict, departures)


def trials(claim, choice, *verdicts, pixels=64):
    """The first is the configured value."""
    return [Trial(claim, choice, str(n), "", each, pixels, n == 0) for n, each in enumerate(verdicts)]


def judged(rows, tried=()):
    texts = documents(rows, tried)
    depends_on = {each["id"]: each["depends_on"] for each in csv.DictReader(io.StringIO(texts["csv"]))}
    return texts["md"].partition("\n## ")[0], depends_on


def verdicts(summary):
    return dict(re.findall(r"^\| \*\*(.*)\*\* \| (.*) \|$", summary, re.MULTILINE))


def test_the_summary_sorts_claims_by_what_they_depend_on():
    rows = [
        row("noiseless.converges", "holds"),
        row("noisy.accurate", "holds"),
        row("aggregation.same-curves", "fails"),
        row("aggregation.same-effort", "holds"),
        row("noisy.noise-level", "holds"),
    ]
    tried = [
        *trials("noiseless.converges", "bowtie_mm", "holds", "fails", "fails"),
        *trials("noiseless.converges", "seed", "holds", "holds"),
        *trials("noisy.accurate", "seed", "holds", "holds"),
        *trials("aggregation.same-curves", "seed", "fails", "fails"),
    ]
    summary, depends_on = judged(rows, tried)
    assert list(depends_on.values()) == ["bowtie_mm", "", "", "not studied", ""]
    assert "judged 4 statements on the paper's experiments. 2 of them (†)" in summary
    assert verdicts(summary) == {
        "Hold under every choice tried (1)": "*With noise*<br>• Algorithm 1 is accurate in spite of the "
        "noise.",
        "Fail under every choice tried (1)": ANY,
        "Hold as configured (1)": ANY,
        "Depend on the bow-tie filter (1)": ANY,
    }
    assert "60 iterations† (fails with 1, 2 mm)." in summary


def test_a_statement_counts_once_however_many_claims_judge_it():
    ids = [f"{name}.closer-than-{nkm}" for name in ("noisy", "noisy-strong") for nkm in ("nkm", "nkm-plain")]
    rows = [row(each, "holds" if "plain" in each else "fails") for each in ids]
    summary, depends_on = judged(rows)
    assert "judged 1 statements" in summary
    assert list(verdicts(summary)) == ["Depend on NKM's settings (1)"]
    assert "(fails with tuned NKM)" in summary
    assert set(depends_on.values()) == {"nkm_order_relaxation; others not studied"}


@pytest.mark.parametrize("other", ["noisy.closer-than-nkm", "noisy-strong.closer-than-nkm-plain"])
def test_a_failure_in_any_trial_keeps_a_statement_from_holding_regardless(other):
    first = "noisy.closer-than-nkm-plain"
    tried = [*trials(first, "seed", "holds", "holds"), *trials(other, "seed", "holds", "fails")]
    summary, _ = judged([row(first, "holds"), row(other, "holds")], tried)
    assert verdicts(summary)["Hold under every choice tried (0)"] == "None."
    assert "(fails with seed 1)" in summary


def test_the_effect_of_a_smaller_size_is_not_put_down_to_a_choice():
    summary, depends_on = judged(
        [row("noisy.settles", "fails")], trials("noisy.settles", "seed", *["holds"] * 3)
    )
    assert depends_on == {"noisy.settles": "image_size"}
    assert "(fails with this run's pixels)" in summary


def test_without_the_study_nothing_passes_for_robust():
    rows = [row("noiseless.converges", "holds"), row("noisy.accurate", "holds")]
    checks = [row("noisy.noise-level", "holds"), row("noisy-strong.noise-level", "holds")]
    summary, depends_on = judged([*rows, row("noisy-strong.accurate", "fails"), *checks])
    assert "was not run" in summary
    assert "every choice" not in summary
    assert "(fails with the plain reading)" in summary
    assert depends_on["noiseless.converges"] == "not studied"
    assert depends_on["noisy.accurate"] == "snr_reading; others not studied"
    other_size = row("noisy-strong.accurate", "fails", departures="pixels 8, not 256")
    assert judged([*rows, other_size, *checks])[1]["noisy.accurate"] == "not studied"
