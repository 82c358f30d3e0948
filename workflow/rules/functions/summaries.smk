from polyray._snakemake import value_text

RUNS = CONFIG.runs


def summary_files(name):
    folder, grouping = f"{RESULTS}/experiments/{name}", {"subcategory": name}
    table = report(
        f"{folder}/summary.csv",
        "../report/summary.rst",
        "Experiments",
        labels={"figure": "summary"},
        **grouping,
    )
    files = [table, f"{folder}/summary.md", f"{folder}/summary.tex"]
    for key in CONFIG.experiments[name].sweep:
        files += figure_files(f"{folder}/figures/sweep_{key}_rmse", "sweep", "Experiments", key, **grouping)
    return files


def summary_targets():
    return [str(file) for name in RUNS for file in summary_files(name)]


def summary_regions(name):
    return [region for run in RUNS[name] for region in CONFIG.experiments[run].regions.values()]


def summary_run(run):
    """In lists, whose order `plain` keeps."""
    experiment = CONFIG.experiments[run]
    return {
        "folder": f"{RESULTS}/experiments/{run}",
        "swept": [(key, value_text(value)) for key, (value,) in experiment.sweep.items()],
        "methods": experiment.methods,
        "regions": list(experiment.regions.items()),
    }
