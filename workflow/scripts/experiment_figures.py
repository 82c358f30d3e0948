from pathlib import Path

from polyray._stages.job import job

with job(snakemake):
    from polyray._figures.sets import save_experiment_figures

    save_experiment_figures(Path(snakemake.input.runs[0]).parent, snakemake.params.methods)
