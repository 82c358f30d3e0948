"""What every source of phantoms provides."""

from collections.abc import Callable
from dataclasses import dataclass

from polyray._config.phantom import PhantomConfig
from polyray._types import Floats

DRAWN_PIXELS = 128
DRAWN_WIDTH_CM = 25.6


@dataclass(frozen=True)
class Source:
    """`own_pixels` reads headers at most. `render` gives (materials, pixels, pixels) and its width in cm."""

    own_pixels: Callable[[PhantomConfig], int]
    render: Callable[[PhantomConfig, int], tuple[Floats, float]]


def drawn_pixels(_: PhantomConfig) -> int:
    return DRAWN_PIXELS
