# The config is config/config.yaml, then any --configfile and --config. common.smk loads it.


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/physics.smk"
include: "workflow/rules/phantoms.smk"
include: "workflow/rules/simulation.smk"
include: "workflow/rules/reconstruction.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/summaries.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/claims.smk"
include: "workflow/rules/scans.smk"
include: "workflow/rules/benchmark.smk"


rule all:
    """Everything but the benchmark."""
    default_target: True
    input:
        reconstruction_targets(),
        paper_figure_targets(),
        [experiment_figure_targets(name) for name, each in CONFIG.experiments.items() if not each.sweep],
        summary_targets(),
        extra_figure_targets(),
        claim_targets(),
        scan_targets(),
        study_targets(),


rule paper:
    """The paper's three experiments, its eleven figures and its claims."""
    input:
        reconstruction_targets(paper_only=True),
        paper_figure_targets(),
        claim_targets(),


rule studies:
    """The sweeps under `studies` in the config, each with its table and figure."""
    input:
        study_targets(),


rule benchmark:
    """Speed and memory beside other programs. It needs an otherwise idle machine."""
    input:
        benchmark_targets(),


onstart:
    INVOCATION.start(logger)


onerror:
    print(failure_summary(f"{RESULTS}/logs", STARTED), end="", file=sys.stderr)


INVOCATION.shorten_messages()
