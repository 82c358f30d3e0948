"""What `polyray plan` reads of a scan's description. Other keys may be missing or unfinished."""

from typing import Annotated, Any

from pydantic import Field, ValidationInfo

from polyray._common import Number, Positive
from polyray._config.base import (
    Name,
    Pixels,
    Section,
)
from polyray._config.layer_materials import scan_with_layers
from polyray._config.physics import MaterialConfig, SpectrumConfig
from polyray._config.scan_data import Index


class _Part(Section):
    @classmethod
    def _prepared(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        return {key: value for key, value in scan_with_layers(given).items() if key in cls.model_fields}


class _Image(_Part):
    pixels: Pixels = 256
    width_cm: Positive | None = None


class _Data(_Part):
    flat: Any = None
    dark: Any = None


class _Rays(_Part):
    angles_deg: Any = None
    pitch_cm: Positive | None = None
    row_pitch_cm: Positive | None = None
    source_to_axis_cm: Positive | None = None
    source_to_detector_cm: Positive | None = None


class PlannedChannel(_Part):
    spectrum: SpectrumConfig
    bin: Index | None = None
    data: _Data = _Data()
    geometry: _Rays = _Rays()


class PlanConfig(_Part):
    materials: Annotated[dict[Name, MaterialConfig], Field(min_length=1)]
    channels: Annotated[dict[Name, PlannedChannel], Field(min_length=1)]
    image: _Image = _Image()


class PlanOptions(Section):
    """The command's options. Those left out come from the description."""

    size_cm: Annotated[Number, Field(ge=1e-3, le=200)] | None = None
    material: str | None = None
    density: Annotated[Number, Field(ge=1e-3, le=25)] | None = None
    region_cm: Positive | None = None
    photons: Annotated[Number, Field(ge=1, le=1e15)] | None = None
    views: Annotated[int, Field(ge=1)] | None = None
    dose_mgy: Annotated[Number, Field(ge=1e-6, le=1e9)] | None = None
