from polyray._stages.job import job

with job(snakemake):
    from polyray._studies.maps import write_maps

    write_maps(snakemake.input.points, **snakemake.output)
