"""The settings of a phantom."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_serializer,
    field_validator,
    model_validator,
)

from polyray._common import Count, InputError, NonNegative, Number, Positive, near_match
from polyray._config.base import MAX_PIXELS, Name, Pixels, Section, existing_path
from polyray._config.physics import MAX_DENSITY

BuiltIn = Literal["forbild", "shepp-logan", "abdomen", "ellipses"]
BUILT_IN: tuple[str, ...] = get_args(BuiltIn)
DEFAULT_MATERIALS = ("water", "bone")
MAX_VOXELS = 512**3
Length = Annotated[Positive, Field(ge=1e-6, le=1000)]
_SHAPE_KEYS = ("centre_cm", "radius_cm")
_LARGEST_TABLE_BYTES = 5_000_000
_SPHERES_WIDTH_CM = 12.0
# Material, density, centre and half-axes, in hundredths of the width. Thin discs are a cone beam's hard case.
_SPHERES = (
    ("water", 1.0, (0, 0, 0), (44, 38, 46)),
    ("bone", 1.5, (-20, 10, 0), (10, 10, 10)),
    ("bone", 0.8, (20, 10, 0), (8, 8, 8)),
    ("water", 0.3, (0, -20, 0), (9, 9, 9)),
    ("water", 1.2, (0, 0, -22), (11, 11, 11)),
    ("bone", 1.5, (0, 0, 20), (16, 16, 3.5)),
    ("bone", 1.5, (0, 0, 32), (12, 12, 3.5)),
)


class EllipseConfig(Section):
    """An ellipse or ellipsoid of one material."""

    material: Name = Field(description="The material.")
    density: NonNegative = Field(le=MAX_DENSITY, description="Its density in g/cm³; 10 mg/ml is 0.01.")
    centre_cm: tuple[Number, ...] = Field(
        (0.0, 0.0),
        description="[x, y] or [x, y, z] from the middle of the image, x to the right and y up.",
    )
    radius_cm: tuple[Length, ...] = Field(
        description="Two half-axes, or three for an ellipsoid. One number gives a disc, or a sphere if the "
        "centre has a z.",
    )
    angle_deg: Number = Field(0.0, description="Turns the first half-axis counter-clockwise from x.")
    replace: bool = Field(
        False, description="Clear all materials under the ellipse first. Otherwise the density is added."
    )

    @field_validator("radius_cm", mode="before")
    @classmethod
    def _round(cls, given: Any, info: ValidationInfo) -> Any:
        return given if isinstance(given, list | tuple) else (given,) * len(info.data.get("centre_cm", "xy"))

    @model_validator(mode="after")
    def _has_two_or_three_axes(self) -> Self:
        for key in _SHAPE_KEYS:
            if len(getattr(self, key)) not in (2, 3):
                raise ValueError(f"{key} needs two or three numbers, not {list(getattr(self, key))}")
        if len(self.centre_cm) > len(self.radius_cm):
            raise ValueError("centre_cm has a z, so radius_cm needs three half-axes, or one for a sphere")
        return self


class SplitConfig(Section):
    """How a CT image or a built-in head becomes two materials."""

    soft_material: Name = Field("water", description="The material that stands for soft tissue.")
    bone_material: Name = Field("bone", description="The material that stands for bone.")
    soft_hu: Number = Field(100.0, gt=-1000, description="Up to this CT number a pixel is all soft tissue.")
    bone_hu: Number = Field(1500.0, description="From this CT number on a pixel is all bone.")
    bone_density: Positive = Field(1.92, le=MAX_DENSITY, description="Bone's density at `bone_hu`, in g/cm³.")

    @model_validator(mode="after")
    def _is_a_split(self) -> Self:
        if self.bone_hu <= self.soft_hu:
            raise ValueError(f"bone_hu ({self.bone_hu:g}) must be above soft_hu ({self.soft_hu:g})")
        return self


class PhantomConfig(Section):
    """An object to scan, as one density image per material."""

    source: BuiltIn | Path | dict[Name, Path] = Field(
        description="`forbild`, `shepp-logan`, `abdomen`, `spheres` or `ellipses`; a DICOM file or series "
        "folder; a NIfTI file; a polyray `images.h5`; a table of ellipses; an array file of shape "
        "(materials, rows, columns); or one image file per material, as a mapping or as a list in the order "
        "of `materials`."
    )
    pixels: Pixels | None = Field(
        None, description="Pixels along each side. Default: the file's, or 128 for a drawn phantom."
    )
    slices: Annotated[Count, Field(ge=2, le=MAX_PIXELS)] | Literal["all"] | None = Field(
        None,
        description="Makes it a volume of this many slices of cubic voxels, for a cone beam. `all` takes a "
        "file's whole length, or else as many as `pixels`; it is the default with ellipsoids or a cone beam.",
    )
    width_cm: Length | None = Field(
        None,
        description="The side of the image; the source is scaled to fill it. Default: the CT file's, or 25.6 "
        "for a drawn phantom. Array files need it.",
    )
    materials: tuple[Name, ...] = Field(
        DEFAULT_MATERIALS,
        min_length=1,
        description="The basis materials, in order; those that `ellipses` or a mapping name are added. If "
        "left out, a mapping, or `source: ellipses` with other materials, gets only those it names.",
    )
    slice: Annotated[Count, Field(ge=0)] | None = Field(
        None,
        description="The slice of a file, from 0, and in CT from the feet; with `slices`, the one to centre "
        "on. Default: the middle one.",
    )
    key: str | dict[Name, str] | None = Field(
        None,
        description="The array to take from a file that holds several, or a mapping with one per material. "
        "In a DICOM folder, the series number or UID.",
    )
    density_scale: Positive = Field(1.0, description="The g/cm³ that a value of 1 in an array file means.")
    hu_offset: Number | None = Field(
        None, description="Added to a CT file's values: -1024 if it holds HU + 1024. 0 says that they are HU."
    )
    ellipses: tuple[EllipseConfig, ...] = Field(
        (), description="Ellipses or ellipsoids drawn on the source, in order: a list, or a table's path."
    )
    split: SplitConfig = Field(
        SplitConfig.model_validate({}), description="How CT numbers become soft tissue and bone."
    )
    scale_to_unit: bool = Field(
        False,
        description="Divide each material of the source by its maximum. Default: on for `forbild` only.",
    )
    remove_couch: bool = Field(False, description="Turn everything outside the body in a CT image into air.")
    crop_to_body: bool = Field(False, description="Cut a CT image down to the body and a narrow margin.")

    def index_of(self, material: str) -> int:
        """A material's place among the basis images, in any letter case."""
        folded = [name.casefold() for name in self.materials]
        if material.casefold() not in folded:
            raise ValueError(f"'{material}' is not among the materials {list(self.materials)}")
        return folded.index(material.casefold())

    @classmethod
    def _prepared(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """Fill in the defaults that depend on other keys, so that dumps do not depend on the keys' order."""
        given = _with_listed_ellipses(dict(given), info)
        source = given.get("source")
        if isinstance(source, str) and source.casefold().replace("_", "-") in BUILT_IN:
            source = given["source"] = source.casefold().replace("_", "-")
        given.setdefault("scale_to_unit", source == "forbild")
        if given.get("slices") is None and any(map(_is_ellipsoid, _ellipses(given))):
            given["slices"] = "all"
        listed = given.get("materials")
        if listed is None:
            listed = _materials_in_file(given, info) or _default_materials(given)
        if not isinstance(listed, list | tuple):
            return given
        if isinstance(source, list | tuple):
            if len(source) != len(listed):
                raise ValueError(f"source lists {len(source)} files for the materials {list(listed)}")
            given["source"] = dict(zip(map(str, listed), source, strict=True))
        names = list(listed)
        for name in _mapped_materials(given) + _drawn_materials(given):
            if name.casefold() not in (str(known).casefold() for known in names):
                names.append(name)
        return given | {"materials": names}

    @field_validator("source", mode="wrap")
    @classmethod
    def _find_source(cls, given: Any, _: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        # Validated directly, because the union would report one mistake once for each of its members.
        if isinstance(given, str) and given in BUILT_IN:
            return given
        if isinstance(given, dict) and given:
            return {str(material): _found(file, info) for material, file in given.items()}
        try:
            return _found(given, info)
        except ValueError as error:
            if not isinstance(given, str) or Path(given).name != given or Path(given).suffix:
                raise
            names = (*BUILT_IN, "spheres")
            hint = near_match(given, names) or f" Built in are {', '.join(names)}."
            raise ValueError(f"'{given}' is not a built-in phantom.{hint} Also, {error}") from None

    @field_serializer("source", when_used="json")
    def _dump_source(self, source: str | Path | dict[str, Path]) -> str | dict[str, str]:
        if isinstance(source, dict):
            return {material: str(file) for material, file in source.items()}
        # A folder called "abdomen" must not be read back as the built-in phantom.
        is_shadowed = isinstance(source, Path) and str(source).casefold().replace("_", "-") in BUILT_IN
        return f"./{source}" if is_shadowed else str(source)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if len({name.casefold() for name in self.materials}) < len(self.materials):
            raise ValueError(f"materials names one material twice: {list(self.materials)}")
        for mapping in (self.source, self.key):
            if isinstance(mapping, dict) and len({name.casefold() for name in mapping}) < len(mapping):
                raise ValueError(f"one material is given twice: {list(mapping)}")
        if self.source == "ellipses" and not self.ellipses:
            raise ValueError("source 'ellipses' needs a list under the key `ellipses`")
        if self.slices == "all" and self.slice is not None:
            raise ValueError("`slice` needs a number of `slices` to centre, not `all`")
        if self.source == "abdomen":
            self.refuse_keys("'abdomen'", "slice", "key", "density_scale")
        elif isinstance(self.source, str):
            self.refuse_file_keys(f"'{self.source}'")
        if isinstance(self.source, str) and self.source != "ellipses":
            self.split_indices()
        return self

    def refuse_keys(self, source: str, *keys: str) -> None:
        """Raise if a key that means nothing for this source was changed from its default."""
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise InputError(f"`{key}` does not apply to {source}; remove it")

    def refuse_file_keys(self, source: str) -> None:
        self.refuse_keys(source, "slice", "key", "density_scale", "hu_offset", "remove_couch", "crop_to_body")

    def split_indices(self) -> tuple[int, int]:
        """The places of soft tissue and bone among the basis images."""
        try:
            return self.index_of(self.split.soft_material), self.index_of(self.split.bone_material)
        except ValueError as error:
            raise InputError(
                f"{error}; add it, or name others as `split: {{soft_material: ..., bone_material: ...}}`"
            ) from None


def _found(given: Any, info: ValidationInfo) -> Path:
    if isinstance(given, bool) or not isinstance(given, str | Path | int) or not str(given).strip():
        raise ValueError(f"expected a path or one of {', '.join(BUILT_IN)}, not {given!r}")
    try:
        return existing_path(Path(str(given)), info)
    except (OSError, RuntimeError) as error:
        raise ValueError(f"cannot open '{given}': {error}") from None


def _entry(section: Any, key: str) -> Any:
    return section.get(key) if isinstance(section, dict) else getattr(section, key, None)


def _mapped_materials(given: dict[str, Any]) -> list[str]:
    mappings = [given[key] for key in ("source", "key") if isinstance(given.get(key), dict)]
    return [str(name) for name in mappings[0]] if mappings else []


def _ellipses(given: dict[str, Any]) -> list[Any]:
    return list(given["ellipses"]) if isinstance(given.get("ellipses"), list | tuple) else []


def _is_ellipsoid(entry: Any) -> bool:
    return any(isinstance(part := _entry(entry, key), list | tuple) and len(part) == 3 for key in _SHAPE_KEYS)


def _source_file(given: dict[str, Any], info: ValidationInfo) -> Path | None:
    source = given.get("source")
    if isinstance(source, Path) or (isinstance(source, str) and source not in BUILT_IN):
        with suppress(ValueError):  # The validation of `source` reports this error.
            return _found(source, info)
    return None


def _with_listed_ellipses(given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    """Convert ellipses, however given, to a list: planning the experiments needs their materials."""
    if "ellipsoids" in given and "ellipses" not in given:
        given["ellipses"] = given.pop("ellipsoids")
        centred = {"centre_cm": [0, 0, 0]}
        if isinstance(given["ellipses"], list | tuple):
            given["ellipses"] = [
                centred | each if isinstance(each, dict) else each for each in given["ellipses"]
            ]
    if given.get("source") == "ellipsoids":
        given |= {"source": "ellipses", "slices": given.get("slices") or "all"}
    if isinstance(given.get("ellipses"), str | Path):
        given["ellipses"] = _table_rows(_found(given["ellipses"], info))
    drawn: list[dict[str, Any]] = []
    if given.get("source") == "spheres":
        drawn = _spheres(given.get("width_cm"))
        given = {"width_cm": _SPHERES_WIDTH_CM} | {
            key: value for key, value in given.items() if value is not None
        }
    elif (
        (path := _source_file(given, info)) and path.is_file() and path.stat().st_size < _LARGEST_TABLE_BYTES
    ):
        with suppress(InputError):  # A file of unknown format is reported when the phantom is built.
            drawn = [row for row in _table_rows(path) if "material" in row]
    return given | {"source": "ellipses", "ellipses": [*drawn, *_ellipses(given)]} if drawn else given


def _table_rows(path: Path) -> list[dict[str, Any]]:
    from polyray.io._internal import read_ellipses

    return read_ellipses(path)


def _spheres(width_cm: Any) -> list[dict[str, Any]]:
    unit = (width_cm if isinstance(width_cm, int | float) else _SPHERES_WIDTH_CM) / 100
    return [
        {"material": material, "density": density, "replace": True}
        | {key: [unit * value for value in values] for key, values in zip(_SHAPE_KEYS, shape, strict=True)}
        for material, density, *shape in _SPHERES
    ]


def _materials_in_file(given: dict[str, Any], info: ValidationInfo) -> list[str]:
    """The materials named in a polyray image file. An export of water or bone keeps the defaults."""
    path = _source_file(given, info)
    if path is None or given.get("key") is not None:
        return []
    from polyray.io._internal import own_images

    with suppress(InputError):
        if (own := own_images(path)) and (own.key or not set(own.materials) <= set(DEFAULT_MATERIALS)):
            return list(own.materials)
    return []


def _drawn_materials(given: dict[str, Any]) -> list[str]:
    names = [_entry(entry, "material") for entry in _ellipses(given)]
    return [str(name) for name in names if isinstance(name, str | int | float)]


def _default_materials(given: dict[str, Any]) -> list[str]:
    """The materials that come before those which the source and the ellipses name."""
    if _mapped_materials(given):
        return []
    drawn = {name.casefold() for name in _drawn_materials(given)}
    if given.get("source") == "ellipses" and not drawn <= set(DEFAULT_MATERIALS):
        return [name for name in DEFAULT_MATERIALS if name in drawn]
    split = given.get("split")
    soft, bone = DEFAULT_MATERIALS
    return [_entry(split, "soft_material") or soft, _entry(split, "bone_material") or bone]
