"""Which methods and figures belong to the paper's experiments. The workflow imports this: keep it light."""

from collections.abc import Sequence

_RACE = ("proposed", "ncpd", "nkm-plain", "nkm")
METHODS = {
    "noiseless": _RACE,
    "noisy": _RACE,
    "noisy-strong": _RACE,  # the other reading of the paper's noise level
    "aggregation": ("proposed", "proposed-median", "proposed-l2mean"),
}

SPECTRA_FIGURE = "fig01_spectra"
# Each figure's number in the paper, and its kind.
FIGURES = {
    "noiseless": {2: "errors_by_iteration", 3: "errors_by_time", 4: "images"},
    "noisy": {5: "errors_by_iteration", 6: "errors_by_time", 7: "steps", 8: "images", 9: "differences"},
    "aggregation": {10: "errors_by_iteration", 11: "images"},
}


def paper_methods(experiment: str, listed: Sequence[str]) -> list[str]:
    """Those of an experiment's methods that the paper has, in the paper's order."""
    return [method for method in METHODS.get(experiment, ()) if method in listed]


def figure_name(experiment: str, number: int) -> str:
    return f"fig{number:02d}_{experiment}_{FIGURES[experiment][number]}"
