"""A small sweep through the workflow's stages."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import yaml
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from polyray._config.workflow import WorkflowConfig
from polyray._paper.studies.sweep_figure import sweep_figure
from polyray._report.paper_tables import latex, markdown
from polyray._snakemake import (
    make_attenuation,
    make_channels,
    make_data,
    make_phantom,
    make_reconstruction,
    make_source,
    make_summary,
    read_images,
    read_metrics,
    value_text,
)
from polyray._workflow.summary import _mean_and_deviation
from polyray.io._experiments.simulation import Simulation
from polyray.io._methods import run
from polyray.solvers._quality import image_quality
from small_studies import DISC, plain
from workflow_project import Project

SWEEP = {
    "phantom": "disc",
    "methods": ["raywise", "wild"],
    "iterations": 4,
    "vmi_kev": 60,
    "data": {"refinement": 3},
    "spectrum_errors": {"kvp": {"high": 3}, "bowtie": 0.2},
    "regions": {"middle": {"centre_cm": [0, 0], "radius_cm": 1.5}},
    "sweep": {"noise.photons": [1e3, 1e5], "seed": [0, 1]},
}
CONFIG = {
    "phantoms": {"disc": DISC},
    "methods": {"wild": {"solver": "proposed", "constants": [500, 0]}},
    "experiments": {"dose": SWEEP},
}
AWKWARD = r"[a] *b* \input{x} $c_d^e% #&~ <i>|-- α₂ é Ж 日"


def staged(folder, config, name):
    experiment, phantom = config.experiments[name], folder / "phantom.h5"
    files = {key: folder / f"{key}.h5" for key in ("spectra", "attenuation", "data", "truth")}
    make_phantom(phantom, plain(config.phantoms[experiment.phantom]))
    for tube, spectrum in config.spectra_of(name).items():
        make_source(folder / tube, plain(spectrum))
    rays = plain({"acquisition": experiment.acquisition, "spectra": config.spectra_of(name)})
    make_channels(files["spectra"], phantom, [folder / tube for tube in experiment.spectra], rays)
    tables = plain({"materials": config.materials_of(name), "vmi_kev": experiment.vmi_kev})
    make_attenuation(files["attenuation"], files["spectra"], tables)
    noise = {"backend": "numba", "noise": experiment.noise, "noise_seed": experiment.noise_seed}
    make_data(**files, phantom=phantom, settings=plain(noise))
    for method in experiment.methods:
        settings = plain({"backend": "numba", "method": config.method(method), "iterations": 4})
        outputs = {"images": folder / method / "images.h5", "metrics": folder / method / "metrics.csv"}
        make_reconstruction(**files, **outputs, settings=settings)
    swept = [(key, value_text(value)) for key, (value,) in experiment.sweep.items()]
    regions = plain(list(experiment.regions.items()))
    return {"folder": folder, "swept": swept, "methods": experiment.methods, "regions": regions}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    root, config = tmp_path_factory.mktemp("sweep"), WorkflowConfig(**CONFIG)
    runs = [staged(root / name, config, name) for name in config.runs["dose"]]
    make_summary(root / "dose", runs, {"raywise": "Ours_1"})
    odd = [runs[0] | {"swept": [("option", value)]} for value in ("=1+1", "-2.5", "-A1")]
    make_summary(root / "odd", odd, {})
    return root / "dose", config, pd.read_csv(root / "dose/summary.csv")


def test_the_stages_give_what_one_process_gives(swept):
    folder, config, _ = swept
    scan, truth = Simulation.of(config, "dose/noise.photons~1000/seed~1").scan()
    expected = run(scan, config.method("raywise"), 4, truth=truth.basis).metrics["re_f"]
    found = read_metrics(folder / "noise.photons~1000/seed~1/raywise/metrics.csv")["re_f"]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_scores_follow_their_definitions(swept):
    folder, _, rows = swept
    assert list(rows)[:7] == ["noise.photons", "seed", "method", "image", "rmse", "psnr", "ssim"]
    assert len(rows) == 4 * 2 * 4
    row = rows.set_index(list(rows)[:4]).loc[1000, 1, "raywise", "basis_bone"]
    image, truth = (
        read_images(folder / "noise.photons~1000/seed~1" / name).basis[1]
        for name in ("raywise/images.h5", "truth.h5")
    )
    x = (np.arange(12) - 5.5) * 10 / 12
    errors = (image - truth)[np.hypot(x, x[:, None]) <= 1.5]
    expected = {
        "rmse": np.linalg.norm(image - truth) / 12,
        "psnr": peak_signal_noise_ratio(truth, image, data_range=np.ptp(truth)),
        "ssim": structural_similarity(truth, image, data_range=np.ptp(truth)),
        "bias_middle": errors.mean(),
        "noise_middle": errors.std(),
    }
    assert dict(row[list(expected)]) == pytest.approx(expected)


def test_tables_and_plots_average_over_seeds_and_count_divergence(swept):
    folder, _, rows = swept
    water = rows.query("image == 'basis_water' and method == 'raywise'").groupby("noise.photons")["rmse"]
    text = (folder / "summary.md").read_text(encoding="utf-8")
    shown = re.search(r"\| 1000 \| Ours\\_1 \| (\S+) ± (\S+) \|", text).groups()
    expected = water.mean()[1000], water.std()[1000]
    assert tuple(map(float, shown)) == pytest.approx(expected, abs=0.005 * expected[0])
    assert "| 1000 | wild | n/a | n/a | n/a | 2 of 2 |" in text
    figure = sweep_figure(rows.astype({"noise.photons": str}), "noise.photons", [], {"raywise": "Ours"})
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), water.mean().reset_index())
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*water.min(), *water.max()}


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([10, 11, 12], "11.0 ± 1.0"),
        ([10.78, 10.8, 10.82], "10.80 ± 0.02"),
        ([0.01861, 0.01862, 0.01863], "0.01862 ± 0.00001"),
        ([2.0, 2.0], "2.00 ± 0.00"),
        ([2.0], "2.00"),
    ],
)
def test_a_small_deviation_is_not_rounded_away(values, shown):
    assert _mean_and_deviation(pd.Series(values)) == shown


def test_images_without_a_range_or_a_full_window():
    thin = np.random.default_rng(0).random((4, 9, 9))
    assert image_quality(thin, thin) == {"rmse": 0, "psnr": np.inf, "ssim": pytest.approx(1)}
    assert np.isnan([image_quality(thin, 0 * thin)[name] for name in ("psnr", "ssim")]).all()


def test_swept_values_are_no_formulas(swept):
    assert list(pd.read_csv(swept[0] / "../odd/summary.csv")["option"].unique()) == ["'=1+1", "-2.5", "'-A1"]


def test_names_stay_text_in_markdown():
    from markdown_it import MarkdownIt

    tokens = MarkdownIt("js-default").parse(markdown("", {AWKWARD: [["a", "b"], [AWKWARD, "1"]]}))
    texts = [[(part.type, part.content) for part in token.children] for token in tokens if token.children]
    assert texts.count([("text", AWKWARD)]) == 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("main", ["table", "paper"])
def test_the_table_compiles_alone_and_in_a_paper(tmp_path, main):
    (tmp_path / "table.tex").write_text(latex("±", {AWKWARD: [["a", "b"], *[[AWKWARD, "1"]] * 90]}))
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    done = subprocess.run(["pdflatex", "-halt-on-error", main], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-800:]
    assert b"(2 pages" in done.stdout


def test_each_run_is_planned_and_the_unswept_experiment_is_not(tmp_path):
    project = Project(tmp_path / "project")
    (project.folder / "config/config.yaml").write_text(yaml.safe_dump(CONFIG))
    output = project.snakemake("--cores", "2", "--summary")
    assert output.count("/images.h5\t") == 4 * 2
    assert "results/experiments/dose/figures/sweep_noise.photons_rmse.png" in output
    assert "results/experiments/dose/data.h5" not in output
