from pathlib import Path

from polyray._snakemake import job

with job(snakemake):
    from polyray._snakemake import make_summary

    make_summary(Path(snakemake.output[0]).parent, snakemake.params.runs, snakemake.params.labels)
