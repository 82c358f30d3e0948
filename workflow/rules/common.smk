import re
import sys
import time
from pathlib import Path

from snakemake.utils import min_version

min_version("9.0")

try:
    from polyray._snakemake import InputError
except ModuleNotFoundError:
    sys.exit(
        "polyray is not installed beside this Snakemake. Activate its environment, or use `make results`."
    )

from polyray._snakemake import (
    Invocation,
    Provenance,
    experiment_sizes,
    failure_summary,
    file_memory_mb,
    fingerprint,
    layered_config,
    paper_methods,
    phantom_memory_mb,
    solver_module,
    sources,
)

CLUSTER_THREADS = 8
STARTED = time.time()
INVOCATION = Invocation(workflow)


def config_layers():
    """Snakemake's `configfile:` is not used: it fails on Windows encodings and lets duplicate keys pass."""
    main = Path("config/config.yaml")
    return INVOCATION.config_layers(main if main.exists() else Path(workflow.basedir) / main, config)


def checked(read, *arguments):
    """A mistake in the config ends the run here, before any job and without a traceback."""
    try:
        return read(*arguments)
    except InputError as error:
        sys.exit(f"Error in the config. {error}")


CONFIG = checked(layered_config, *config_layers())
SIZES = checked(experiment_sizes, CONFIG)
RESULTS = CONFIG.results
EXPERIMENT = f"{RESULTS}/experiments/{{experiment}}"
config["provenance"] = Provenance(CONFIG)
INVOCATION.limit("timed_jobs", 1)
INVOCATION.default_to_all_cores()


def plain(value):
    """Plain data with sorted keys, the only kind of `params` whose changes Snakemake tracks reliably."""
    if hasattr(value, "model_dump"):
        return plain(value.model_dump(mode="json"))
    if isinstance(value, dict):
        return {key: plain(value[key]) for key in sorted(value)}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def files_of(*sections):
    return sorted({str(path) for section in sections for path in section.files()})


def inputs_of(*sections):
    """Without paths that Snakemake would take for patterns. A `fingerprint` in `params` tracks those too."""
    return [path for path in files_of(*sections) if "{" not in path]


def one_of(names):
    """A wildcard constraint that admits these names alone."""
    return "|".join(map(re.escape, names)) or "(?!)"


def conda_environment(wildcards):
    """Only with `--sdm conda`: otherwise Snakemake still calls conda after each job, and fails without it."""
    return "../../envs/rules.yaml" if INVOCATION.uses_conda else None


def on_cluster():
    """Not known until the Snakefile has been read."""
    return INVOCATION.on_cluster


def runs_timed_jobs_alone():
    return not (CONFIG.timed_threads or on_cluster())


def timed_threads(wildcards=None):
    """All cores, so that a job whose time is a result runs alone."""
    return CONFIG.timed_threads or (CLUSTER_THREADS if on_cluster() else workflow.cores)


def solver_threads(wildcards):
    """NKM can use only one core. The others may serve jobs that are not timed."""
    spare = runs_timed_jobs_alone() and method_of(wildcards).solver == "nkm"
    return timed_threads() if is_timed(wildcards) and not spare else 1


def is_timed(wildcards):
    return experiment_of(wildcards).timed is not False


def experiment_of(wildcards):
    return CONFIG.experiments[wildcards.experiment]


def method_of(wildcards):
    return CONFIG.method(wildcards.method, wildcards.experiment)


def iterations_of(wildcards):
    return method_of(wildcards).iterations or experiment_of(wildcards).iterations


def phantom_file(wildcards):
    return f"{RESULTS}/phantoms/{experiment_of(wildcards).phantom}.h5"


def reconstruction_targets(paper_only=False):
    return [
        f"{RESULTS}/experiments/{name}/{method}/{file}"
        for name, experiment in CONFIG.experiments.items()
        if paper_only or not experiment.sweep
        for method in (paper_methods(name, experiment.methods) if paper_only else experiment.methods)
        for file in ("images.h5", "metrics.csv")
    ]


wildcard_constraints:
    experiment=one_of(CONFIG.experiments),
    method=one_of(CONFIG.method_names),
    phantom=one_of(CONFIG.phantoms),
    spectrum=one_of(CONFIG.spectra),
