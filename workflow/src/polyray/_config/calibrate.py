"""The keys of `calibrate`, with files in place of arrays."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from polyray._common import NonNegative, Positive
from polyray._config.base import InputFile, Section
from polyray._config.regions import RegionConfig
from polyray.calibration._internal import CalibrateOptions, KnownRegion, SpectraOptions, listed, off_as_none

ScatterShares = Annotated[
    list[Annotated[NonNegative, Field(lt=0.9)]], Field(min_length=1), BeforeValidator(listed)
]


class GlareConfig(Section):
    """The detector's long-range blur."""

    share: Annotated[NonNegative, Field(lt=0.9)] = Field(description="Of the signal, which is spread.")
    width_cm: Positive = Field(description="The Gaussian's σ, on the detector.")


class KnownRegionConfig(KnownRegion, Section):
    """A disc, a sphere or a mask of one known and uniform composition, clear of any edge."""

    mask: RegionConfig | None = Field(
        None, description="In place of those two, an image that marks the region, as under `regions`."
    )


class SpectraCalibrationConfig(SpectraOptions, Section):
    """What the spectra are fitted to: either or both."""

    regions: Annotated[list[KnownRegionConfig], BeforeValidator(listed)] = Field(  # type: ignore[assignment]
        [], description="Regions of the scanned object whose composition is known."
    )
    slabs: InputFile | None = Field(
        None,
        description="A table with the columns `channel`, `material`, `thickness_mm` and `transmission`, "
        "measured on the ray through the axis. Scatter is fitted to it too.",
    )


class CalibrateConfig(CalibrateOptions, Section):
    """Each is off unless asked for."""

    spectra: Annotated[SpectraCalibrationConfig | None, BeforeValidator(off_as_none)] = Field(
        None, description="The spectra, from regions of known composition, slabs or both."
    )

    @property
    def asked(self) -> dict[str, Any]:
        """The arguments of `calibrate`."""
        return self.model_dump(exclude_defaults=True)

    @property
    def is_asked(self) -> bool:
        return bool(self.asked)
