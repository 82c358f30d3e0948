from polyray._stages.job import job

with job(snakemake):
    from polyray._figures.preview import save_preview
    from polyray._io.results import read_images
    from polyray._io.runs import read_metrics

    save_preview(
        snakemake.output[0], read_images(snakemake.input.images), read_metrics(snakemake.input.metrics)
    )
