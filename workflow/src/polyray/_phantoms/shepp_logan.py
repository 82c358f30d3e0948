"""The head of Shepp and Logan (1974) with its original densities, on the square [-1, 1]²."""

from polyray._config.phantom import PhantomConfig
from polyray._geometry import ImageGrid
from polyray._phantoms.ellipses import Ellipse, split_head, summed_density
from polyray._phantoms.source import DRAWN_WIDTH_CM, Source, drawn_pixels
from polyray._types import Floats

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


def _render(config: PhantomConfig, pixels: int) -> tuple[Floats, float]:
    return split_head(summed_density(_HEAD, ImageGrid(pixels, 2.0)), config), DRAWN_WIDTH_CM


SOURCE = Source(drawn_pixels, _render)
