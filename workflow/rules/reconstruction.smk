rule reconstruct:
    """One method on one experiment: images, and metrics for every iterate."""
    input:
        data=f"{EXPERIMENT}/data.h5",
        truth=f"{EXPERIMENT}/truth.h5",
        spectra=f"{EXPERIMENT}/spectra.h5",
        attenuation=f"{EXPERIMENT}/attenuation.h5",
        files=lambda wildcards: inputs_of(method_of(wildcards)),
        code=lambda wildcards: sources("make_reconstruction", *method_of(wildcards).code),
    output:
        images=f"{EXPERIMENT}/{{method}}/images.h5",
        metrics=f"{EXPERIMENT}/{{method}}/metrics.csv",
    log:
        f"{RESULTS}/logs/experiments/{{experiment}}/{{method}}.log",
    conda:
        conda_environment
    threads: solver_threads
    resources:
        timed_jobs=lambda wildcards: int(runs_timed_jobs_alone() and is_timed(wildcards)),
        mem_mb=lambda wildcards: SIZES[wildcards.experiment].memory_mb(method_of(wildcards)),
        runtime=lambda wildcards: SIZES[wildcards.experiment].minutes(
            CONFIG.backend, method_of(wildcards), iterations_of(wildcards)
        ),
    params:
        files=lambda wildcards: fingerprint(files_of(method_of(wildcards))),
        settings=lambda wildcards: plain(
            {
                "backend": CONFIG.backend,
                "iterations": iterations_of(wildcards),
                "method": method_of(wildcards).model_copy(update={"label": None}),
            }
        ),
    script:
        "../scripts/reconstruct.py"
