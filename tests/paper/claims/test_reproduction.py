"""The page that `make reproduction` writes, and the one that is committed."""

import re

import pytest
from PIL import Image

from polyray._common.errors import InputError
from polyray._paper.claims.documents import write_claims
from polyray._paper.claims.reproduction import PAGE, PICTURES, SUMMARY, write_reproduction
from polyray._paper.contents import FIGURES, SPECTRA_FIGURE, figure_name
from synthetic_results import phantom, run, write_experiment
from workflow_project import ROOT

RUNS = {"noiseless": ["proposed", "nkm-plain", "nkm"]}


@pytest.fixture
def folder(tmp_path):
    """Both the results and the checkout."""
    truth = phantom()
    runs = [run("proposed", truth), run("nkm-plain", truth, rate=0.98), run("nkm", truth, rate=0.8)]
    write_experiment(tmp_path / "experiments/noiseless", truth, runs)
    for name in ("figures", PICTURES, "docs/results"):
        (tmp_path / name).mkdir(parents=True)
    for name in (
        SPECTRA_FIGURE,
        *(figure_name(each, number) for each in FIGURES for number in FIGURES[each]),
    ):
        Image.new("RGB", (4, 4)).save(tmp_path / f"figures/{name}.png")
    (tmp_path / "README.md").write_text("Before\n<!-- summary -->\nstale\n<!-- end of summary -->\nafter")
    return tmp_path


def test_the_page_and_the_readme_say_what_the_results_do(folder):
    write_claims(folder, RUNS, {}, versions=["numpy 0.1"])
    write_reproduction(folder, folder)
    page, readme = ((folder / name).read_text(encoding="utf-8") for name in (PAGE, "README.md"))
    assert readme == f"Before\n{SUMMARY.search(page)[0]}\nafter"
    assert f"| not run | {0.98**100:.2g} | {0.8**100:.2g} |" in readme
    figures = re.findall(r"## Figure (\d+)\..*?\]\((.*?)\)(.*?)(?=\n## )", page, re.DOTALL)
    assert [int(number) for number, *_ in figures] == list(range(1, 12))
    for number, link, _ in figures:
        assert f"fig{number:0>2}_" in link and ((folder / PAGE).parent / link).is_file()
    assert "slowly. **Holds** for plain NKM. **Fails** for tuned NKM." in figures[1][2]
    assert "numpy 0.1" in page


def test_a_small_run_cannot_pass_for_the_reproduction(folder):
    write_claims(folder, RUNS, {"noiseless": ["pixels 16, not 128"]})
    with pytest.raises(InputError, match="pixels 16, not 128"):
        write_reproduction(folder, folder)
    assert "stale" in (folder / "README.md").read_text()
    assert not any((folder / PICTURES).iterdir())


def test_the_committed_readme_repeats_the_page_and_its_pictures_are_small():
    page, readme = ((ROOT / name).read_text(encoding="utf-8") for name in (PAGE, "README.md"))
    assert SUMMARY.search(readme)[0] == SUMMARY.search(page)[0]
    assert sum(path.stat().st_size for path in (ROOT / PICTURES).iterdir()) < 3e6
