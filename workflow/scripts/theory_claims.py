from polyray._stages.job import job

with job(snakemake):
    from polyray._studies.claims import write_theory_claims

    write_theory_claims(snakemake.output[0], snakemake.input.point[0])
