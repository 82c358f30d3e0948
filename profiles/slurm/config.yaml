# snakemake --profile profiles/slurm, with the `slurm` extra installed.
executor: slurm
jobs: 50
latency-wait: 60

default-resources:
  # Only timed jobs have several threads. They get a node to themselves, so that their times compare.
  slurm_extra: "'--exclusive' if threads > 1 else ''"
  # slurm_account: your-account
  # slurm_partition: your-partition
