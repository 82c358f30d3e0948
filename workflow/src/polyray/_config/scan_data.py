"""Where a channel's readings are, and what they mean."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from polyray._common import Count, Number
from polyray._config.base import InputSeries, Section, in_folder
from polyray._config.geometry import Angles, Lengths

Index = Annotated[Count, Field(ge=0)]


def _distinct(axes: list[str]) -> list[str]:
    if len(set(axes)) < len(axes):
        raise ValueError(f"an axis is named twice in [{', '.join(axes)}]")
    return axes


def _one_or_list_of(item: Any) -> WrapValidator:
    """Let a single item stand for a list of one, with no list index in its error messages."""

    def validate(given: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        if isinstance(given, list | tuple):
            return handler(given)
        return [TypeAdapter(item).validate_python(given, context=info.context)]

    return WrapValidator(validate)


class ViewSlice(Section):
    """Some of the file's views, as a Python slice."""

    start: Count | None = Field(default=None, description="The first view used, counted from 0.")
    stop: Count | None = Field(default=None, description="The first view no longer used; none by default.")
    step: Annotated[Count, Field(ge=1)] = Field(default=1, description="Use one view in this many.")


def _slice_spelt_out(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return given
    if len(given) != 3:
        raise ValueError("expected {start, stop, step} or [start, stop, step]")
    return dict(zip(("start", "stop", "step"), given, strict=True))


class RawConfig(Section):
    """Numbers without a header that describes them, with the last axis running fastest."""

    dtype: Literal["uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64"] = Field(
        description="The type of the numbers: `float32`, `float64`, or `int` or `uint` with 8, 16 or 32."
    )
    shape: Annotated[list[Count], Field(min_length=1, max_length=4)] = Field(
        description="The lengths of the axes in one file. One may be -1, for as many as the file holds."
    )
    byte_order: Literal["little", "big"] = Field("little", description="`little` or `big`.")
    header_bytes: Index = Field(0, description="How many bytes to skip at the start of each file.")

    @model_validator(mode="after")
    def _possible_shape(self) -> Self:
        if [length for length in self.shape if length < 1] not in ([], [-1]):
            raise ValueError("'shape' needs positive lengths, of which one may be -1")
        return self


class LevelConfig(Section):
    """A flat, dark or scatter field."""

    value: Number | None = Field(None, description="One reading for all rays. A bare number means the same.")
    file: InputSeries | None = Field(
        None,
        description="Readings per detector, per ray of the data file, or a stack of frames to average: a "
        "file, a folder or a pattern. A bare path means the same.",
    )
    key: str | None = Field(None, description="Which array, if the file holds several.")
    raw: RawConfig | None = Field(
        None, description="For raw binary. By default, frames like those of the data."
    )
    axes: (
        Annotated[list[Literal["frames", "views", "detectors", "bins", "rows"]], AfterValidator(_distinct)]
        | None
    ) = Field(
        None,
        description="The array's axes, from `frames`, `views`, `detectors`, `bins` and `rows`. By default "
        "they follow the data's.",
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.value is None) == (self.file is None):
            raise ValueError("give either a number or a file")
        if self.file is None and (self.key or self.axes or self.raw):
            raise ValueError("'key', 'raw' and 'axes' go only with 'file'")
        return self


def _level_spelt_out(given: Any) -> Any:
    if isinstance(given, str):
        # YAML reads 2e6 as text.
        try:
            given = float(given)
        except ValueError:
            return {"file": given}
    if isinstance(given, Path):
        return {"file": given}
    return {"value": given} if isinstance(given, int | float) else given


_Level = Annotated[LevelConfig, BeforeValidator(_level_spelt_out)]
_Levels = Annotated[list[_Level], Field(min_length=1), _one_or_list_of(_Level)]


def _air_or_levels(given: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    # Validated directly, so that a mistake in a field is not also reported as a misspelling of `air`.
    is_word = isinstance(given, str) and given == "air"
    if given is None or (is_word and not in_folder(given, info).is_file()):
        return given
    return TypeAdapter(_Levels).validate_python(given, context=info.context)


def _rising(span: tuple[int, int]) -> tuple[int, int]:
    if span[1] <= span[0]:
        raise ValueError("expected [first, stop] with stop above first")
    return span


_Span = Annotated[tuple[Index, Index], AfterValidator(_rising)]


class CropConfig(Section):
    """The part of each view that is used, in the file's pixels."""

    rows: _Span | None = Field(
        default=None, description="Cone: `[first, stop]`, counted from 0, without `stop`."
    )
    detectors: _Span | None = Field(default=None, description="`[first, stop]` of the detectors.")


_Files = Annotated[list[InputSeries], Field(min_length=1), _one_or_list_of(InputSeries)]
_Flat = Annotated[list[LevelConfig] | Literal["air"] | None, WrapValidator(_air_or_levels)]


class PartConfig(Section):
    """One of the scans that a channel joins. Each key replaces its namesake in the channel."""

    file: _Files = Field(description="Its readings.")
    key: str | None = Field(None, description="Which array, if the file holds several.")
    flat: _Flat = Field(None, description="Its own flat field.")
    dark: _Levels | None = Field(None, description="Its own dark field.")
    scatter: _Levels | None = Field(None, description="Its own estimate of the scattered counts.")
    dead_views: list[Index] | None = Field(
        None, description="Views to leave out, by their index in its file."
    )
    heights_cm: Lengths | None = Field(None, description="Cone: the source's z. One number for a circle.")
    angles_deg: Angles | None = Field(None, description="Its own angles.")
    offset_cm: Lengths | None = Field(None, description="Cone: its own offset of the detector.")
    row_offset_cm: Lengths | None = Field(None, description="Cone: its own offset along the rows.")

    def over(self, section: Section) -> Any:
        """A copy of the channel's data or geometry, with this part's keys."""
        own: dict[str, Any] = {key: value for key, value in self if value is not None} | {"parts": []}
        return section.model_copy(update={key: own[key] for key in own.keys() & type(section).model_fields})


class DataConfig(Section):
    """A channel's readings."""

    file: _Files = Field(
        [],
        description="A NumPy, TIFF, PNG, HDF5, MATLAB, CSV or raw file; a folder, a pattern or a list with "
        "one file per view; or a list with one of those per energy bin. Required, unless there are `parts`.",
    )
    parts: list[PartConfig] = Field(
        [],
        description="In place of `file`, several scans to join, such as the circles of a stack. "
        "The other keys, `views` and `angles_deg` too, apply to each part by itself.",
    )
    key: str | None = Field(None, description="Which array, if the file holds several: `group/name`.")
    raw: RawConfig | None = Field(None, description="The layout of a raw binary file.")
    image_key: str | None = Field(
        None,
        description="An array in the file that marks each frame, as in NXtomo: 0 for a view, 1 for a flat "
        "and 2 for a dark field. Other frames are left out.",
    )
    values: Literal["counts", "transmission", "log_transmission", "attenuation"] = Field(
        description="`counts` I, `transmission` I/I0, `log_transmission` ln(I/I0), which is negative, or "
        "`attenuation` -ln(I/I0)."
    )
    cumulative: bool = Field(
        False, description="The data, flat and dark hold all counts above each threshold, not those of a bin."
    )
    axes: Annotated[list[Literal["views", "detectors", "bins", "rows"]], AfterValidator(_distinct)] = Field(
        ["views", "detectors"],
        description="The array's axes in order: `views`, `detectors`, and `bins` or `rows` if it has them. "
        "With a cone beam or a `row`, the default is `[views, rows, detectors]`. A series of files makes "
        "the first axis. For a MATLAB file, the order that MATLAB shows.",
    )
    row: Index | None = Field(None, description="Parallel or fan: the one detector row to reconstruct.")
    views: Annotated[ViewSlice, BeforeValidator(_slice_spelt_out)] = Field(
        ViewSlice(), description="`{start, stop, step}` of the views to use; all by default."
    )
    crop: CropConfig = Field(CropConfig(), description="The rows and detectors to use; all by default.")
    binning: Annotated[Count, Field(ge=1)] = Field(
        1, description="Average this many detectors, and with a cone beam as many rows, after `crop`."
    )
    flat: _Flat = Field(
        None,
        description="For counts: the reading in air, dark included. A number, a file, a series of files or a "
        "list with one per energy bin; or `air`, to estimate it from the air beside the object.",
    )
    interpolate_flats: bool = Field(
        False,
        description="Follow a drifting tube, by interpolating between flat fields rather than averaging "
        "them. With `image_key`, each group of flats has its place among the views. The entries of a list "
        "are spread evenly from before the first view to after the last. Of one stack, the first half was "
        "taken before the scan and the second after it.",
    )
    dark: _Levels | None = Field(
        None, description="For counts: the reading with the beam off, in the same forms; 0 by default."
    )
    scatter: _Levels | None = Field(
        None,
        description="For counts: an estimate of the scattered counts, without the dark, in the same forms. "
        "It is subtracted from the readings, and not from the flat.",
    )
    dead_detectors: list[Index] = Field(
        [], description="Detectors to leave out, in all rows, by their index in the file, counted from 0."
    )
    dead_views: list[Index] = Field(
        [], description="Views to leave out, by their index in the file, counted from 0."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not {"views", "detectors"} <= set(self.axes):
            raise ValueError("'axes' must name both views and detectors")
        if bool(self.file) == bool(self.parts):
            raise ValueError(
                "give either 'file' or 'parts', not both" if self.file else "the key 'file' is missing"
            )
        for index, part in enumerate(self.parts):
            try:
                part.over(self)._fields_fit_the_values()
            except ValueError as error:
                raise ValueError(f"parts[{index}]: {error}") from None
        return self if self.parts else self._fields_fit_the_values()

    def _fields_fit_the_values(self) -> Self:
        if self.values == "counts" and self.flat is None and self.image_key is None:
            raise ValueError(
                "counts need 'flat': the reading in air, or `air` to estimate it beside the object. If they "
                "are already divided by it, use 'values: transmission'"
            )
        for key in ("flat", "dark", "scatter", "cumulative", "interpolate_flats"):
            if self.values != "counts" and getattr(self, key):
                raise ValueError(f"'{key}' goes only with 'values: counts', not with {self.values}")
        return self
