"""`snakemake benchmark`: our kernels and solvers beside ASTRA, RTK and the limits of the machine."""
