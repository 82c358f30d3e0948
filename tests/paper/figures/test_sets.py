import pytest

from polyray._paper.contents import FIGURES, METHODS, paper_methods
from polyray._paper.figures import sets
from polyray.io._formats.stored import write_channels
from synthetic_results import channel, phantom, run, write_experiment


@pytest.fixture
def experiments(tmp_path):
    truth = phantom()
    for name in FIGURES:
        runs = [run(method, truth, iterations=3) for method in (*METHODS[name], "raywise")]
        write_experiment(tmp_path / name, truth, runs)
    write_channels(tmp_path / "noiseless" / "spectra.h5", [channel("low", 40)], truth.materials, {})
    return tmp_path


@pytest.fixture
def saved(monkeypatch):
    figures = {}
    monkeypatch.setattr(sets, "save", lambda figure, path: figures.update({path.name: figure}))
    return figures


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_the_papers_eleven_figures_show_its_methods_alone(experiments, saved):
    for name in FIGURES:
        methods = paper_methods(name, ["raywise", *reversed(METHODS[name])])
        sets.save_paper_figures(experiments / name, methods, experiments, spectra=name == "noiseless")
    assert [name[:6] for name in saved] == [f"fig{number:02d}_" for number in range(1, 12)]
    assert legend(saved["fig03_noiseless_errors_by_time"]) == ["Proposed", "NCPD", "Plain NKM", "Tuned NKM"]
    assert saved["fig03_noiseless_errors_by_time"].axes[1].get_xlabel() == "Solver time (s)"
    assert legend(saved["fig10_aggregation_errors_by_iteration"]) == ["Mean", "Median", "L₂ mean"]


def test_the_comparison_has_a_row_per_experiment(experiments, saved):
    methods = {"noisy": ["nkm", "raywise"], "aggregation": ["proposed", "raywise"]}
    sets.save_comparison(experiments, methods, experiments / "both")
    assert [axes.get_title() for axes in saved["both"].axes[1:]] == ["noisy"] * 2 + ["aggregation"] * 2
    assert set(legend(saved["both"])) == {"NKM", "Proposed", "raywise"}


def test_an_experiment_gets_three_figures_in_two_formats(experiments):
    sets.save_experiment_figures(experiments / "noisy", ["raywise"])
    written = {path.name: path.read_bytes()[:4] for path in (experiments / "noisy" / "figures").iterdir()}
    assert written == {
        f"{name}.{suffix}": magic
        for name in ("convergence", "images", "differences")
        for suffix, magic in (("pdf", b"%PDF"), ("png", b"\x89PNG"))
    }
