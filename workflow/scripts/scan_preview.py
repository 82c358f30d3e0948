from polyray._snakemake import job

with job(snakemake):
    from polyray._snakemake import read_metrics, save_preview, stored_images

    save_preview(
        snakemake.output[0], stored_images(snakemake.input.images), read_metrics(snakemake.input.metrics)
    )
