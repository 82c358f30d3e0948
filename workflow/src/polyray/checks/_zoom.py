"""What is said of an image that does not hold the object."""

from polyray.geometry import ImageGrid
from polyray.scan import Finding


def zoom_notes(grid: ImageGrid, whole: ImageGrid | None) -> list[Finding]:
    if whole is None:
        return []
    how = f"is a zoom, inside a whole of {whole.width_cm:.3g} cm with pixels of {whole.pixel_cm:.2g} cm."
    message = f"The image {how}"
    if not any(grid.centre_cm):
        message = (
            f"The object reaches beyond the image, which is {grid.width_cm:g} cm wide, so the image {how} "
            "If it should hold the object, check width_cm, and that pitch_cm is in cm."
        )
    return [
        Finding("zoom", "note", message, {"whole_width_cm": whole.width_cm, "whole_pixel_cm": whole.pixel_cm})
    ]
