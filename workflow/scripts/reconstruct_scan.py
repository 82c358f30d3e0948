from pathlib import Path

from polyray._stages.job import job

with job(snakemake):
    from polyray._scans.description import describe
    from polyray._scans.reconstruct import reconstruct_scan
    from polyray._scans.result import write_result

    scan = describe(snakemake.params.description, **snakemake.params.overrides)
    write_result(
        Path(snakemake.output.images).parent, reconstruct_scan(scan, print), scan.export, preview=False
    )
