include: "functions/figures.smk"


rule experiment_figures:
    """Convergence curves, image panels and difference maps for all of an experiment's methods."""
    input:
        runs=lambda wildcards: run_files(wildcards.experiment, experiment_of(wildcards).methods),
        code=sources("save_experiment_figures"),
    output:
        [
            file
            for kind in EXPERIMENT_FIGURES
            for file in figure_files(
                f"{EXPERIMENT}/figures/{kind}", kind, "Experiments", kind, subcategory="{experiment}"
            )
        ],
    log:
        f"{RESULTS}/logs/experiments/{{experiment}}/figures.log",
    conda:
        conda_environment
    threads: 1
    resources:
        mem_mb=lambda wildcards: figure_memory_mb(wildcards.experiment, experiment_of(wildcards).methods),
        runtime=10,
    params:
        methods=lambda wildcards: list(experiment_of(wildcards).methods),
        figures=lambda wildcards: plain(experiment_of(wildcards).figures),
        labels=lambda wildcards: labels_of([wildcards.experiment]),
    script:
        "../scripts/experiment_figures.py"


# A rule for each, because their outputs differ, and so that one failing experiment spares the others' figures.
for paper_experiment in filter(paper_figure_files, PAPER_RUNS):

    rule:
        name:
            f"paper_figures_{paper_experiment}"
        input:
            runs=run_files(paper_experiment, PAPER_RUNS[paper_experiment]),
            spectra=f"{RESULTS}/experiments/{paper_experiment}/spectra.h5",
            code=sources("save_paper_figures"),
        output:
            paper_figure_files(paper_experiment),
        log:
            f"{RESULTS}/logs/figures/{paper_experiment}.log",
        conda:
            conda_environment
        threads: 1
        resources:
            mem_mb=figure_memory_mb(paper_experiment, PAPER_RUNS[paper_experiment]),
            runtime=10,
        params:
            methods=PAPER_RUNS[paper_experiment],
            spectra=draws_spectra(paper_experiment),
            figures=plain(CONFIG.experiments[paper_experiment].figures),
            labels=labels_of([paper_experiment]),
        script:
            "../scripts/paper_figures.py"


if RAYWISE_RUNS:

    rule raywise_figure:
        """`raywise` beside the paper's methods."""
        input:
            runs=[run_files(experiment, methods) for experiment, methods in RAYWISE_RUNS.items()],
            code=sources("save_comparison"),
        output:
            figure_files(
                f"{RESULTS}/figures/raywise_comparison",
                "raywise_comparison",
                "Beyond the paper",
                "raywise beside the paper's methods",
            ),
        log:
            f"{RESULTS}/logs/figures/raywise_comparison.log",
        conda:
            conda_environment
        threads: 1
        resources:
            mem_mb=max(figure_memory_mb(*entry) for entry in RAYWISE_RUNS.items()),
            runtime=10,
        params:
            methods=RAYWISE_RUNS,
            labels=labels_of(RAYWISE_RUNS),
        script:
            "../scripts/raywise_figure.py"
