"""A scan description: measured data, with the spectra and geometry they were taken with."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from polyray._common import Iterations, Positive, near_match
from polyray._config.base import (
    Abbreviated,
    InputFile,
    InputPath,
    Kev,
    Listed,
    Name,
    Section,
)
from polyray._config.calibrate import CalibrateConfig
from polyray._config.layer_materials import scan_with_layers
from polyray._config.method import SOLVERS, Method, names_code, parse_method
from polyray._config.physics import MaterialConfig
from polyray._config.regions import RegionConfig, RegionName
from polyray._config.scan_channel import ChannelConfig, ImageConfig
from polyray.solvers._internal import PRESETS


def _preset_spelt_out(given: Any) -> Any:
    if names_code(given):
        raise ValueError(
            "a scan's description travels with its data, so it cannot name code. Give your own solver under "
            "`methods` in the workflow's config, or with --method"
        )
    if not isinstance(given, str):
        return given
    known = [*SOLVERS, *PRESETS]
    if given not in known:
        hint = near_match(given, known) or f" Known methods: {', '.join(known)}."
        raise ValueError(f"unknown method '{given}'.{hint}")
    return PRESETS.get(given, given)


class _Measured(Section):
    image: ImageConfig = Field(description="The image grid.")
    materials: Annotated[dict[Name, MaterialConfig], Field(min_length=1)] = Field(
        description="The basis materials by name, in the order of the basis images."
    )
    channels: Annotated[dict[Name, ChannelConfig], Field(min_length=1)] = Field(
        description="The measurements by name; with their bins, at least as many as materials."
    )


class RunConfig(Section):
    """What to do with a scan."""

    method: Annotated[Method, BeforeValidator(_preset_spelt_out)] = Field(
        parse_method("raywise"),
        description="A solver's name, `proposed-median`, `proposed-l2mean`, or a mapping of `solver` and its "
        "options.",
    )
    calibrate: CalibrateConfig = Field(
        CalibrateConfig(),
        description="What to measure from the data and correct. Each is off unless asked for.",
    )
    iterations: Iterations = Field(50, description="The iteration limit.")
    vmi_kev: Annotated[Listed[Kev], Field(min_length=1)] = Field(
        [60.0, 100.0], description="Energies of the virtual monochromatic images."
    )
    export: Listed[Literal["tiff", "nifti", "dicom", "ome-zarr"]] = Field(
        [],
        description="Further formats: `tiff`, `nifti` and `ome-zarr` for every image, `dicom` for the VMIs "
        "in HU.",
    )
    maps: Listed[Literal["electron_density", "effective_z"]] | None = Field(
        None,
        description="Which of `electron_density` and `effective_z` to make. By default both, unless a "
        "material is a table. Maps are exported only if this or `contrast` names any.",
    )
    contrast: Listed[Name] | None = Field(
        None,
        description="The materials to map in mg/ml and to leave out of the non-contrast images. By default, "
        "iodine and heavier elements.",
    )
    regions: dict[RegionName, RegionConfig] = Field(
        {}, description="Regions by name, in which regions.csv gives the mean and spread of every image."
    )
    uncertainty: bool = Field(
        True, description="Work out the 95 % intervals, and judge the residual. `false` skips both."
    )
    memory_gb: Positive | None = Field(
        None,
        description="A volume that needs more memory is solved in overlapping slabs. By default, 80 % of the "
        "machine's.",
    )

    @property
    def has_method(self) -> bool:
        return "method" in self.model_fields_set

    def inputs(self) -> list[Path]:
        """The files that results must not replace."""
        return [path.resolve() for path in self.files()]


class ScanConfig(RunConfig, _Measured):
    """A scan's YAML file. Paths are relative to it."""

    backend: Literal["numba", "astra"] = Field(
        "numba", description="The projectors: `numba` (float64) or `astra` (float32)."
    )
    covariance: InputFile | None = Field(
        None, description="What `calibrate` has left uncertain, as its calibrated description names it."
    )
    truth: InputPath | None = Field(
        None, description="A polyray image file that `re_f` is measured against, for simulated scans."
    )
    _source: Path | None = PrivateAttr(None)  # the YAML file, if it came from one

    def inputs(self) -> list[Path]:
        return super().inputs() + ([self._source.resolve()] if self._source else [])

    @classmethod
    def _prepared(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        return scan_with_layers(given)

    @model_validator(mode="after")
    def _can_be_solved(self) -> Self:
        corner_cm = math.hypot(
            *(self.image.width_cm / 2 + abs(at) for at in (self.image.centre_cm or (0, 0))[:2])
        )
        for name, channel in self.channels.items():
            to_axis = channel.geometry.source_to_axis_cm
            if to_axis is not None and to_axis <= corner_cm:
                raise ValueError(
                    f"the source of channel '{name}' is inside the image: source_to_axis_cm is {to_axis:g}, "
                    f"and the image's corners are {corner_cm:.3g} cm from the axis. Are all lengths in cm?"
                )
        return self


class ScanEntry(Abbreviated):
    """A scan that the workflow reconstructs."""

    file: InputPath = Field(description="The scan's YAML file. A bare path means the same.")
    methods: Listed[Name] = Field(
        [], description="Solvers, or names from `methods`. By default, the scan's own method."
    )
    iterations: Iterations | None = Field(None, description="Replaces the scan's iteration limit.")
    memory_gb: Positive | None = Field(
        None, description="Replaces the scan's. A volume that needs more is split into slabs, a job for each."
    )
