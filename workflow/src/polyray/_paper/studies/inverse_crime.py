"""Data from detectors of finite width and an object with detail smaller than a pixel."""

from collections.abc import Mapping
from typing import Any

from polyray._config import parse_method
from polyray._paper.studies.outcome import Outcome
from polyray.geometry import ImageGrid
from polyray.io._internal import Phantom, Simulation, build_phantom, run
from polyray.operators import ForwardModel
from polyray.operators._internal import AstraProjector
from polyray.scan import Scan
from polyray.solvers._internal import norm


def measure(settings: Mapping[str, Any]) -> Outcome:
    scan, factor = Simulation(**settings["scan"]), settings["refinement"]
    pixels = settings["scan"]["phantom"]["pixels"]
    fine = build_phantom(scan.phantom.model_copy(update={"pixels": pixels * factor}))
    truth = fine.basis.reshape(-1, pixels, factor, pixels, factor).mean(axis=(2, 4))
    model = scan.model(ImageGrid(pixels, fine.grid.width_cm))
    own = Scan(model, model(truth))
    data = strip_data(model, fine) if settings["projector"] == "strip" else own
    gaps = (theirs - ours for theirs, ours in zip(data.data, own.data, strict=True))
    mismatch = norm(*gaps) / norm(*data.data)

    outcome = Outcome()
    for name, options in settings["methods"]:
        method, limit = parse_method(options), settings["iterations"]
        result = run(data, method, limit, truth=truth)
        outcome.add_run({"projector": settings["projector"], "refinement": factor, "method": name}, result)
        outcome.rows[-1]["re_g_of_truth"] = mismatch
    return outcome


def strip_data(model: ForwardModel, fine: Phantom) -> Scan:
    """Line integrals averaged over each detector's width, on the phantom's own grid."""
    paths = [AstraProjector(fine.grid, each.geometry, kind="strip")(fine.basis) for each in model.channels]
    return Scan(model, model.transmit(paths))
