include: "functions/summaries.smk"


# A rule for each experiment, because a sweep has a plot for each of its keys.
for summarised, its_runs in RUNS.items():

    rule:
        name:
            f"summary_{summarised}"
        input:
            runs=[run_files(run, CONFIG.experiments[run].methods) for run in its_runs],
            files=inputs_of(*summary_regions(summarised)),
            code=sources("make_summary"),
        output:
            summary_files(summarised),
        log:
            f"{RESULTS}/logs/experiments/{summarised}/summary.csv.log",
        conda:
            conda_environment
        threads: 1
        resources:
            mem_mb=max(SIZES[run].memory_mb() for run in its_runs),
            runtime=10 + len(its_runs) // 10,
        params:
            files=fingerprint(files_of(*summary_regions(summarised))),
            runs=plain([summary_run(run) for run in its_runs]),
            labels=plain(labels_of(its_runs)),
        script:
            "../scripts/summary.py"
