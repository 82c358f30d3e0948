"""What an experiment's image panels show."""

from typing import Annotated

from pydantic import AfterValidator, Field

from polyray._common import Number, Positive
from polyray._config.base import Section


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] >= limits[1]:
        raise ValueError("write a window as [low, high], with low below high")
    return limits


def _apart(ends: tuple[object, object]) -> tuple[object, object]:
    if ends[0] == ends[1]:
        raise ValueError("the line's two ends must differ")
    return ends


_Pair = tuple[Number, Number]
_Window = Annotated[_Pair, AfterValidator(_rising)]


class ZoomConfig(Section):
    """One more column, with a square of one image enlarged. Of a volume, it shows the middle slice."""

    image: str = Field(description="Named as in `windows`.")
    centre_cm: _Pair = Field((0.0, 0.0), description="The square's centre, as [x, y].")
    width_cm: Positive = Field(description="The square's side.")
    window: _Window | None = Field(None, description="[low, high]. By default the whole image's.")


class FiguresConfig(Section):
    """What an experiment's image panels show. A change redraws the figures, and reconstructs nothing.

    A setting that does not fit the images is left out, with a note under them.
    """

    windows: dict[str, _Window] = Field(
        {},
        description="[low, high] of the grey scale, for images named as in exports: `basis_water`, "
        "`vmi_60kev`. By default from 0 to a little above the truth's brightest values.",
    )
    difference_windows: dict[str, _Window] = Field({}, description="The same for the difference maps.")
    zoom: ZoomConfig | None = Field(None, description="An enlarged detail beside the images.")
    profile_cm: Annotated[tuple[_Pair, _Pair], AfterValidator(_apart)] | None = Field(
        None, description="[[x, y], [x, y]]: the ends of a line, whose values are plotted under the images."
    )
