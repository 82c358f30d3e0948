from pathlib import Path

from polyray._snakemake import job

with job(snakemake):
    from polyray._snakemake import read_trials, software_versions, write_claims

    results, params = Path(snakemake.output.csv).parent, snakemake.params
    trials, versions = read_trials(snakemake.input.choices), software_versions()
    write_claims(results, params.methods, params.departures, snakemake.input.further_rows, trials, versions)
