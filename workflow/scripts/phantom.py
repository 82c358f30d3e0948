from polyray._stages.job import job

with job(snakemake):
    from polyray._stages.phantom import make_phantom

    make_phantom(snakemake.output[0], snakemake.params.settings)
