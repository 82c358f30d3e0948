from pathlib import Path

from polyray._snakemake import job

with job(snakemake):
    from polyray._snakemake import save_paper_figures

    experiment, out = Path(snakemake.input.spectra).parent, Path(snakemake.output[0]).parent
    params = snakemake.params
    save_paper_figures(
        experiment, params.methods, out, spectra=params.spectra, figures=params.figures, labels=params.labels
    )
