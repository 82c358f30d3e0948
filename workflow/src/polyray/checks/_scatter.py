"""Scatter that a cone beam probably holds, and that nothing has taken off."""

import numpy as np

from polyray.calibration._internal import unknown_scatter
from polyray.scan import Finding, Scan
from polyray.scan._internal import warning

# Of the object's attenuation.
_MATTERS = 0.02


def scatter_warnings(scan: Scan) -> list[Finding]:
    rough = unknown_scatter(scan)
    if rough is None or not rough.relative_error > _MATTERS:
        return []
    names, sizes = scan.model.materials, np.quantile(np.abs(rough.errors), [0.5, 0.99], axis=1)
    typical, most = (dict(zip(names, each.tolist(), strict=True)) for each in sizes)
    errors = "; ".join(
        f"{name} by {typical[name]:.2g} g/cm³, in places by {most[name]:.2g}" for name in names
    )
    share = float(np.mean([field.shares.mean() for field in rough.fields]))
    is_seen = rough.air.level > 0 or rough.air.shape > 0
    message = (
        f"Scatter from the object is estimated at {100 * share:.2g} % of the air signal, "
        f"{'and the air beside the object shows it' if is_seen else 'though the air cannot confirm it'}. "
        f"Expect the images to be off: {errors}. `calibrate: {{scatter: true}}` corrects it. If the data "
        "hold none, give a channel `scatter: 0`."
    )
    return [warning("scatter", message, share=share, typical=typical, most=most, seen_in_air=is_seen)]
