"""A scan's image grid, and its channels."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from polyray._common import Count, Positive
from polyray._config.base import MAX_PIXELS, InputFile, Pixels, Section
from polyray._config.calibrate import GlareConfig, ScatterShares
from polyray._config.geometry import GeometryConfig
from polyray._config.physics import SpectrumConfig
from polyray._config.regions import Centre
from polyray._config.scan_data import DataConfig, Index


class ImageConfig(Section):
    """The square image or its stack of slices."""

    pixels: Pixels = Field(description="Pixels along each side.")
    width_cm: Positive = Field(
        description="Length of each side. An image that does not hold the object is a zoom."
    )
    centre_cm: Centre | None = Field(
        None,
        description="The image's middle: `[x, y]` from the axis of rotation, with x right and y up, or for a "
        "volume `[x, y, z]`. By default 0.",
    )
    slices: Annotated[Count, Field(ge=1, le=MAX_PIXELS)] | None = Field(
        None,
        description="Cone: slices of cubic voxels. By default, as many as the detector covers; with "
        "`centre_cm`, no more than `pixels`.",
    )


class ChannelConfig(Section):
    """What was measured with one spectrum."""

    data: DataConfig = Field(description="The readings.")
    spectrum: SpectrumConfig = Field(
        description="The tube or a spectrum file, and the detector. With thresholds, each bin is a channel."
    )
    geometry: GeometryConfig = Field(description="The rays.")
    bin: Index | None = Field(
        None, description="Use only this energy bin of a spectrum with thresholds, counted from 0."
    )
    scatter: ScatterShares = Field(
        [0.0],
        description="A share of the air signal that reaches every ray, whatever the object. Giving it, even "
        "as 0, turns the warning of scatter off. A number, or a list with one per energy bin.",
    )
    glare: GlareConfig | None = Field(
        None, description="The detector's long-range blur, as far as it is known."
    )
    corrections: InputFile | None = Field(
        None,
        description="The gains, outliers and scatter that `calibrate` found, as its calibrated description "
        "names them. With other readings they are measured anew.",
    )

    @model_validator(mode="before")
    @classmethod
    def _with_default_axes(cls, given: Any) -> Any:
        data, geometry = (given.get(key) if isinstance(given, dict) else None for key in ("data", "geometry"))
        if (
            isinstance(data, dict)
            and isinstance(geometry, dict)
            and (geometry.get("beam") == "cone" or data.get("row") is not None)
        ):
            return given | {"data": {"axes": ["views", "rows", "detectors"]} | data}
        return given

    @model_validator(mode="after")
    def _data_fit_the_rest(self) -> Self:
        data = self.data
        if self.geometry.beam == "cone":
            if "rows" not in data.axes:
                raise ValueError("a cone beam needs an axis called rows in the data's 'axes'")
            if data.row is not None:
                raise ValueError("a cone beam uses all rows: remove 'row', or set 'beam: fan' for one slice")
        elif ("rows" in data.axes) != (data.row is not None):
            remedy = "Add 'row' to 'data', or for a volume set 'beam: cone'"
            raise ValueError(
                "'row' and an axis called rows go together: one slice is reconstructed. "
                + (remedy if data.row is None else "Remove 'row', or name the rows in the data's 'axes'")
            )
        elif data.crop.rows:
            raise ValueError("'crop.rows' goes only with 'beam: cone'")
        for index, part in enumerate(data.parts if self.geometry.beam != "cone" else ()):
            for key in ("heights_cm", "offset_cm", "row_offset_cm"):
                if getattr(part, key) is not None:
                    raise ValueError(f"'{key}' in data.parts[{index}] goes only with 'beam: cone'")
        if len(self.scatter) not in (1, len(self.bins)):
            raise ValueError(
                f"'scatter' needs one share, or one for each of the {len(self.bins)} energy bins"
            )
        if data.cumulative and self.spectrum.detector.thresholds_kev is None:
            raise ValueError("'cumulative' needs the 'thresholds_kev' of the spectrum's detector")
        return self

    @model_validator(mode="after")
    def _bin_exists(self) -> Self:
        if self.bin is not None and self.bin >= self.spectrum.channels:
            raise ValueError(
                f"there is no bin {self.bin}: the spectrum has {self.spectrum.channels}, counted from 0"
            )
        return self

    @property
    def parts(self) -> list[Self]:
        """Each part as a channel of its own."""
        return [
            self.model_copy(update={"data": part.over(self.data), "geometry": part.over(self.geometry)})
            for part in self.data.parts
        ] or [self]

    @property
    def bins(self) -> list[int]:
        """The spectrum's energy bins that are used."""
        return list(range(self.spectrum.channels)) if self.bin is None else [self.bin]
