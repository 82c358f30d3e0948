"""The problems that are timed: the config's experiments, and variations of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray._config import MethodConfig, SpectrumConfig, WorkflowConfig
from polyray.io._internal import Simulation, run
from polyray.operators import ForwardModel
from polyray.scan import Scan
from polyray.solvers import Solution

_IODINE_SHARE = 0.002
_FOUR_BINS = {"kvp": 120, "filters_mm": {"Al": 2.5}, "detector": {"thresholds_kev": [20, 34, 50, 70]}}


@dataclass(frozen=True)
class Problem:
    scan: Scan
    truth: Floats

    @classmethod
    def noiseless(cls, model: ForwardModel, truth: Floats) -> "Problem":
        return cls(Scan(model, model(truth)), truth)

    @property
    def model(self) -> ForwardModel:
        return self.scan.model

    @property
    def size(self) -> dict[str, int]:
        views, detectors = self.model.channels[0].geometry.shape
        return {"pixels": self.model.grid.pixels, "views": views, "detectors": detectors}

    def solve(self, method: MethodConfig, iterations: int, **options: Any) -> Solution:
        """With the benchmark's own iteration limit, whatever the method's."""
        method = method.model_copy(update={"iterations": None})
        return run(self.scan, method, iterations, truth=self.truth, **options)


def simulated(config: WorkflowConfig, experiment: str, pixels: int | None = None, **changes: Any) -> Problem:
    """An experiment on our own kernels, with other values for its image size or some of its keys."""
    changed = {"experiments": {experiment: config.experiments[experiment].model_copy(update=changes)}}
    simulation = Simulation.of(config.model_copy(update=changed), experiment)
    phantom = simulation.phantom.model_copy(update={"pixels": pixels or simulation.phantom.pixels})
    scan, truth = simulation.model_copy(update={"phantom": phantom, "backend": "numba"}).scan()
    return Problem(scan, truth.basis)


def resized(config: WorkflowConfig, experiment: str, size: Mapping[str, Any]) -> Problem:
    """An experiment with regular views, at another `Problem.size`."""
    return simulated(config, experiment, angles_deg=None, channels={}, **size)


def with_arbitrary_angles(problem: Problem) -> Problem:
    """Every view is moved at random by up to half a step, which leaves no symmetry between views."""
    rng, channels = np.random.default_rng(0), []
    for channel in problem.model.channels:
        angles = channel.geometry.angles_rad
        moved = angles + (angles[1] - angles[0]) * rng.uniform(-0.5, 0.5, len(angles))
        channels.append(replace(channel, geometry=replace(channel.geometry, angles_rad=moved)))
    return Problem.noiseless(problem.model.with_channels(channels), problem.truth)


def with_three_materials(config: WorkflowConfig, experiment: str) -> Problem:
    """The experiment's object with iodine added, seen by a photon-counting detector with four bins."""
    config = config.model_copy(update={"spectra": {"bins": SpectrumConfig.model_validate(_FOUR_BINS)}})
    problem = simulated(config, experiment, spectra=["bins"], channels={}, preset="matched", noise=None)
    model, truth = problem.model, problem.truth
    materials = dict(list(model.definitions.items())[:2]) | {"added iodine": "iodine"}
    model = ForwardModel(model.grid, model.channels, materials)
    return Problem.noiseless(model, np.concatenate([truth[:2], _IODINE_SHARE * truth[:1]]))
