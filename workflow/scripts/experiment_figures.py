from pathlib import Path

from polyray._snakemake import job

with job(snakemake):
    from polyray._snakemake import save_experiment_figures

    params = snakemake.params
    save_experiment_figures(
        Path(snakemake.input.runs[0]).parent, params.methods, params.figures, params.labels
    )
