from importlib import import_module

from polyray._stages.job import job

with job(snakemake):
    from polyray._benchmark.parts import run_part

    part = import_module(f"polyray._benchmark.{snakemake.params.part}")
    run_part(part.measure, snakemake.params.settings, dict(snakemake.output.items()))
