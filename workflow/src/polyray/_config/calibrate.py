"""What to measure from a scan's own data, and correct."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from polyray._common import NonNegative
from polyray._config.base import InputFile, Name, Section
from polyray._config.regions import BallConfig


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _off_as_none(given: Any) -> Any:
    return None if given is False else given


ScatterShares = Annotated[
    list[Annotated[NonNegative, Field(lt=0.9)]], Field(min_length=1), BeforeValidator(_listed)
]


class KnownRegionConfig(BallConfig):
    """A disc or a sphere of one known composition, clear of any edge."""

    density: dict[Name, NonNegative] = Field(
        description="The g/cm³ of each basis material there, such as `{water: 1.0}`. Those left out are 0."
    )

    @model_validator(mode="after")
    def _is_matter(self) -> Self:
        if not any(self.density.values()):
            raise ValueError("the region's density is 0, and air says nothing about a spectrum")
        return self


class SpectraCalibrationConfig(Section):
    """What the spectra are fitted to: either or both."""

    regions: Annotated[list[KnownRegionConfig], BeforeValidator(_listed)] = Field(
        [], description="Regions of the scanned object whose composition is known."
    )
    slabs: InputFile | None = Field(
        None,
        description="A table with the columns `channel`, `material`, `thickness_mm` and `transmission`, "
        "measured on the ray through the axis. Scatter is fitted to it too.",
    )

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


class CalibrateConfig(Section):
    """Each is off unless asked for."""

    geometry: bool | Literal["shared", "per_channel"] = Field(
        False,
        description="The axis' offset, the sense of rotation and a panel's tilt. With `true`, channels share "
        "a fit unless their data disagree; `shared` and `per_channel` decide that for them.",
    )
    gain: bool = Field(False, description="The tube's output from view to view.")
    rings: bool = Field(False, description="Each detector's gain.")
    outliers: bool = Field(False, description="Single wild readings, which are then left out.")
    spectra: Annotated[SpectraCalibrationConfig | None, BeforeValidator(_off_as_none)] = Field(
        None, description="The spectra, from regions of known composition, slabs or both."
    )

    @property
    def is_asked(self) -> bool:
        return any(value for _, value in self)
