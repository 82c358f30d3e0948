"""What the claims say about open choices, from made-up verdicts."""

import csv
import io

from polyray._paper.claims.dependence import Trial
from polyray._paper.claims.documents import documents
from polyray._paper.claims.table import Row


def row(claim, verdict, miss="", departures=""):
    experiment = "set-up" if claim.endswith("noise-level") else claim.partition(".")[0]
    return Row(claim, experiment, "", "", "", "", verdict, departures, miss=miss)


def trials(claim, choice, *verdicts, pixels=64):
    """The first is the configured value."""
    return [Trial(claim, choice, str(n), "", each, pixels, n == 0) for n, each in enumerate(verdicts)]


def judged(rows, tried=()):
    texts = documents(rows, tried)
    depends_on = {each["id"]: each["depends_on"] for each in csv.DictReader(io.StringIO(texts["csv"]))}
    return texts["md"].partition("\n## ")[0], depends_on


def test_the_summary_sorts_claims_by_what_they_depend_on():
    rows = [
        row("noiseless.converges", "holds"),
        row("noisy.accurate", "holds"),
        row("aggregation.same-curves", "fails", "a factor of 33"),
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
    assert "Of 4 claims in this run: 3 hold, 1 fail." in summary
    assert "**Hold under every choice tried (1):** noisy.accurate." in summary
    assert "**Fail under every choice tried (1):** aggregation.same-curves (a factor of 33)." in summary
    assert "| noiseless.converges | holds | fails with bowtie_mm 1, 2 |" in summary
    assert "no other choice tried (1):** aggregation.same-effort." in summary


def test_the_effect_of_a_smaller_size_is_not_put_down_to_a_choice():
    summary, depends_on = judged(
        [row("noisy.settles", "fails")], trials("noisy.settles", "seed", *["holds"] * 3)
    )
    assert depends_on == {"noisy.settles": "image_size"}
    assert "holds with image_size 64²" in summary


def test_without_the_study_nothing_passes_for_robust():
    rows = [row("noiseless.converges", "holds"), row("noisy.accurate", "holds")]
    checks = [row("noisy.noise-level", "holds"), row("noisy-strong.noise-level", "holds")]
    summary, depends_on = judged([*rows, row("noisy-strong.accurate", "fails", "RE_f 1.3"), *checks])
    assert "was not run" in summary
    assert "every choice" not in summary
    assert "fails: RE_f 1.3 | holds with snr_reading centred" in summary
    assert depends_on["noiseless.converges"] == "not studied"
    assert depends_on["noisy.accurate"] == "snr_reading; others not studied"
    other_size = row("noisy-strong.accurate", "fails", departures="pixels 8, not 256")
    assert judged([*rows, other_size, *checks])[1]["noisy.accurate"] == "not studied"
