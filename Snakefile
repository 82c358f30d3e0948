# The config is config/config.yaml, then any --configfile and --config. common.smk loads it.


include: "workflow/rules/common.smk"
include: "workflow/rules/physics.smk"
include: "workflow/rules/phantoms.smk"
include: "workflow/rules/simulation.smk"
include: "workflow/rules/reconstruction.smk"


rule all:
    """Everything but the benchmark."""
    default_target: True
    input:
        reconstruction_targets(),


rule paper:
    """The paper's three experiments, its eleven figures and its claims."""
    input:
        reconstruction_targets(paper_only=True),
