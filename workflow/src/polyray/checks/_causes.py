"""Faults that the data show beyond doubt, and that move the densities by enough to matter."""

from collections.abc import Iterator

import numpy as np

from polyray._common import Floats
from polyray.calibration._internal import (
    GLARE,
    LEVEL,
    SHARE,
    SPECTRUM,
    TURN,
    Z_95,
    Judgement,
    X,
    alignment_text,
    alignment_values,
    significance,
)
from polyray.checks._residuals import channel_fits
from polyray.scan import Finding, Scan
from polyray.scan._internal import warning

# In standard deviations; and as a share of the object's usual density, in all but a fiftieth of it.
_CERTAIN, _MATTERS, _MOST_OF_IT = 5.0, 0.03, 0.98
# In pixels of the coarse plane. A shell that they do not resolve feigns a smaller move.
_VISIBLE = 1 / 3


def cause_warnings(judgement: Judgement, scan: Scan, is_else_sound: bool) -> Iterator[Finding]:
    known, slopes, names = judgement.known, judgement.slopes_in_matter(), list(scan.geometries)
    if not slopes.size:
        return
    added, least = known.added(known.mean), _MATTERS * judgement.usual_density

    def size(errors: Floats) -> float:
        return float(np.quantile(np.abs(errors), _MOST_OF_IT, axis=-1).max())

    def effect(*causes: str) -> float:
        """0 unless it is certain, and matters."""
        own = known.of(*causes)
        found = size(np.tensordot(known.mean * own, slopes, 1))
        return found if own.any() and found > least and significance(known, own) > _CERTAIN else 0.0

    def told(code: str, error: float, what: str, advice: str, **values: object) -> Finding:
        return warning(
            code, f"{what} That moves densities by up to {error:.2g} g/cm³. {advice}", error=error, **values
        )

    grid = judgement.coarse.grid
    turns_cm = np.abs(added[:, TURN:SPECTRUM]).sum(axis=1) * grid.width_cm / 2
    moves_cm = np.linalg.norm(added[:, X:TURN], axis=1) + turns_cm
    index = int(moves_cm.argmax())
    if moves_cm[index] > _VISIBLE * grid.pixel_cm and (error := effect("alignment")):
        values = alignment_values(added[index], len(scan.grid.shape))
        moved = f"the sample in '{names[index]}' {alignment_text(values)}"
        what = f"The channels do not line up: against '{names[0]}', {moved}."
        yield told("misaligned", error, what, "Use `calibrate: {alignment: true}`.", **values)
    if error := effect("level"):
        level = float(np.exp(added[index := int(np.abs(added[:, LEVEL]).argmax()), LEVEL]))
        what = (
            f"Its level is {abs(100 * level - 100):.2g} % {'above' if level > 1 else 'below'} its flat field."
        )
        yield told("level", error, what, "Use `calibrate: {gain: true}`.", level=level).about(names[index])
    if error := effect("glare", "constant scatter"):
        share = float((added[:, GLARE] + added[:, SHARE]).max())
        what = f"About {100 * share:.2g} % of the signal is spread over the detector, by glare or scatter."
        advice = "Use `calibrate: {glare: true}`, and for a wide beam `scatter: true`."
        yield told("glare", error, what, advice, share=share)
    # Spectra that were fitted may differ from the likeliest on purpose, to make up for another fault.
    # And any other fault of the description may pass for theirs.
    poor = [fit for fit in channel_fits(judgement, names) if fit.is_poor]
    if poor and is_else_sound and not known.references and (error := effect("spectra")):
        advice = "Check the filters and the detector, or fit them with `calibrate: {spectra: ...}`."
        yield told("spectra", error, "The stated spectra fit the data poorly.", advice)

    misfit = max(
        size(Z_95 * np.sqrt(np.mean(each.around.in_matter(each.misfit) ** 2, axis=0)))
        for each in judgement.planes.values()
        if each.around.matter.any()
    )
    poor = [fit for fit in poor if fit.unexplained > np.hypot(fit.structure_noise, fit.unavoidable)]
    if misfit > least and poor:
        worst = max(poor, key=lambda fit: fit.unexplained)
        what = (
            f"The images fit the data poorly: a smoothed residual of {worst.unexplained:.2g} in "
            f"'{worst.name}' is not explained by noise, pixels, spectra, glare, level or alignment."
        )
        advice = "Check the angles, the lengths and the flat field, and that `materials` names any metal."
        yield told("poor-fit", misfit, what, advice)
