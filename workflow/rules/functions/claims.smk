from polyray._snakemake import METHODS, departures, paper_methods

CLAIM_RUNS = {
    name: paper_methods(name, CONFIG.experiments[name].methods)
    for name in METHODS
    if name in CONFIG.experiments
}


def choice_files(wildcards):
    """The study of choices. `paper` does not start it, but keeps it once it has run."""
    files, targets = point_files("choices"), INVOCATION.targets
    asked_for = any(
        each in ("all", "studies") or each.startswith(f"{STUDIES}/choices") for each in targets or ()
    )
    # A job on a cluster does not know the targets, and finds its inputs made.
    optional = targets is None or ("paper" in targets and not asked_for)
    return [] if optional and not all(Path(file).exists() for file in files) else files


def claim_targets():
    return [f"{RESULTS}/claims.{suffix}" for suffix in ("md", "csv", "html")]
