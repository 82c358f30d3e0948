"""The study of choices: the claims on one experiment, judged again in each trial."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray._config import parse_method
from polyray._paper.claims.checks import Evidence
from polyray._paper.claims.dependence import Trial
from polyray._paper.claims.statements import CLAIMS
from polyray._paper.studies.outcome import Outcome
from polyray.io._internal import Images, Run, Simulation, run
from polyray.physics._internal import attenuation_table, monochromatic


def measure(settings: Mapping[str, Any]) -> Outcome:
    experiment = _Experiment(settings)
    pixels, own_pixels = experiment.truth.grid.pixels, settings["own_pixels"]
    size = f"At {pixels}²" + (f", smaller than the experiment's {own_pixels}²" if pixels < own_pixels else "")
    for trial in settings["trials"]:
        for claim in CLAIMS:
            if claim.id in trial["claims"]:
                runs = {method: experiment.run(method, trial) for method in claim.methods}
                finding = claim.check(Evidence(experiment.truth, runs))
                own = trial["configured"]
                text = f"{size}{', as configured' if own else ''}: {finding.text}"
                row = Trial(claim.id, trial["choice"], trial["value"], text, finding.verdict, pixels, own)
                experiment.outcome.rows.append(asdict(row))
    return experiment.outcome


class _Experiment:
    """Runs a method in a trial, unless an earlier trial had the same data and options."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self._runs: dict[str, Run] = {}
        self.outcome = Outcome()
        scan, self._phantom = Simulation(**settings["scan"]).scan()
        self._vmi_kev = np.array(settings["vmi_kev"])
        self._at_vmi = attenuation_table(scan.model.definitions, self._vmi_kev)
        self.truth = self._images(self._phantom.basis)

    def run(self, method: str, trial: Mapping[str, Any]) -> Run:
        settings, truth = self._settings, self.truth
        acquisition = settings["scan"]["acquisition"] | trial.get("acquisition", {})
        noise, options = trial.get("noise", settings["noise"]), dict(settings["methods"])[method]
        options = options | trial["options"] if trial.get("method") == method else options
        if (key := json.dumps([method, acquisition, noise, options], sort_keys=True)) in self._runs:
            return self._runs[key]
        simulation = Simulation(**settings["scan"] | {"acquisition": acquisition, "noise": noise})
        scan, _ = simulation.scan(self._phantom)
        result = run(scan, parse_method(options), settings["iterations"], truth=truth.basis)
        varied = {name: "" if trial["configured"] else trial[name] for name in ("choice", "value")}
        labels = {"experiment": settings["experiment"], "pixels": truth.grid.pixels, **varied}
        self.outcome.add_curve(labels | {"method": method}, result.metrics)
        images = replace(self._images(result.basis), status=result.status)
        return self._runs.setdefault(key, Run(method, images, result.metrics))

    def _images(self, basis: Floats) -> Images:
        phantom, vmi = self._phantom, monochromatic(basis, self._at_vmi)
        return Images(basis, phantom.materials, phantom.grid, self._vmi_kev, vmi)
