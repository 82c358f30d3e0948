from polyray._stages.job import job

with job(snakemake):
    from polyray._stages.attenuation import make_attenuation

    make_attenuation(snakemake.output[0], snakemake.input.spectra, snakemake.params.settings)
