"""Each method on each of a few noiseless scans: the studies of ray dependence, sampling and options."""

from collections.abc import Mapping
from typing import Any

from polyray._config import parse_method
from polyray._paper.studies.outcome import Outcome
from polyray._paper.studies.scan import SimulatedScan
from polyray.io._internal import build_phantom, run


def measure(settings: Mapping[str, Any]) -> Outcome:
    phantom, outcome = build_phantom(SimulatedScan(**settings["scan"]).phantom), Outcome()
    for case in settings["cases"]:
        scan = SimulatedScan(**case["scan"])
        model = scan.model(phantom.grid)
        data = scan.data(model, phantom.basis)
        for name, options in settings["methods"]:
            method, limit = parse_method(options), settings["iterations"]
            result = run(model, data, method, limit, truth=phantom.basis)
            outcome.add_run({**dict(case["labels"]), "method": name}, result)
    return outcome
