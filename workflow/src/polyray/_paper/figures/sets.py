"""The figures that one job of the workflow draws, from result folders to files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from polyray._config import FiguresConfig
from polyray._paper.contents import FIGURES, SPECTRA_FIGURE, figure_name
from polyray._paper.figures.curves import Plot, curves_figure, times_differ_widely
from polyray._paper.figures.methods import run_label
from polyray._paper.figures.panels import differences_figure, images_figure
from polyray._paper.figures.spectra import spectra_figure
from polyray._paper.figures.style import save
from polyray.io._internal import Images, Run, read_channels, read_images, read_run

_AGGREGATION_LABELS = {"proposed": "Mean", "proposed-median": "Median", "proposed-l2mean": "L₂ mean"}
_PANELS = {"images": images_figure, "differences": differences_figure}
_CURVES = {
    "errors_by_iteration": ("iteration", ("re_f", "re_g")),
    "errors_by_time": ("seconds", ("re_f", "re_g")),
    "steps": ("iteration", ("delta_f", "delta_g")),
}


def _read(experiment: Path, methods: Sequence[str], labels: Any) -> tuple[Images, list[Run]]:
    """The config's `labels` come with the figure's job, so that a new label reconstructs nothing."""
    runs = [replace(read_run(experiment / each), label=(labels or {}).get(each)) for each in methods]
    return read_images(experiment / "truth.h5"), runs


def _plots(kind: str, runs: Sequence[Run]) -> list[Plot]:
    x, metrics = _CURVES[kind]
    return [Plot(runs, x, y, log_x=x == "seconds" and times_differ_widely(runs)) for y in metrics]


def save_experiment_figures(
    experiment: Path | str, methods: Sequence[str], figures: Any = None, labels: Any = None
) -> None:
    """Write convergence, images and differences into an experiment's folder, as `figures` has them."""
    experiment, view = Path(experiment), FiguresConfig.model_validate(figures or {})
    truth, runs = _read(experiment, methods, labels)
    rows = [_plots(kind, runs) for kind in _CURVES]
    save(curves_figure(rows), experiment / "figures" / "convergence")
    for kind, draw in _PANELS.items():
        save(draw(truth, runs, view), experiment / "figures" / kind)


def save_paper_figures(
    experiment: Path | str,
    methods: Sequence[str],
    out: Path | str,
    *,
    spectra: bool,
    figures: Any = None,
    labels: Any = None,
) -> None:
    """Write the paper's figures of the experiment that the folder is named after, and Figure 1 if asked."""
    experiment, out = Path(experiment), Path(out)
    if spectra:
        save(spectra_figure(read_channels(experiment / "spectra.h5")), out / SPECTRA_FIGURE)
    if not methods:
        return
    truth, runs = _read(experiment, methods, labels)
    names = _AGGREGATION_LABELS if experiment.name == "aggregation" else {}
    names = {"nkm": "Tuned NKM"} if "nkm-plain" in methods else names
    runs = [replace(run, label=run_label(run, names.get(run.method))) for run in runs]
    view = FiguresConfig.model_validate(figures or {})
    for number, kind in FIGURES[experiment.name].items():
        figure = _PANELS[kind](truth, runs, view) if kind in _PANELS else curves_figure([_plots(kind, runs)])
        save(figure, out / figure_name(experiment.name, number))


def save_comparison(
    experiments: Path | str, methods: Mapping[str, Sequence[str]], path: Path | str, labels: Any = None
) -> None:
    """Write image errors against iteration and time, with a row for each experiment in `methods`."""
    rows = []
    for name, listed in methods.items():
        _, runs = _read(Path(experiments) / name, listed, labels)
        by_time = Plot(runs, "seconds", "re_f", name, log_x=times_differ_widely(runs))
        rows.append([Plot(runs, "iteration", "re_f", name), by_time])
    save(curves_figure(rows), path)
