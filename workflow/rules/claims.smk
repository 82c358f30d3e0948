include: "functions/claims.smk"


rule claims:
    """The paper's claims beside what this run measured."""
    input:
        runs=[run_files(experiment, methods) for experiment, methods in CLAIM_RUNS.items()],
        data=[f"{RESULTS}/experiments/{experiment}/data.h5" for experiment in CLAIM_RUNS],
        # CSV files whose rows are appended.
        further_rows=theory_claim_files(),
        choices=choice_files,
        code=sources("write_claims", "read_trials"),
    output:
        markdown=f"{RESULTS}/claims.md",
        json=f"{RESULTS}/claims.json",
        csv=report(f"{RESULTS}/claims.csv", "../report/claims.rst", "Claims", labels={"claims": "as CSV"}),
        html=report(
            f"{RESULTS}/claims.html", "../report/claims.rst", "Claims", labels={"claims": "as a table"}
        ),
    log:
        f"{RESULTS}/logs/claims.log",
    conda:
        conda_environment
    threads: 1
    resources:
        mem_mb=max((figure_memory_mb(*entry) for entry in CLAIM_RUNS.items()), default=300),
        runtime=5,
    params:
        methods=CLAIM_RUNS,
        departures={experiment: departures(CONFIG, experiment) for experiment in CLAIM_RUNS},
    script:
        "../scripts/claims.py"
