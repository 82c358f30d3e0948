"""The keys of `calibrate`. They stand apart from its code, so that reading a config loads no kernel."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from polyray._common import NonNegative, Number, Positive, Settings
from polyray.operators._internal import ScatterKey


def listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def off_as_none(given: Any) -> Any:
    return None if given is False else given


class KnownRegion(Settings):
    """A disc, a sphere or a mask of one known and uniform composition, clear of any edge."""

    centre_cm: Annotated[list[Number], Field(min_length=2, max_length=3)] | None = Field(
        None,
        description="`[x, y]` or `[x, y, z]` from the axis of rotation: x right, y up, z towards the "
        "later slices.",
    )
    radius_cm: Positive | None = Field(None, description="The radius of the disc or sphere.")
    mask: Any = None  # true inside, in the shape of the images
    density: dict[str, NonNegative] = Field(
        description="The g/cm³ of each basis material there, such as `{water: 1.0}`. Those left out are 0."
    )

    @model_validator(mode="after")
    def _is_matter(self) -> Self:
        if not any(self.density.values()):
            raise ValueError("the region's density is 0, and air says nothing about a spectrum")
        if {self.centre_cm is None, self.radius_cm is None} != {self.mask is not None}:
            raise ValueError("give either centre_cm and radius_cm, or a mask")
        return self


class SpectraOptions(Settings):
    """What the spectra are fitted to: either or both."""

    regions: Annotated[list[KnownRegion], BeforeValidator(listed)] = Field(
        [], description="Regions of the scanned object whose composition is known."
    )
    slabs: Any = None  # rows of (channel, material, thickness in mm, transmission)

    @model_validator(mode="before")
    @classmethod
    def _is_no_flag(cls, given: Any) -> Any:
        if given is True:
            raise ValueError("a scan alone cannot identify its spectra: give `regions`, `slabs` or both")
        return given

    @model_validator(mode="after")
    def _has_a_reference(self) -> Self:
        if not self.regions and self.slabs is None:
            raise ValueError("give `regions`, `slabs` or both")
        return self


class CalibrateOptions(Settings):
    """Each is off unless asked for."""

    geometry: bool | Literal["shared", "per_channel"] = Field(
        False,
        description="The axis' offset, the sense of rotation and a panel's tilt. With `true`, channels share "
        "a fit unless their data disagree; `shared` and `per_channel` decide that for them.",
    )
    gain: bool = Field(False, description="The tube's output from view to view.")
    rings: bool = Field(False, description="Each detector's gain.")
    outliers: bool = Field(False, description="Single wild readings, which are then left out.")
    scatter: ScatterKey = Field(
        None, description="The object's own scatter, by photon transport: `true`, or these keys."
    )
    glare: bool = Field(False, description="The detector's long-range blur: its share and its width.")
    alignment: bool = Field(
        False,
        description="The sample's shift, turn and magnification in each channel, against the first. "
        "Also the steps of a stack, or the feed of a helix.",
    )
    spectra: Annotated[SpectraOptions | None, BeforeValidator(off_as_none)] = None
