"""What is said of an image that does not hold the object."""

from polyray.geometry import ImageGrid
from polyray.scan import Finding, Scan

# A zoom that nobody asked for, and that is this many times narrower than the whole, may be a slip of units.
_SUSPECT = 5


def zoom_findings(scan: Scan, whole: ImageGrid | None) -> list[Finding]:
    if whole is None:
        return []
    grid, values = scan.grid, {"whole_width_cm": whole.width_cm, "whole_pixel_cm": whole.pixel_cm}
    zoom = f"a zoom, inside a whole of {whole.width_cm:.3g} cm with pixels of {whole.pixel_cm:.2g} cm."
    if scan.statement.gives_centre():
        return [Finding("zoom", "note", f"The image is solved as {zoom}", values)]
    message = (
        f"The object reaches beyond the image, which is {grid.width_cm:g} cm wide. So it is solved as {zoom} "
        "Check width_cm, and that pitch_cm is in cm; if a zoom is meant, say so with `centre_cm: [0, 0]`."
    )
    return [
        Finding("zoom", "warning" if whole.width_cm > _SUSPECT * grid.width_cm else "note", message, values)
    ]
