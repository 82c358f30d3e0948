from polyray._stages.job import job

with job(snakemake):
    from polyray._stages.channels import make_channels

    make_channels(
        snakemake.output[0], snakemake.input.phantom, snakemake.input.tubes, snakemake.params.settings
    )
