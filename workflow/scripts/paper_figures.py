from pathlib import Path

from polyray._stages.job import job

with job(snakemake):
    from polyray._figures.sets import save_paper_figures

    experiment, out = Path(snakemake.input.spectra).parent, Path(snakemake.output[0]).parent
    save_paper_figures(experiment, snakemake.params.methods, out, spectra=snakemake.params.spectra)
