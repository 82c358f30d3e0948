"""The parts at a tiny size. Their times are not judged."""

from contextlib import chdir
from copy import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage
from typer.testing import CliRunner

import chords
from polyray._cli.commands import app
from polyray._config.method import SOLVERS
from polyray._config.workflow import WorkflowConfig
from polyray.geometry._coverage import quarter_turns
from polyray.operators import Projector
from polyray.solvers._internal import BASELINES
from polyray_benchmark import (
    commands,
    cone,
    earlier,
    footprint,
    gridding,
    helix,
    kernels,
    laboratory,
    machine,
    rtk,
    scaling,
    solvers,
    volume_scan,
    volumes,
)
from polyray_benchmark.parts import run_part
from polyray_benchmark.problems import simulated, with_arbitrary_angles
from polyray_benchmark.summary import write_summary
from polyray_benchmark.tables import distinct, read_rows, where

SETTINGS = {
    "phantoms": {"head": {"source": "shepp-logan", "pixels": 16, "width_cm": 10}},
    "experiments": {
        "noiseless": {"phantom": "head"},
        "noisy": {"phantom": "head"},
        "noisy-strong": {"phantom": "head", "noise": {"snr_db": 27.2}},
    },
    "benchmark": {
        "kernel_seconds": 1e-4,
        "solver_seconds": 0.02,
        "rtk_seconds": 0.2,
        "rtk_trial_seconds": 0.02,
    },
}
CONFIG = WorkflowConfig.model_validate(SETTINGS)
PARTS = {
    "kernels": (kernels, ["kernels", "limits"]),
    "solvers": (solvers, ["solvers", "solver_curves", "strong_noise"]),
    "scaling": (scaling, ["scaling", "repeated"]),
    "rtk": (rtk, ["rtk", "rtk_curves", "rtk_trials"]),
    "cone": (cone, ["cone"]),
    "helix": (helix, ["helix", "turns"]),
    "gridding": (gridding, ["gridding"]),
    "volumes": (volumes, ["volumes"]),
    "earlier": (earlier, ["earlier"]),
    "laboratory": (laboratory, ["laboratory"]),
    "commands": (commands, ["commands"]),
}
needs_rtk = pytest.mark.skipif(not machine.installed_version("itk-rtk"), reason="itk-rtk is not installed")
# ITK's wrappers warn hundreds of times as they load.
pytestmark = pytest.mark.filterwarnings("ignore:builtin type:DeprecationWarning")


@pytest.fixture(autouse=True)
def commands_in_this_process(monkeypatch):
    """Processes take seconds to start. The examples shrink too."""

    def invoke(words):
        small = ["--pixels", "16"] * (words[0] == "simulate")
        assert CliRunner().invoke(app, words + small, catch_exceptions=False).exit_code == 0

    def run(command, folder, environment):
        with chdir(folder):
            invoke(command[3:])

    monkeypatch.setattr(commands, "_run", run)
    monkeypatch.setattr(commands, "_REPEATS", 1)
    monkeypatch.setattr(volume_scan, "in_fresh_process", lambda _, words: invoke(words) or 1.0)
    monkeypatch.setattr(helix, "in_fresh_process", lambda call, *given: call(*given, None))


def whole_run(folder, settings):
    for part, (module, tables) in PARTS.items():
        files = {table: folder / f"{table}.csv" for table in tables}
        run_part(module.measure, settings, files | {"conditions": folder / "conditions" / f"{part}.csv"})
    write_summary(
        folder, {part: tables for part, (_, tables) in PARTS.items()}, {"noisy": ["pixels 16, not 256"]}
    )
    return (folder / "benchmark.md").read_text(encoding="utf-8"), read_rows(folder / "goals.csv")


def test_a_tiny_run_without_rtk(tmp_path, monkeypatch):
    for module in (machine, rtk, cone, helix):
        monkeypatch.setattr(module, "installed_version", lambda _: None)
    # Processes take seconds to start, and have a test of their own.
    monkeypatch.setattr(
        scaling, "in_fresh_process", lambda call, *given, loaded_later: call(*given, lambda: loaded_later)
    )
    monkeypatch.setattr(footprint, "_SETTLING_RUNS", 1)
    page, goals = whole_run(
        tmp_path, SETTINGS | {"benchmark": SETTINGS["benchmark"] | {"reconstructions": 2}}
    )

    missing = [row["goal"] for row in where(goals, verdict="not measured")]
    assert [("aggregation" in goal, "RTK" in goal) for goal in missing] == [(True, False)] * 2 + [
        (False, True)
    ] * 4
    assert "| 16³, 22 × 22² | fdk |" in page
    assert "| 30 | 16² × 84, 660 × 5 × 22 |" in page
    assert "| reconstruct cone |" in page and "| slabs | 16³" in page
    assert max(row["difference"] for row in read_rows(tmp_path / "gridding.csv")) < 0.1
    assert "RTK is not installed" in page
    assert "`noisy` (pixels 16, not 256)" in page
    assert " nan" not in page
    assert (tmp_path / "benchmark.pdf").read_bytes().startswith(b"%PDF")

    timed = read_rows(tmp_path / "kernels.csv")
    assert distinct(timed, "case") == ["regular", "arbitrary angles", "fan beam", "three materials"]
    assert distinct(where(timed, case="three materials"), "materials") == [3]
    astra = {row["kernel"]: row["astra_seconds"] for row in where(timed, experiment="noisy", case="regular")}
    assert astra["iteration"] == pytest.approx(2 * astra["projection"] + astra["adjoint"])
    assert set(distinct(read_rows(tmp_path / "solvers.csv"), "method")) == {*SOLVERS, "proposed-anderson"} - {
        *BASELINES
    }
    usual, large = where(read_rows(tmp_path / "scaling.csv"), method="raywise")
    assert 10 <= large["views"] * large["detectors"] / (usual["views"] * usual["detectors"]) < 10.5


def test_a_config_without_the_papers_experiments_measures_no_goal(tmp_path, monkeypatch):
    monkeypatch.setattr(commands, "measure", lambda _: {"commands": []})
    page, goals = whole_run(tmp_path, {"benchmark": SETTINGS["benchmark"]})
    assert distinct(goals, "verdict") == ["not measured"]
    assert "the config lacks the experiment" in page


def test_arbitrary_angles_have_no_symmetry():
    regular = simulated(CONFIG, "noisy")
    problems = regular, with_arbitrary_angles(regular)
    assert [quarter_turns(each.model.channels[0].geometry)[0].shape[1] for each in problems] == [4, 1]


def test_a_fresh_process_sees_its_own_memory_and_not_its_parents():
    small, ballast = simulated(CONFIG, "noisy"), np.ones(50_000_000)
    # 40 MB that the solver has no use for.
    padded = copy(small)
    vars(padded)["ballast"] = np.ones(5_000_000)
    row = footprint.in_fresh_process(footprint.one_reconstruction, "proposed", small, loaded_later=padded)
    assert 35 < row["peak_mb"] - row["baseline_mb"] < ballast.nbytes / 2e6


def test_a_version_is_compared_with_one_that_blurs(tmp_path, monkeypatch):
    def timed(folder, source):
        grid, rng = cone.scanner(32)[0], np.random.default_rng(0)
        x, y, z = grid.centres_cm, -grid.centres_cm[:, None], grid.heights_cm[:, None, None]
        basis = sum(
            np.multiply.outer(
                density, sum(((a - b) / c) ** 2 for a, b, c in zip((x, y, z), at, axes, strict=True)) < 1
            )
            for at, axes, density in volume_scan._SHAPES
        )
        basis = basis + rng.normal(0, 0.01, basis.shape)
        basis = ndimage.uniform_filter(basis, 3, axes=(1, 2, 3)) + 0.05 if source else basis
        images = SimpleNamespace(grid=grid, basis=basis, covered=np.ones(32, bool))
        return next(seconds), images

    seconds = iter([(4, 3), (1, 0.5), (3, 2), (2, 0.4), (5, 1), (9, 8)])
    monkeypatch.setattr(earlier, "_REPEATED_PIXELS", 16)

    monkeypatch.setattr(earlier, "_timed", timed)
    row = earlier.compared(tmp_path, 16, tmp_path)
    assert (row["seconds"], row["earlier_seconds"]) == (1, 3)
    assert (row["solver_seconds"], row["earlier_solver_seconds"]) == (0.5, 2)
    assert row["region_error"] < 0.002 and row["earlier_region_error"] == pytest.approx(0.05, abs=0.005)
    assert row["region_change"] == pytest.approx(0.05, abs=0.005)
    assert row["noise"] == pytest.approx(0.02, rel=0.1)
    assert row["edge_ratio"] > 1.5


def test_the_volumes_chords_are_those_of_the_tests():
    beam = cone.scanner(16)[1]
    shapes = [chords.Shape(at, axes, dict(enumerate(density))) for at, axes, density in volume_scan._SHAPES]
    described = {
        "beam": "cone",
        "pitch_cm": beam.pitch_cm,
        "source_to_axis_cm": 30,
        "source_to_detector_cm": 48,
    }
    expected = chords.line_integrals(shapes, described, [40], beam.detectors, beam.rows)
    np.testing.assert_allclose(
        volume_scan._chords(beam, np.radians(40)), [expected[0][0], expected[1][0]], atol=1e-4
    )


@pytest.mark.skipif(not machine.installed_version("mbirjax"), reason="mbirjax is not installed")
def test_the_cone_beam_agrees_with_mbirjax():
    grid, beam = cone.scanner(32)
    volume = cone._two_balls(grid)
    assert cone.relative(Projector(grid, beam)(volume), cone.mbirjax_projection(grid, beam, volume)[1]) < 0.01


@needs_rtk
def test_rtk_sees_our_scanner_and_converges_to_the_truth():
    problem = rtk.shared_problem(CONFIG)
    theirs = rtk.RtkProblem(problem.model, problem.truth)
    ours = np.stack(problem.model(problem.truth), axis=2)
    # The two projectors weight pixels differently, which shows at this size.
    data = np.log(theirs.counts / theirs.counts.max())
    assert np.linalg.norm(data - ours) < 0.08 * np.linalg.norm(ours)
    curve = theirs.solve(rtk.RtkSettings(8, 80), seconds=600, max_steps=400)
    assert curve[-1, 0] == 50
    assert curve[-1, 2] < 0.01


@needs_rtk
def test_we_race_to_the_best_error_of_rtk():
    tables = rtk.measure(CONFIG)
    best = min(row["re_f"] for row in where(tables["rtk_curves"], method="rtk"))
    assert [(row["method"], row["target"]) for row in tables["rtk"]] == [
        (method, best) for method in ("rtk", "raywise", "proposed")
    ]
    assert max(row["seconds"] for row in where(tables["rtk_curves"], method="rtk")) <= 0.2


@needs_rtk
@pytest.mark.parametrize(
    ("changes", "projection", "fdk"),
    [
        ({"offset_cm": 0.1, "row_offset_cm": 0.4, "row_pitch_cm": 0.35}, 1e-4, 2e-3),
        ({"tilt_rad": 0.1, "row_offset_cm": 0.4}, 1e-2, 3e-2),
    ],
    ids=["offsets", "tilt"],
)
def test_the_cone_beam_agrees_with_rtk(changes, projection, fdk):
    grid, beam = cone.scanner(32)
    rows = cone.time_cone(grid, replace(beam, angles_rad=beam.angles_rad + 0.01, **changes), 1e-4)
    differences = {row["kernel"]: row["difference"] for row in rows}
    assert differences["projection"] < projection
    assert differences["fdk"] < fdk


@needs_rtk
def test_a_helix_with_jitter_agrees_with_rtk():
    grid, beam = helix.scanner(32, 3)
    along, up = np.random.default_rng(0).uniform(-0.5, 0.5, (2, beam.shape[0]))
    beam = replace(beam, angles_rad=beam.angles_rad + 0.01, offset_cm=along, row_offset_cm=up)
    assert helix.against_rtk(grid, beam, 1e-4)["difference"] < 1e-4
