"""The head of Shepp and Logan (1974) with its original densities, on the square [-1, 1]²."""

from polyray._common import Floats
from polyray.geometry import ImageGrid
from polyray.phantoms._ellipses import Ellipse, head

_HEAD = (
    Ellipse(0, 0, 0.69, 0.92, 0, 2),
    Ellipse(0, -0.0184, 0.6624, 0.874, 0, -0.98),
    Ellipse(0.22, 0, 0.11, 0.31, -18, -0.02),
    Ellipse(-0.22, 0, 0.16, 0.41, 18, -0.02),
    Ellipse(0, 0.35, 0.21, 0.25, 0, 0.01),
    Ellipse(0, 0.1, 0.046, 0.046, 0, 0.01),
    Ellipse(0, -0.1, 0.046, 0.046, 0, 0.01),
    Ellipse(-0.08, -0.605, 0.046, 0.023, 0, 0.01),
    Ellipse(0, -0.605, 0.023, 0.023, 0, 0.01),
    Ellipse(0.06, -0.605, 0.023, 0.046, 0, 0.01),
)


def shepp_logan(grid: ImageGrid | int) -> Floats:
    """Water and bone, (2, rows, columns) in g/cm³, scaled to fill the grid."""
    return head(_HEAD, 2.0, grid)
