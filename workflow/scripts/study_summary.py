from polyray._stages.job import job

with job(snakemake):
    from polyray._studies.summary import write_summary

    write_summary(snakemake.wildcards.study, snakemake.input.points, **snakemake.output)
