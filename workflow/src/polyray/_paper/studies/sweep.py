"""Each method on each of a few noiseless scans: all studies that sweep an experiment's keys."""

from collections.abc import Mapping
from typing import Any

from polyray._config import parse_method
from polyray._paper.studies.outcome import Outcome
from polyray.io._internal import Simulation, build_phantom, misfit_of_truth, run


def measure(settings: Mapping[str, Any]) -> Outcome:
    phantom, outcome = build_phantom(Simulation(**settings["scan"]).phantom), Outcome()
    for case in settings["cases"]:
        simulation = Simulation(**case["scan"])
        scan, truth = simulation.scan(phantom)
        for name, options in settings["methods"]:
            result = run(scan, parse_method(options), settings["iterations"], truth=truth.basis)
            outcome.add_run({**dict(case["labels"]), "method": name}, result)
            if simulation.acquisition.data:
                outcome.rows[-1]["re_g_of_truth"] = misfit_of_truth(scan, truth)
    return outcome
