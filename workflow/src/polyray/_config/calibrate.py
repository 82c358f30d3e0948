"""The keys of `calibrate`, with files in place of arrays."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from polyray._common import NonNegative, Positive
from polyray._config.base import InputFile, Section
from polyray.calibration._internal import CalibrateOptions, SpectraOptions, listed, off_as_none

ScatterShares = Annotated[
    list[Annotated[NonNegative, Field(lt=0.9)]], Field(min_length=1), BeforeValidator(listed)
]


class GlareConfig(Section):
    """The detector's long-range blur."""

    share: Annotated[NonNegative, Field(lt=0.9)] = Field(description="Of the signal, which is spread.")
    width_cm: Positive = Field(description="The Gaussian's σ, on the detector.")


class SpectraCalibrationConfig(SpectraOptions, Section):
    """What the spectra are fitted to: either or both."""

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
