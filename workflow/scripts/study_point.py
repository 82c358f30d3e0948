from polyray._stages.job import job

with job(snakemake):
    from polyray._studies.outcome import run_point

    run_point(snakemake.output[0], snakemake.params.module, snakemake.params.settings)
