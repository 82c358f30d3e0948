"""All checks of the images, and of what they leave of the data."""

from collections.abc import Sequence

from polyray._common import Floats
from polyray.calibration._internal import Judgement
from polyray.checks._causes import cause_warnings
from polyray.checks._densities import Matter, noise_advice, unit_advice, unit_warnings
from polyray.checks._rows import row_warnings
from polyray.geometry._internal import circles
from polyray.scan import Finding, Scan
from polyray.scan._internal import warning
from polyray.solvers import Solution


def check_images(
    scan: Scan,
    solution: Solution,
    whole: tuple[Scan, Floats] | None,
    judgement: Judgement | None,
    earlier: Sequence[Finding],
    *,
    solver: str,
    is_chosen: bool,
) -> list[Finding]:
    """Warnings, then what is worth knowing but no reason for doubt. `is_chosen`: by the user.

    Of a zoom, the `whole` and its images are checked for all but noise.
    """
    findings = [warning("undetermined", message) for message in solution.warnings]
    if solution.status == "diverged":
        message = "The run diverged, so its images are not a valid reconstruction."
        return [warning("diverged", message + " Try the method raywise." * (solver != "raywise")), *findings]
    re_g, own = solution.metrics["re_g"], Matter(solution.basis, scan.model)
    scan, basis = whole or (scan, solution.basis)
    matter = Matter(basis, scan.model) if whole else own
    if solution.status != "limit" or len(re_g) >= 3:
        findings += unit_warnings(matter, scan.model) if not matter.is_empty and re_g[-1] < 0.5 else []
        # A solver that was stopped on its way leaves structure of its own.
        is_at_rest = solution.status != "limit" or (len(re_g) > 10 and re_g[-1] > 0.98 * re_g[-6])
        if judgement and is_at_rest and not matter.is_empty:
            is_else_sound = not any(
                each.level == "warning" or each.code == "narrow-channel" for each in earlier
            )
            findings += cause_warnings(judgement, scan, is_else_sound)
            # Along a helix, a faulty row sees every slice. A coarse whole blurs level faces over many rows.
            if not whole and all(map(circles, scan.geometries.values())):
                findings += row_warnings(judgement.coarse, scan.grid, basis)
    if not matter.is_empty:
        findings += [] if is_chosen or own.is_empty else noise_advice(own)
        findings += unit_advice(matter, scan.model) if solution.status != "limit" else []
    return findings
