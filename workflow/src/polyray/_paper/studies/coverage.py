"""The paper's experiments with wrong spectra: how far regions are off, and whether the intervals hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polyray._common import InputError
from polyray._paper.studies.outcome import Outcome
from polyray._paper.studies.wrong_spectra import members
from polyray._reconstruction import reconstruct
from polyray.calibration import calibrate
from polyray.geometry._internal import ball_mask
from polyray.io._internal import Phantom, Simulation, build_phantom

_RADIUS = 0.05  # of a region, in image widths


def measure(settings: Mapping[str, Any]) -> Outcome:
    simulation, ((method, options),) = Simulation(**settings["scan"]), settings["methods"]
    phantom = build_phantom(simulation.phantom)
    regions, outcome = _regions(phantom), Outcome()
    means = {
        name: phantom.basis[:, ball_mask(phantom.grid, **disc)].mean(1) for name, disc in regions.items()
    }
    truths = {name: dict(zip(phantom.materials, each.tolist(), strict=True)) for name, each in means.items()}
    known = regions.pop("known") | {"density": {name: max(x, 0) for name, x in truths["known"].items()}}
    for member, errors in enumerate(members(simulation, settings)):
        # Each member has its own noise. Only that takes the seed, so the true spectra stay the same.
        noise = simulation.noise and simulation.noise.model_copy(update={"seed": member})
        scan, _ = simulation.changed(spectrum_errors=errors).model_copy(update={"noise": noise}).scan(phantom)
        for reference in ("none", "region"):
            given = scan if reference == "none" else calibrate(scan, spectra={"regions": [known]}).apply(scan)
            result = reconstruct(given, method=options, iterations=settings["iterations"], regions=regions)
            labels = {"experiment": settings["experiment"], "reference": reference, "member": member}
            outcome.add_curve(labels | {"method": method}, result.metrics)
            for row in result.regions:
                if (truth := truths[row["region"]].get(row["map"].removeprefix("basis_"))) is not None:
                    read = {key: row[key] for key in ("region", "map", "mean", "low", "high")}
                    held = row["low"] is not None and bool(row["low"] <= truth <= row["high"])
                    outcome.rows.append(
                        labels | read | {"truth": truth, "held": held, "status": result.status}
                    )
    return outcome


def _regions(phantom: Phantom) -> dict[str, dict[str, Any]]:
    """Discs in the body: the two most uniform, and the one with most of the last material."""
    from scipy.ndimage import gaussian_filter, minimum_filter

    grid, basis = phantom.grid, phantom.basis
    radius, density = max(_RADIUS * grid.pixels, 1), basis.sum(axis=0)
    mean, square = (gaussian_filter(each, (0, radius / 1.5, radius / 1.5)) for each in (basis, basis**2))
    uniformity = (mean**2 - square).sum(axis=0)
    is_free = minimum_filter(density > density.max() / 5, 2 * int(radius) + 1, mode="constant")
    is_inside = np.abs(grid.centres_cm) < grid.width_cm / 2 - radius * grid.pixel_cm
    is_free &= is_inside & is_inside[:, None]
    regions = {}
    for name, score in (("known", uniformity), ("dense", mean[-1]), ("soft", uniformity)):
        if not is_free.any():
            raise InputError("studies.coverage: the phantom has no room for three regions")
        row, column = np.unravel_index(np.where(is_free, score, -np.inf).argmax(), score.shape)
        centre_cm = [float(grid.centres_cm[column]), -float(grid.centres_cm[row])]
        regions[name] = {"centre_cm": centre_cm, "radius_cm": radius * grid.pixel_cm}
        is_free &= np.hypot(*(np.indices(score.shape) - np.reshape([row, column], (2, 1, 1)))) > 3 * radius
    return regions
