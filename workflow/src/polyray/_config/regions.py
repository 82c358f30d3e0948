"""Regions of a scan's images."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from polyray._common import Count, Number, Positive
from polyray._config.base import (
    Abbreviated,
    InputFile,
)

Centre = Annotated[list[Number], Field(min_length=2, max_length=3)]
_CENTRE = "`[x, y]` or `[x, y, z]` from the axis of rotation: x right, y up, z towards the later slices."


def _readable(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= 80):
        raise ValueError(f"a region's name needs 1 to 80 printable characters, unlike {name!r}")
    return name


RegionName = Annotated[str, AfterValidator(_readable)]


class RegionConfig(Abbreviated):
    """A disc, a sphere, or a part of a label image. A bare path means `file`."""

    centre_cm: Centre | None = Field(None, description=_CENTRE)
    radius_cm: Positive | None = Field(None, description="The radius of the disc or sphere.")
    file: InputFile | None = Field(
        None, description="Whole numbers in the shape of the images, 0 outside: NIfTI or any array file."
    )
    key: str | None = Field(None, description="The array to use, if `file` holds several.")
    label: Count | None = Field(
        None, description="The region's number in `file`. By default, each number but 0 is a region."
    )

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given != {"centre_cm", "radius_cm"} and not {"file"} <= given <= {"file", "key", "label"}:
            raise ValueError("give either centre_cm and radius_cm, or the file of a label image")
        return self
