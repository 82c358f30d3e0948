import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from polyray._common.errors import InputError
from polyray._paper.claims.documents import documents, write_claims
from polyray._paper.claims.statements import CLAIMS, SET_UP_CHECKS
from polyray._paper.claims.table import Row
from synthetic_results import phantom, run, write_experiment

HEADER = "id,experiment,statement,paper,measured,criterion,verdict\n"


@pytest.fixture
def results(tmp_path):
    truth = phantom()
    runs = [run("proposed", truth), run("nkm", truth, rate=0.98)]
    write_experiment(tmp_path / "experiments" / "noiseless", truth, runs)
    return tmp_path


def verdicts(results):
    with (results / "claims.csv").open(encoding="utf-8") as file:
        return {row["id"]: row["verdict"] for row in csv.DictReader(file)}


def test_what_was_left_out_reads_not_run(results):
    write_claims(results, {"noiseless": ["proposed", "nkm"]}, {})
    found = verdicts(results)
    assert len(found) == len(CLAIMS) + len(SET_UP_CHECKS)
    assert found["noiseless.converges"] == found["noiseless.faster-than-nkm"] == "holds"
    assert found["noiseless.faster-than-ncpd"] == found["noisy.settles"] == "not run"
    assert "Not at the paper" not in (results / "claims.md").read_text(encoding="utf-8")


def test_no_verdict_at_other_settings_passes_for_the_papers(results):
    write_claims(results, {"noiseless": ["proposed", "nkm"]}, {"noiseless": ["pixels 16, not 128"]})
    assert set(verdicts(results).values()) == {"holds (not the paper's settings)", "not run"}
    for name in ("claims.md", "claims.html"):
        text = (results / name).read_text(encoding="utf-8")
        assert text.index("size or settings: noiseless") < text.index("pixels 16, not 128")


def test_a_study_can_add_rows(results):
    (results / "theory.csv").write_text(
        HEADER + "theory.bound,theory,A bound.,Lemma 1,0.4,≤ 1,holds\n", "utf-8"
    )
    write_claims(results, {}, {}, [results / "theory.csv"])
    assert verdicts(results)["theory.bound"] == "holds"
    assert "## theory" in (results / "claims.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(("row", "cause"), [("a,b,c,d,e,f,yes", "must be one of"), ("a,b", "no statement")])
def test_malformed_added_rows_are_named(results, row, cause):
    (results / "theory.csv").write_text(HEADER + row)
    with pytest.raises(InputError, match=f"theory.csv.*{cause}"):
        write_claims(results, {}, {}, [results / "theory.csv"])


@given(st.lists(st.sampled_from([*"=+-@_*|$`\\[]()&~a", "<b>", "&amp;", "__a__"]), min_size=1).map("".join))
def test_text_stays_text(text):
    texts = documents([Row("id", "noiseless", "", "", text, "", "holds")])
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(texts["md"])
    cells = [tokens[index + 1] for index, token in enumerate(tokens) if token.type == "td_open"]
    assert [(child.type, child.content) for child in cells[2].children] == [("text", text)]
    assert "<b>" not in texts["html"]
    cell = next(csv.DictReader(io.StringIO(texts["csv"])))["measured"]
    assert cell[0] not in "=+-@"
    assert cell.removeprefix("'") == text
