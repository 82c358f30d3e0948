"""Each method on each of a few noiseless scans: the studies of ray dependence, sampling and options."""

from collections.abc import Mapping
from typing import Any

from polyray._config.method import parse_method
from polyray._phantoms.build import build_phantom
from polyray._runner import run
from polyray._studies.outcome import Outcome
from polyray._studies.scan import SimulatedScan


def measure(settings: Mapping[str, Any]) -> Outcome:
    phantom, outcome = build_phantom(SimulatedScan(**settings["scan"]).phantom), Outcome()
    for case in settings["cases"]:
        scan = SimulatedScan(**case["scan"])
        scanner = scan.scanner(phantom.grid)
        data = scan.data(scanner, phantom.basis)
        for name, options in settings["methods"]:
            method, limit = parse_method(options), settings["iterations"]
            result = run(scanner, data, method, limit, truth=phantom.basis, backend=scan.backend)
            outcome.add_run({**dict(case["labels"]), "method": name}, result)
    return outcome
