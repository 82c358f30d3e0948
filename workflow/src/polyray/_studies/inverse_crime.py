"""Data from detectors of finite width and an object with detail smaller than a pixel."""

from collections.abc import Mapping
from typing import Any

from polyray._config.method import parse_method
from polyray._geometry import ImageGrid
from polyray._model import ForwardModel
from polyray._phantoms.build import Phantom, build_phantom
from polyray._problem import Measurements, Scanner
from polyray._projectors.astra_backend import AstraProjector
from polyray._residual import norm
from polyray._runner import run
from polyray._studies.outcome import Outcome
from polyray._studies.scan import SimulatedScan


def measure(settings: Mapping[str, Any]) -> Outcome:
    scan, factor = SimulatedScan(**settings["scan"]), settings["refinement"]
    pixels = settings["scan"]["phantom"]["pixels"]
    fine = build_phantom(scan.phantom.model_copy(update={"pixels": pixels * factor}))
    truth = fine.basis.reshape(-1, pixels, factor, pixels, factor).mean(axis=(2, 4))
    scanner = scan.scanner(ImageGrid(pixels, fine.grid.width_cm))
    own = scan.data(scanner, truth)
    data = strip_data(scanner, fine) if settings["projector"] == "strip" else own
    gaps = (theirs - ours for theirs, ours in zip(data.log_transmission, own.log_transmission, strict=True))
    mismatch = norm(*gaps) / norm(*data.log_transmission)

    outcome = Outcome()
    for name, options in settings["methods"]:
        method, limit = parse_method(options), settings["iterations"]
        result = run(scanner, data, method, limit, truth=truth, backend=scan.backend)
        outcome.add_run({"projector": settings["projector"], "refinement": factor, "method": name}, result)
        outcome.rows[-1]["re_g_of_truth"] = mismatch
    return outcome


def strip_data(scanner: Scanner, fine: Phantom) -> Measurements:
    """Line integrals averaged over each detector's width, on the phantom's own grid."""
    paths = [AstraProjector(fine.grid, each.geometry, kind="strip")(fine.basis) for each in scanner.channels]
    return Measurements(tuple(ForwardModel(scanner).transmit(paths)))
