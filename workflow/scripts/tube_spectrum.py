from polyray._stages.job import job

with job(snakemake):
    from polyray._stages.tube import make_source

    make_source(snakemake.output[0], snakemake.params.settings)
