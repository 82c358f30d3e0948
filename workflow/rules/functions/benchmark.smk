from dataclasses import replace
from functools import partial

from polyray._snakemake import METHODS, SOLVERS, departures, installed_version, part_module

BENCHMARK = f"{RESULTS}/benchmark"
# Each part is a module of the benchmark, with the tables that it writes.
BENCHMARK_TABLES = {
    "kernels": ["kernels", "limits"],
    "solvers": ["solvers", "solver_curves", "strong_noise"],
    "scaling": ["scaling", "repeated"],
    "rtk": ["rtk", "rtk_curves", "rtk_trials"],
    "gridding": ["gridding"],
    "cone": ["cone"],
    "helix": ["helix", "turns"],
    "volumes": ["volumes"],
    "earlier": ["earlier"],
    "laboratory": ["laboratory"],
    "commands": ["commands"],
}
# What each part depends on: experiments, keys of `benchmark`, and solvers.
BENCHMARK_NEEDS = {
    "kernels": (["noiseless", "noisy", "aggregation"], ["kernel_seconds"], ["proposed", "nkm"]),
    "solvers": (["noiseless", "noisy-strong"], ["solver_seconds"], list(SOLVERS)),
    "scaling": (["noisy"], ["reconstructions"], ["proposed", "raywise"]),
    "rtk": (["noiseless"], ["solver_seconds", "rtk_seconds", "rtk_trial_seconds"], ["proposed", "raywise"]),
    "gridding": (["noiseless", "noisy", "aggregation"], ["kernel_seconds"], []),
    "cone": (["noisy"], ["kernel_seconds"], []),
    "helix": (["noisy"], ["kernel_seconds"], ["raywise"]),
    "volumes": (["noisy"], [], ["raywise-tv"]),
    "earlier": (["noisy"], ["earlier_source"], ["raywise-tv"]),
    "laboratory": ([], ["laboratory"], ["raywise-tv"]),
    "commands": ([], [], ["raywise-tv"]),
}
PEERS = {"rtk": ["itk-rtk"], "cone": ["itk-rtk", "mbirjax"], "helix": ["itk-rtk"]}
PARTS_THAT_RUN_POLYRAY = ("volumes", "earlier", "laboratory", "commands")


def benchmark_targets():
    return [f"{BENCHMARK}/benchmark.md"]


def benchmark_settings(part):
    """The config, narrowed to what this part reads."""
    wanted, keys, _ = BENCHMARK_NEEDS[part]
    experiments = {name: CONFIG.experiments[name] for name in wanted if name in CONFIG.experiments}
    return {
        "benchmark": CONFIG.benchmark.model_dump(mode="json", include=set(keys)),
        "experiments": {
            name: entry.model_dump(mode="json", exclude={"methods", "vmi_kev"})
            for name, entry in experiments.items()
        },
        "phantoms": {entry.phantom: CONFIG.phantoms[entry.phantom] for entry in experiments.values()},
        "spectra": {key: value for name in experiments for key, value in CONFIG.spectra_of(name).items()},
        "materials": {key: value for name in experiments for key, value in CONFIG.materials_of(name).items()},
    }


def benchmark_sections(part):
    settings = benchmark_settings(part)
    return [entry for key in ("phantoms", "spectra", "materials") for entry in settings[key].values()]


def benchmark_inputs(part, wildcards):
    solvers = BENCHMARK_NEEDS[part][2]
    modules = ["run_named_part", part_module(part), *map(solver_module, solvers)]
    modules += ["reconstruct_scan"] * (part in PARTS_THAT_RUN_POLYRAY)
    return [*inputs_of(*benchmark_sections(part)), *sources(*modules)]


def benchmark_threads(wildcards):
    """All cores, even if `timed_threads` lets reconstructions run side by side."""
    return timed_threads() if on_cluster() else workflow.cores


def benchmark_memory_mb(part):
    """A part holds all its experiments. `scaling` has ten times the rays, in two processes; the peers are large."""
    if part == "laboratory" and CONFIG.benchmark.laboratory:
        return 14000
    sizes = [SIZES[name] for name in BENCHMARK_NEEDS[part][0] if name in SIZES]
    if part == "scaling":
        sizes = [replace(size, pixels=int(3.2 * size.pixels), rays=10 * size.rays) for size in sizes]
    method = CONFIG.method("raywise")
    needs = [size.memory_mb(method) + (size.memory_mb() if part == "scaling" else 0) for size in sizes]
    return max(sum(needs), 6000 if part in (*PEERS, "volumes", "earlier") else 600)


def benchmark_minutes():
    budget = CONFIG.benchmark
    seconds = 200 * budget.kernel_seconds + 20 * budget.solver_seconds + budget.reconstructions
    seconds += 4 * 3600 * budget.laboratory
    return 20 + int(seconds + 25 * budget.rtk_trial_seconds + budget.rtk_seconds) // 60
