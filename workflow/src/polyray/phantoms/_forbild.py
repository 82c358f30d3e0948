"""The 2D FORBILD head with its ear, in cm and g/cm³.

The numbers are those of Yu, Noo, Dennerlein, Wunderlich, Lauritsch and Hornegger, Phys Med Biol 57, N237
(2012).
"""

import math

from polyray._common import Floats
from polyray.geometry import ImageGrid
from polyray.phantoms._ellipses import Ellipse, head

_WIDTH_CM = 25.6

_HEAD = (
    Ellipse(0, 0, 9.6, 12, 0, 1.8),
    Ellipse(0, 0, 9, 11.4, 0, -0.75, ((8.8874, 0),)),
    # Soft tissue of low contrast.
    Ellipse(-4.7, 4.3, 1.79989, 1.79989, 0, 0.01),
    Ellipse(4.7, 4.3, 1.79989, 1.79989, 0, 0.01),
    Ellipse(-1.08, -9, 0.4, 0.4, 0, 0.0025),
    Ellipse(1.08, -9, 0.4, 0.4, 0, -0.0025),
    Ellipse(0, -3.6, 1.8, 3.6, 0, -0.005),
    Ellipse(6.39395, -6.39395, 1.2, 0.42, 58.1, 0.005),
    # The sinus and the bones around it.
    Ellipse(0, 8.4, 1.8, 3, 0, -1.05),
    Ellipse(1.9, 5.4, 0.41633, 1.17425, -31.07698, 0.75),
    Ellipse(-1.9, 5.4, 0.41633, 1.17425, 31.07698, 0.75),
    Ellipse(-4.3, 6.8, 1.8, 0.24, -30, 0.75),
    Ellipse(4.3, 6.8, 1.8, 0.24, 30, 0.75),
    Ellipse(0, 3.6, 2, 2, 0, 0.75, ((1.2, 0), (1.2, 180), (0.27884, 90), (0.27884, 270))),
    Ellipse(0, 9.6, 1.8, 3, 0, 1.8, ((0.60687, 90), (0.60687, 270), (0.2, 0), (0.2, 180))),
    # The ridge at the back of the skull.
    Ellipse(0, 0, 9, 11.4, 0, 0.75, ((-2.605, 15), (-2.605, 165), (-10.71177, 90))),
    Ellipse(
        0, -14.294530834372887, 0.443194085308632, 3.892760834372886, 0, 0.75, ((-3.582760834372888, 270),)
    ),
    # The ear's bone.
    Ellipse(9.1, 0, 4.2, 1.8, 0, 0.75, ((-0.2126, 0),)),
)
# The ear's air cells lie on a hexagonal lattice; these are the counts in the rows from its axis outwards.
_CELLS_PER_ROW = (9, 8, 8, 6)
_AIR_CELLS = tuple(
    Ellipse(round(8.8 - 0.2 * (row % 2) - 0.4 * cell, 1), row * 0.2 * math.sqrt(3), 0.15, 0.15, 0, -1.8)
    for row in range(-3, 4)
    for cell in range(_CELLS_PER_ROW[abs(row)])
)


def forbild(grid: ImageGrid | int) -> Floats:
    """Water and bone, (2, rows, columns) in g/cm³, scaled to fill the grid. Its true width is 25.6 cm."""
    return head(_HEAD + _AIR_CELLS, _WIDTH_CM, grid)
