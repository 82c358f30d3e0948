from polyray._snakemake import FIGURES, SPECTRA_FIGURE, figure_name, paper_methods

EXPERIMENT_FIGURES = ("convergence", "images", "differences")
# The paper's experiments that the config still has, each with those of the paper's methods that it lists.
PAPER_RUNS = {
    name: paper_methods(name, CONFIG.experiments[name].methods)
    for name in FIGURES
    if name in CONFIG.experiments
}
RAYWISE_RUNS = {
    name: [*methods, "raywise"]
    for name, methods in PAPER_RUNS.items()
    if "raywise" in CONFIG.experiments[name].methods
}


def run_files(experiment, methods):
    folder = f"{RESULTS}/experiments/{experiment}"
    runs = [f"{folder}/{method}/{file}" for method in methods for file in ("images.h5", "metrics.csv")]
    return [f"{folder}/truth.h5", *runs]


def labels_of(experiments):
    pairs = ((method, name) for name in experiments for method in CONFIG.experiments[name].methods)
    return plain({method: label for method, name in pairs if (label := CONFIG.method(method, name).label)})


def figure_files(stem, caption, category, label, **grouping):
    """A figure's PDF and PNG. The report shows the PNG."""
    caption = f"../report/{caption}.rst"
    return [f"{stem}.pdf", report(f"{stem}.png", caption, category, labels={"figure": label}, **grouping)]


def draws_spectra(experiment):
    return experiment == next(iter(PAPER_RUNS))


def paper_figure_files(experiment):
    figures = [(SPECTRA_FIGURE, "spectra", "01: ray-dependent spectra")] if draws_spectra(experiment) else []
    if PAPER_RUNS[experiment]:
        for number, kind in FIGURES[experiment].items():
            label = f"{number:02d}: {experiment}, {kind.replace('_', ' ')}"
            figures.append((figure_name(experiment, number), kind, label))
    return [
        file
        for name, kind, label in figures
        for file in figure_files(f"{RESULTS}/figures/{name}", kind, "The paper's figures", label)
    ]


def paper_figure_targets():
    return [str(file) for experiment in PAPER_RUNS for file in paper_figure_files(experiment)]


def experiment_figure_targets(experiment):
    folder = f"{RESULTS}/experiments/{experiment}/figures"
    return [f"{folder}/{kind}.{suffix}" for kind in EXPERIMENT_FIGURES for suffix in ("pdf", "png")]


def extra_figure_targets():
    return [f"{RESULTS}/figures/raywise_comparison.{suffix}" for suffix in ("pdf", "png") if RAYWISE_RUNS]


def figure_memory_mb(experiment, methods):
    """Every image is held as read, as a difference, clipped, and in matplotlib; each also takes 3 MB of the page."""
    pixels, rows = SIZES[experiment].pixels, len(methods) + 1
    planes = len(CONFIG.materials_of(experiment)) + 2 * len(CONFIG.experiments[experiment].vmi_kev)
    return int(400 + rows * planes * (3 + 32e-6 * pixels**2) + 100e-6 * pixels**2)
