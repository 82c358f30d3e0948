"""One real run of the quick config, with a user's phantom and spectrum; then what a change would rerun."""

import json
import re
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

from polyray._config.layers import layered_config
from polyray.io._experiments.simulation import Simulation
from polyray.io._formats.stored import read_scan
from workflow_project import ROOT, Project

MINE = """
spectra:
  low: {file: "données [1]/low {a}.csv"}
phantoms:
  mine: {source: "données [1]/two discs.npy", width_cm: 8}
methods:
  own: {solver: "données [1]/my_solver.py:my_solver", options: {steps: 3}}
experiments:
  mine: {phantom: mine, methods: [proposed, raywise, own]}
"""
CONFIG = ("--configfile", "config/quick.yaml", "mine.yaml")
FIGURE_RULES = {"experiment_figures", "raywise_figure", "claims"} | {
    f"paper_figures_{name}" for name in ("noiseless", "noisy", "aggregation")
}
Y, X = np.mgrid[:24, :24]
DISCS = np.array([np.hypot(X - 12, Y - 12) < 9, 0.5 * (np.hypot(X - 15, Y - 8) < 3)])


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("quick") / "my study", own_library=True)
    data = project.folder / "données [1]"
    data.mkdir()
    np.save(data / "two discs.npy", DISCS)
    (data / "low {a}.csv").write_text("".join(f"{kev},{(kev - 19) * (80 - kev)}\n" for kev in range(20, 80)))
    solver = re.search(
        r"import numpy.*?yield basis\n", (ROOT / "docs/how-to/own-solver.md").read_text("utf-8"), re.S
    )
    (data / "my_solver.py").write_text(solver[0])
    (project.folder / "mine.yaml").write_text(MINE, encoding="utf-8")
    project.console = project.snakemake("--cores", "all", *CONFIG)
    return project


def basis(path):
    with h5py.File(path) as file:
        return file["basis"][()]


def metrics(project, run):
    return pd.read_csv(project.results / "experiments" / run / "metrics.csv")


def test_algorithm_1_reaches_machine_precision(project):
    table = metrics(project, "noiseless/proposed")
    assert list(table) == ["iteration", "seconds", "re_f", "re_g", "delta_f", "delta_g"]
    assert list(table.iteration) == list(range(101))
    assert table.seconds.is_monotonic_increasing
    assert table.re_f[60] <= 1e-12
    for method in ("proposed", "proposed-median", "proposed-l2mean"):
        assert metrics(project, f"aggregation/{method}").re_f.iloc[-1] <= 1e-9


@pytest.mark.parametrize("method", ["proposed", "ncpd", "nkm"])
def test_the_metrics_describe_the_images(project, method):
    truth = basis(project.results / "phantoms/torso.h5")
    found = basis(project.results / f"experiments/noisy/{method}/images.h5")
    error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    assert metrics(project, f"noisy/{method}").re_f.iloc[-1] == pytest.approx(error)
    assert 1e-3 < error < 0.6


def test_one_line_gives_a_phantom_its_reconstructions_and_figures(project):
    folder = project.results / "experiments/mine"
    np.testing.assert_allclose(basis(folder / "raywise/images.h5"), DISCS, atol=1e-9)
    np.testing.assert_allclose(basis(folder / "proposed/images.h5"), DISCS, atol=1e-4)
    assert {path.stem for path in folder.glob("figures/*.png")} == {"convergence", "images", "differences"}
    with h5py.File(folder / "raywise/images.h5") as file:
        # NIST gives water 0.2059 and 0.1707 cm²/g at 60 and 100 keV.
        np.testing.assert_allclose(file["vmi"][:, 15, 10], [0.2059, 0.1707], rtol=1e-3)


def test_a_users_solver_gets_the_same_metrics(project):
    table = metrics(project, "mine/own")
    error = np.linalg.norm(basis(project.results / "experiments/mine/own/images.h5") - DISCS)
    assert table.re_f[50] == pytest.approx(error / np.linalg.norm(DISCS))
    assert table.re_g[50] < 0.1


def test_eleven_figures_and_claims_that_disown_their_size(project):
    for suffix in ("pdf", "png"):
        numbers = sorted(path.name[:5] for path in project.results.glob(f"figures/fig*.{suffix}"))
        assert numbers == [f"fig{number:02d}" for number in range(1, 12)]
    assert "Not at the paper's size" in (project.results / "claims.md").read_text(encoding="utf-8")


def test_every_file_says_what_it_is_and_every_job_has_a_log(project):
    files = list(project.results.rglob("*.h5"))
    assert len(files) > 30
    for path in files:
        with h5py.File(path) as file:
            assert {"format_version", "units", "materials"} <= set(file.attrs)
            assert json.loads(file.attrs["settings"])
    assert len(list(project.results.rglob("*.log"))) == project.console.count("%) done") - 1
    assert "[reconstruct noiseless proposed] " in project.console
    assert "results/experiments" not in project.console
    assert "iteration 1 of 100" in (project.results / "logs/experiments/noiseless/nkm.log").read_text()


def test_another_process_simulates_the_same_noise(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    config = layered_config([project.folder / name for name in ("config/config.yaml", *CONFIG[1:])])
    scan, _ = Simulation.of(config, "noisy").scan()
    stored = read_scan(project.results / "experiments/noisy/data.h5", scan.model)
    np.testing.assert_allclose(stored.data, scan.data, rtol=0, atol=1e-13)


def test_the_manuals_example_reads_the_results(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    names = {}
    exec(
        (ROOT / "docs/reference/files.md").read_text(encoding="utf-8").split("```")[1].removeprefix("python"),
        names,
    )
    assert (names["images"]["bone"].shape, len(names["metrics"])) == ((48, 48), 101)


def test_a_second_run_does_nothing(project):
    assert "Nothing to be done" in project.snakemake("--cores", "1", *CONFIG)


def test_a_new_phantom_and_a_changed_solver_run_only_their_own_jobs(project):
    with (
        project.edited("mine.yaml", "phantoms:", "phantoms:\n  new: {source: shepp-logan}"),
        project.edited("library/polyray/solvers/_nkm.py", "\n", "\n# edited\n"),
        project.edited("données [1]/my_solver.py", "\n", "\n# edited\n"),
    ):
        planned = project.planned(*CONFIG)
    own = [job for job in planned if job[1].startswith(("phantoms/new.", "experiments/new/"))]
    assert len(own) == 8
    assert {job for job in planned if job not in own and job[0] != "claims"} == {
        *(
            ("reconstruct", f"experiments/{name}/{method}/images.h5")
            for name in ("noiseless", "noisy")
            for method in ("nkm", "nkm-plain")
        ),
        *(
            ("experiment_figures", f"experiments/{name}/figures/convergence.pdf")
            for name in ("noiseless", "noisy")
        ),
        *((f"summary_{name}", f"experiments/{name}/summary.csv") for name in ("noiseless", "noisy", "mine")),
        ("reconstruct", "experiments/mine/own/images.h5"),
        ("experiment_figures", "experiments/mine/figures/convergence.pdf"),
        ("paper_figures_noiseless", "figures/fig01_spectra.pdf"),
        ("paper_figures_noisy", "figures/fig05_noisy_errors_by_iteration.pdf"),
        ("raywise_figure", "figures/raywise_comparison.pdf"),
    }


def test_a_changed_input_file_or_setting_reruns_what_depends_on_it(project):
    with (
        project.edited("données [1]/two discs.npy", "\0" * 8, "\1" + "\0" * 7, keep_time=True),
        project.edited("config/config.yaml", "snr_db_centred: 27.2", "snr_db_centred: 30"),
        project.edited("config/config.yaml", "aggregate: median", "aggregate: median, anderson: 2"),
    ):
        planned = project.planned(*CONFIG)
    assert {path.removesuffix("/images.h5") for rule, path in planned if rule == "reconstruct"} == {
        "experiments/aggregation/proposed-median",
        *(f"experiments/mine/{method}" for method in ("proposed", "raywise", "own")),
        *(f"experiments/noisy/{method}" for method in ("proposed", "ncpd", "nkm", "nkm-plain")),
    }
    assert ("ray_spectra", "experiments/noisy/spectra.h5") not in planned


def test_a_changed_spectrum_reruns_its_experiments_but_no_phantom(project):
    with project.edited("données [1]/low {a}.csv", "20,60", "20,61"):
        rules = project.planned_rules(*CONFIG)
    assert (rules["tube_spectrum"], rules["phantom"], rules["reconstruct"]) == (1, 0, 15)


def test_plots_other_sections_and_a_move_rerun_no_reconstruction(project):
    moved = project.folder.with_name("moved")
    copy = Project(moved)
    shutil.copytree(project.folder, moved, dirs_exist_ok=True)
    copy.environment["PYTHONPATH"] = str(moved / "library")
    with (
        copy.edited("library/polyray/_paper/figures/style.py", "\n", "\n# edited\n"),
        copy.edited("library/polyray/_config/workflow.py", "\n", "\n# edited\n"),
        copy.edited("library/polyray/_config/studies.py", "\n", "\n# edited\n"),
        copy.edited("config/quick.yaml", "timed_threads: 1", "timed_threads: 2"),
        copy.edited("config/config.yaml", "aggregate: median", "aggregate: median, label: Other"),
    ):
        rules = copy.planned_rules(*CONFIG)
    assert rules["experiment_figures"] == 4
    assert {rule for rule in rules if not rule.startswith("summary_")} <= FIGURE_RULES


def test_the_report_holds_figures_claims_config_and_versions(project):
    project.snakemake("--report", "report.html", *CONFIG)
    page = (project.folder / "report.html").read_text(encoding="utf-8")
    for figure in project.results.rglob("*.png"):
        assert figure.relative_to(project.folder).as_posix() in page
    for text in (
        "claims.html",
        "two discs.npy",
        "snr_db_centred: 27.2",
        f"numpy                {np.__version__}",
    ):
        assert text in page
