"""The rays of a measured channel."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, WrapValidator, model_validator

from polyray._common import Number, Positive
from polyray._config.base import MAX_VIEWS, InputPath, Section


class _PerView(Section):
    _WHAT: ClassVar[str] = "values"

    start: Number | None = Field(None, description="The value in the file's first view; 0 by default.")
    step: Number | None = Field(None, description="Its change from one view of the file to the next.")
    values: Annotated[list[Number], Field(min_length=1, max_length=MAX_VIEWS)] | None = Field(
        None, description="One value per view. A bare list means the same."
    )
    file: InputPath | None = Field(
        None, description="An array file or a column of text, one value per view. A bare path means the same."
    )
    key: str | None = Field(None, description="Which array or column, if the file holds several.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.step, self.values, self.file)) != 1:
            raise ValueError(f"give the {self._WHAT} in one way: {{start, step}}, a list, or a file")
        if self.start is not None and self.step is None:
            raise ValueError("'start' goes only with 'step'")
        if self.key is not None and self.file is None:
            raise ValueError("'key' goes only with 'file'")
        if self.step == 0:
            raise ValueError("'step' cannot be 0")
        return self


class AnglesConfig(_PerView):
    """The angle of every view in the data file, before `views` picks some."""

    _WHAT = "angles"

    radians: bool = Field(False, description="The numbers are radians, and are to be converted.")
    plus: Number = Field(0.0, description="Degrees that are added to every angle.")
    clockwise: bool = Field(
        False, description="The angles, `plus` included, count clockwise: they are negated."
    )


class LengthsConfig(_PerView):
    """A length for every view in the data file, before `views` picks some."""

    scale: Number = Field(
        1.0, description="Turns the numbers into cm: 0.1 for mm, and negative if they count the other way."
    )
    plus: Number = Field(0.0, description="The cm that are then added to every one.")


def _spelt_out(given: Any) -> Any:
    if isinstance(given, list | tuple | range):
        return {"values": list(given)}
    if isinstance(given, int | float):
        raise ValueError("one number is not enough: give {start, step}, a list, or a file")
    return {"file": given} if isinstance(given, str | Path) else given


def _one_or_per_view(given: Any, _: Any, info: ValidationInfo) -> Any:
    # Validated directly, so that a mistake in one form is not reported for both.
    if isinstance(given, str):
        with suppress(ValueError):  # YAML reads 2e-3 as text.
            given = float(given)
    if isinstance(given, dict | list | tuple | range | str | Path | LengthsConfig):
        return LengthsConfig.model_validate(_spelt_out(given), context=info.context)
    return TypeAdapter(Number).validate_python(given)


Angles = Annotated[AnglesConfig, BeforeValidator(_spelt_out)]
Lengths = Annotated[float | LengthsConfig, WrapValidator(_one_or_per_view)]


class GeometryConfig(Section):
    """Where a channel's rays are. The numbers of views and detectors come from the data."""

    beam: Literal["parallel", "fan", "cone"] = Field(
        description="`parallel` or `fan` for a slice, `cone` for a volume."
    )
    angles_deg: Angles = Field(
        description="`{start, step}`, a list or a file: the angle of every view in the data file. A negative "
        "step turns clockwise."
    )
    heights_cm: Lengths = Field(
        0.0,
        description="Cone: the source's z, which the detector follows. One number, or for a helix or a stack "
        "one per view, in the forms of `angles_deg`.",
    )
    pitch_cm: Positive = Field(description="Spacing of the detector elements, measured on the detector.")
    offset_cm: Lengths = Field(
        0.0,
        description="How far the detector's middle lies from the ray through the axis, towards the file's "
        "higher detector indices. For a cone, also one per view.",
    )
    source_to_axis_cm: Positive | None = Field(
        None, description="Fan or cone: distance from the source to the axis of rotation."
    )
    source_to_detector_cm: Positive | None = Field(
        None, description="Fan or cone: distance from the source to the detector."
    )
    detector: Literal["flat", "curved"] = Field(
        "flat",
        description="Fan or cone: `flat`, or `curved` around the source with `pitch_cm` along the arc.",
    )
    reversed_detector: bool = Field(False, description="The file's detector index runs against ASTRA's.")
    row_pitch_cm: Positive | None = Field(
        None, description="Cone: spacing of the rows; `pitch_cm` by default."
    )
    row_offset_cm: Lengths = Field(
        0.0,
        description="Cone: how far the detector's middle lies from the plane of the source, towards the "
        "file's higher row indices. Also one per view.",
    )
    tilt_deg: Annotated[Number, Field(ge=-30, le=30)] = Field(
        0.0,
        description="Cone: the detector's turn in its own plane, about the central ray. Positive moves the "
        "end with the file's higher detector indices towards its higher row indices.",
    )
    reversed_rows: bool = Field(
        False, description="Cone: z falls with the file's row index, as when row 0 is the top."
    )

    @property
    def directions(self) -> tuple[int, int]:
        """Of the file's detectors and rows: 1 if they run ASTRA's way, or else -1."""
        return -1 if self.reversed_detector else 1, -1 if self.reversed_rows else 1

    @model_validator(mode="after")
    def _fits_the_beam(self) -> Self:
        to_axis, to_detector = self.source_to_axis_cm, self.source_to_detector_cm
        for key in ("heights_cm", "row_pitch_cm", "row_offset_cm", "tilt_deg", "reversed_rows"):
            if self.beam != "cone" and getattr(self, key):
                raise ValueError(f"'{key}' goes only with 'beam: cone'")
        if self.beam != "cone" and isinstance(self.offset_cm, LengthsConfig):
            raise ValueError("an 'offset_cm' per view goes only with 'beam: cone'")
        if self.beam == "parallel":
            if to_axis or to_detector or self.detector == "curved":
                raise ValueError(
                    "a parallel beam has no source distances and no curved detector; remove them, or set "
                    "'beam: fan'"
                )
        elif to_axis is None or to_detector is None:
            raise ValueError(f"a {self.beam} beam needs 'source_to_axis_cm' and 'source_to_detector_cm'")
        elif to_detector < to_axis:
            raise ValueError(
                f"source_to_detector_cm ({to_detector:g}) is less than source_to_axis_cm ({to_axis:g}). "
                "Both are measured from the source: are they swapped, or is one measured from the axis?"
            )
        return self
