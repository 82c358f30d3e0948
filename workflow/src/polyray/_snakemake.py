"""All that the workflow's rules and scripts may import.

Folders written by `polyray init` depend on these names and their signatures, so none may be removed. Each
loads on first use, so that a job starts quickly and sets its thread limits before any kernel is imported.
"""

from importlib import import_module
from typing import Any

_NAMES = {
    "polyray._common.errors": "InputError",
    "polyray._config.layers": "layered_config",
    "polyray._config.method": "SOLVERS solver_module",
    "polyray._config.sweep": "value_text",
    "polyray._paper.claims.documents": "write_claims",
    "polyray._paper.claims.settings": "departures",
    "polyray._paper.contents": "FIGURES METHODS SPECTRA_FIGURE figure_name paper_methods",
    "polyray._paper.figures.sets": "save_comparison save_experiment_figures save_paper_figures",
    "polyray._paper.studies.claims": "read_trials write_theory_claims",
    "polyray._paper.studies.maps": "write_maps",
    "polyray._paper.studies.outcome": "run_point",
    "polyray._paper.studies.points": "study_points",
    "polyray._paper.studies.summary": "write_summary",
    "polyray._reconstruction.run": "reconstruct_scan",
    "polyray._reconstruction.saving": "write_result",
    "polyray._reconstruction.jobs": "write_calibration write_slab",
    "polyray._report.page": "save_report",
    "polyray._report.preview": "save_preview",
    "polyray._workflow.attenuation": "make_attenuation",
    "polyray._workflow.channels": "make_channels",
    "polyray._workflow.failures": "failure_summary",
    "polyray._workflow.fingerprint": "fingerprint",
    "polyray._workflow.invocation": "Invocation shorten_console stop_polling",
    "polyray._workflow.job": "job",
    "polyray._workflow.phantom": "make_phantom",
    "polyray._workflow.provenance": "Provenance software_versions",
    "polyray._workflow.reconstruct": "make_reconstruction",
    "polyray._workflow.scans": "scan_jobs",
    "polyray._workflow.simulate": "make_data",
    "polyray._workflow.sources": "sources",
    "polyray._workflow.summary": "make_summary",
    "polyray._workflow.tube": "make_source",
    "polyray.io._formats.results": "read_images stored_images",
    "polyray.io._formats.runs": "read_metrics",
    "polyray.io._scans.description": "describe",
    "polyray.io._sizes": "experiment_sizes file_memory_mb phantom_memory_mb",
    "polyray_benchmark.machine": "installed_version",
    "polyray_benchmark.parts": "part_module run_named_part",
    "polyray_benchmark.summary": "write_benchmark_summary",
}
HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(HOMES[name]), name)
