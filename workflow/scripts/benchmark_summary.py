from pathlib import Path

from polyray._stages.job import job

with job(snakemake):
    from polyray._benchmark.summary import write_summary

    write_summary(Path(snakemake.output.markdown).parent, snakemake.params.parts, snakemake.params.departures)
