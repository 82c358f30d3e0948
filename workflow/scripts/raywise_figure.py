from pathlib import Path

from polyray._snakemake import job

with job(snakemake):
    from polyray._snakemake import save_comparison

    experiments = Path(snakemake.input.runs[0]).parents[1]
    path = Path(snakemake.output[0]).with_suffix("")
    save_comparison(experiments, snakemake.params.methods, path, snakemake.params.labels)
