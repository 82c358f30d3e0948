"""Each method on each of a few noiseless scans: the studies of ray dependence, sampling and options."""

from collections.abc import Mapping
from typing import Any

from polyray._config import parse_method
from polyray._paper.studies.outcome import Outcome
from polyray.io._internal import Simulation, build_phantom, run


def measure(settings: Mapping[str, Any]) -> Outcome:
    phantom, outcome = build_phantom(Simulation(**settings["scan"]).phantom), Outcome()
    for case in settings["cases"]:
        scan, _ = Simulation(**case["scan"]).scan(phantom)
        for name, options in settings["methods"]:
            method, limit = parse_method(options), settings["iterations"]
            result = run(scan, method, limit, truth=phantom.basis)
            outcome.add_run({**dict(case["labels"]), "method": name}, result)
    return outcome
