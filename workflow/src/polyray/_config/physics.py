"""Materials, spectra, detectors and the ray dependence of simulated spectra."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from polyray._common import InputError, NonNegative, Number, Positive, naming
from polyray._config.base import (
    Abbreviated,
    InputFile,
    Kev,
    Section,
)
from polyray.physics import Detector
from polyray.physics._internal import DEFAULT_ANODE_ANGLE_DEG, Anode

# Just above osmium: a larger value is in other units.
MAX_DENSITY = 23.0
DEFAULT_SPECTRA: dict[str, Any] = {
    "low": {"kvp": 80, "filters_mm": {"Al": 2.5}},
    "high": {"kvp": 140, "filters_mm": {"Al": 2.5, "Cu": 1}},
}


def _known_material(name: str) -> str:
    from polyray.physics._internal import substance

    substance(name)
    return name


MaterialName = Annotated[str, AfterValidator(_known_material)]
EnergyUnit = Literal["eV", "keV", "MeV"]
BowtiePosition = Literal["fan_angle_rad", "fan_angle_deg", "axis_cm", "detector_cm"]


def _require_one(section: Section, *keys: str) -> None:
    given = [key for key in keys if getattr(section, key) is not None]
    if len(given) != 1:
        found = f", not {' and '.join(given)}" if given else ""
        raise ValueError(f"give exactly one of {', '.join(keys)}{found}")


def _only_with(section: Section, needed: str, *keys: str) -> None:
    for key in keys:
        if (
            getattr(section, key) != type(section).model_fields[key].default
            and getattr(section, needed) is None
        ):
            raise ValueError(f"'{key}' applies only together with '{needed}'")


class EnergyAxisConfig(Section):
    """Evenly spaced bin centres."""

    start: Number = Field(description="The centre of the first bin, in keV.")
    step: Positive = Field(1.0, description="The width of a bin, in keV.")


def _one_energy_axis(section: Any) -> None:
    if section.energies_kev is not None and (section.energies_key or getattr(section, "unit", None)):
        raise ValueError("energies_kev gives the energies in keV, so leave out energies_key and unit")


class MaterialConfig(Abbreviated):
    """A basis material, or that of a filter or sensor. A bare name means `compound`."""

    main_key = "compound"

    compound: MaterialName | None = Field(
        None,
        description="An everyday name (`water`, `bone`, `iodine`), NIST name or element in any letter case, "
        "or a formula. `bone` is ICRU-44 cortical bone.",
    )
    mass_fractions: dict[MaterialName, NonNegative] | None = Field(
        None, description="Elements or named materials with their shares of the mass, which sum to 1."
    )
    file: InputFile | None = Field(
        None, description="A table or array of energy and attenuation: in cm²/g, unless its heading differs."
    )
    key: str | None = Field(None, description="The array, or the heading of the column, to use from `file`.")
    unit: EnergyUnit | None = Field(
        None, description="The unit of the energies in `file`. By default the one in its heading, or keV."
    )
    energies_key: str | None = Field(None, description="The array in `file` with the energies of `key`.")
    energies_kev: EnergyAxisConfig | None = Field(
        None, description="The energies of the values in `file`, if it does not hold them."
    )
    density: Annotated[Positive, Field(le=MAX_DENSITY)] | None = Field(
        None,
        description="In g/cm³: for use as a filter or sensor, and for a `file` of linear attenuation. "
        "Basis images do not depend on it.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_one(self, "compound", "mass_fractions", "file")
        _only_with(self, "file", "key", "unit", "energies_key", "energies_kev")
        _one_energy_axis(self)
        if self.mass_fractions is not None and abs((total := sum(self.mass_fractions.values())) - 1) > 0.005:
            hint = "; divide percentages by 100" if abs(total - 100) < 1 else ""
            raise ValueError(f"mass_fractions sum to {total:g}, not 1{hint}")
        return self

    @property
    def layer_density(self) -> float | None:
        """The given density, or else the usual one of a named compound."""
        return self.density or usual_density(self.compound)


def usual_density(name: Any) -> float | None:
    from polyray.physics._internal import substance

    try:
        return substance(name).density if isinstance(name, str) else None
    except InputError:
        return None


class BowtieConfig(Abbreviated):
    """A filter whose thickness varies across the beam. A bare path means `file`."""

    file: InputFile | None = Field(
        None,
        description="A table of position, then a thickness for each material; an XCIST bow-tie file; "
        "or one column with a thickness for each detector.",
    )
    table: dict[str, tuple[Number, ...]] | None = Field(
        None, description="In place of `file`, its columns by heading: `{axis_cm: [...], Al_mm: [...]}`."
    )
    materials: tuple[str, ...] | None = Field(
        None, description="The material of each thickness column. By default read from headings like `Al_mm`."
    )
    unit: Literal["mm", "cm"] | None = Field(
        None, description="The unit of the thicknesses. By default read from the headings."
    )
    position: BowtiePosition | None = Field(
        None,
        description="What the first column holds: the fan angle, the ray's distance from the axis, or the "
        "position on the detector. By default read from its heading.",
    )
    source_to_axis_cm: Positive | None = Field(
        None, description="Turns a table of fan angles into distances from the axis, for a parallel beam."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_one(self, "file", "table")
        _only_with(self, "file", "materials", "position")
        lengths = [len(column) for column in (self.table or {}).values()]
        if self.table is not None and (len(set(lengths)) != 1 or 0 in lengths):
            raise ValueError(f"the columns of `table` need one length, but have {lengths}")
        return self

    @property
    def name(self) -> str:
        """What messages call it."""
        return str(self.file or "table")


class ResponseConfig(Abbreviated):
    """A tabulated detector response. A bare path means `file`."""

    file: InputFile = Field(
        description="Counts per incident photon: a row for each incident energy and a column for each "
        "recorded one, with the keV in the first column and row. XCIST's .mat files are read as they are."
    )
    key: str | None = Field(None, description="The array to use, if the file holds several.")
    energies_kev: EnergyAxisConfig | None = Field(
        None, description="For a matrix without energies: those of its rows, and of its columns if square."
    )
    energies_key: str | None = Field(None, description="The same, as the name of another array in `file`.")
    recorded_kev: EnergyAxisConfig | None = Field(
        None, description="The energies of that matrix's columns, if they differ from the rows'."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _one_energy_axis(self)
        if self.recorded_kev and not (self.energies_kev or self.energies_key):
            raise ValueError("'recorded_kev' applies only together with 'energies_kev' or 'energies_key'")
        return self


class DetectorConfig(Abbreviated):
    """How photons become a signal. A bare word means `kind`."""

    main_key = "kind"

    kind: Literal["counting", "integrating"] = Field(
        "counting", description="`counting` weights all photons alike, `integrating` by their energy."
    )
    absorber_mm: dict[str, Positive] = Field(
        default_factory=dict,
        description="The sensor and its thickness, such as `{CsI: 0.2}`. By default it stops every photon.",
    )
    thresholds_kev: tuple[Positive, ...] | None = Field(
        None,
        min_length=1,
        max_length=256,
        description="Rising lower edges of the energy bins. Each is a channel; the last has no upper edge.",
    )
    fwhm_kev: NonNegative | None = Field(
        None,
        description="Full width at half maximum of a Gaussian response. By default thresholds are sharp.",
    )
    response: ResponseConfig | None = Field(None, description="A tabulated response, in place of `fwhm_kev`.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        _only_with(self, "thresholds_kev", "fwhm_kev", "response")
        if self.fwhm_kev is not None and self.response is not None:
            raise ValueError("give fwhm_kev or response, not both")
        Detector(self.kind, thresholds_kev=self.thresholds_kev)
        return self


class SpectrumConfig(Section):
    """A tube, a spectrum file or one energy, with the filters and the detector that shape it."""

    keys_elsewhere: ClassVar[dict[str, str]] = dict.fromkeys(
        ("anode", "anode_material"), " The anode's material is 'target', as in target: Mo."
    )

    kvp: Number | None = Field(
        None,
        description="Voltage in kV of a tube (SpekPy): from 10 to 500 for tungsten, and to 50 for others.",
    )
    target: str = Field(
        "W", description="The anode of that tube: `W`, `Mo`, `Rh`, `Ag`, `Cu`, `Cr` or `Au`, or its name."
    )
    transmission_um: Positive | None = Field(
        None, description="For a transmission target, its thickness in µm. It has no anode angle."
    )
    anode_angle_deg: Annotated[Number, Field(gt=0, lt=90)] = Field(
        DEFAULT_ANODE_ANGLE_DEG, description="The anode angle of that tube."
    )
    energy_kev: Kev | None = Field(
        None, description="In place of a tube or file, the one energy of a monochromatic beam."
    )
    file: InputFile | None = Field(
        None,
        description="A table of energy, then photons in one column or one per detector; "
        "or an array (views, detectors, energies).",
    )
    key: str | None = Field(
        None, description="The array, or the heading of the one column, to use from `file`."
    )
    unit: EnergyUnit | None = Field(
        None,
        description="The unit of the energies in `file`. By default told from its heading or their size.",
    )
    photons: Literal["per_bin", "per_kev", "lines", "split_bins"] | None = Field(
        None,
        description="What the values in `file` are: photons in a bin, photons per keV, or photons at exactly "
        "that energy. Needed for lines, and for uneven bins unless the heading says it. `split_bins` is what "
        "a calibration writes.",
    )
    energies_key: str | None = Field(
        None, description="The array in `file` that holds the energies of the last axis of `key`."
    )
    energies_kev: EnergyAxisConfig | None = Field(
        None,
        description="The energies of an array's last axis, if the file does not hold them; for a table by "
        "analyser channel, those of channel 0 and of one channel's width.",
    )
    axes: tuple[Literal["views", "rows", "detectors", "energies"], ...] | None = Field(
        None, description="Those of such an array, in its order. Needed if a cone has as many views as rows."
    )
    filters_mm: dict[str, NonNegative] = Field(
        default_factory=dict,
        description="Flat filters by material, such as `{Al: 2.5, Cu: 1}`; also for `file`. "
        "`{C: {mm: 2, density: 1.6}}` gives a formula its density, here and in `absorber_mm`.",
    )
    materials: dict[str, MaterialConfig] = Field(
        default_factory=dict,
        description="Materials of this spectrum's filters, bow-tie and sensor, beside the top level's.",
    )
    min_kev: Annotated[Number, Field(ge=1)] | None = Field(
        None,
        description="Photons below this energy are left out. By default a scan keeps all that carry signal, "
        "and an experiment those from 10 keV up.",
    )
    bowtie: BowtieConfig | None = Field(None, description="A bow-tie filter from a table of thicknesses.")
    heel: BowtieConfig | None = Field(
        None,
        description="Cone beam: a table like `bowtie` along the rows, such as the anode's tungsten.",
    )
    detector: DetectorConfig = Field(
        default_factory=DetectorConfig.model_construct,
        description="The detector. By default an ideal counter.",
    )

    @classmethod
    def _prepared(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """Turn each `{mm, density}` into a thickness and an entry of `materials`."""
        if not isinstance(given.get("materials", {}), dict):
            return given
        materials = dict(given.get("materials", {}))

        def thicknesses(section: Any, key: str) -> Any:
            if not isinstance(section, dict) or not isinstance(section.get(key), dict):
                return section
            layers = dict(section[key])
            for name, layer in layers.items():
                if isinstance(layer, dict):
                    if set(layer) != {"mm", "density"}:
                        raise ValueError(f"{key}.{name}: give a thickness, or {{mm: ..., density: ...}}")
                    material = {"compound": name, "density": layer["density"]}
                    if materials.setdefault(name, material) != material:
                        raise ValueError(f"'{name}' has two densities; name each under `materials`")
                    layers[name] = layer["mm"]
            return section | {key: layers}

        given = thicknesses(given, "filters_mm")
        if "detector" in given:
            given = given | {"detector": thicknesses(given["detector"], "absorber_mm")}
        return given | {"materials": materials} if materials else given

    @model_validator(mode="after")
    def _layers_have_densities(self) -> Self:
        layers = {"filters_mm": self.filters_mm, "detector.absorber_mm": self.detector.absorber_mm}
        tables = {"bowtie.materials": self.bowtie, "heel.materials": self.heel}
        listed = {key: table.materials or () for key, table in tables.items() if table}
        for key, names in (layers | listed).items():
            for name in names:
                with naming(key):
                    layer_density(name, self.materials)
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_one(self, "kvp", "file", "energy_kev")
        _only_with(self, "file", "key", "unit", "photons", "energies_key", "energies_kev")
        _one_energy_axis(self)
        if self.axes and not (self.energies_kev or self.energies_key):
            raise ValueError("'axes' applies only together with 'energies_kev' or 'energies_key'")
        _only_with(self, "kvp", "anode_angle_deg", "target", "transmission_um")
        if self.kvp is None:
            return self
        if self.anode.kvp <= (self.min_kev or 0):
            raise ValueError(f"a tube at {self.kvp:g} kV gives no photons above min_kev = {self.min_kev:g}")
        if (top := max(self.detector.thresholds_kev or [0])) >= self.kvp:
            raise ValueError(f"a tube at {self.kvp:g} kV gives no photons above the threshold of {top:g} keV")
        return self

    @property
    def anode(self) -> Anode:
        return Anode(self.kvp or 0, self.anode_angle_deg, self.target, self.transmission_um)

    @property
    def channels(self) -> int:
        """How many channels this spectrum yields: one for each energy bin of its detector."""
        return len(self.detector.thresholds_kev or [0])


def layer_density(name: str, materials: Mapping[str, MaterialConfig]) -> float:
    """The g/cm³ of a filter or sensor: an entry of `materials`, or else a built-in name."""
    from polyray.physics._internal import density_of

    if name not in materials:
        return density_of(name)
    if (density := materials[name].layer_density) is None:
        raise InputError(f"the material '{name}' is given by thickness, so it needs a `density`")
    return density


class RayDependenceConfig(Section):
    """How a simulated spectrum varies from ray to ray. With three zeros it does not."""

    bowtie_mm: Annotated[NonNegative, Field(le=1000)] = Field(
        10.0, description="Aluminium at the detector's ends; it falls quadratically to none in the middle."
    )
    detector_noise: Annotated[NonNegative, Field(le=10)] = Field(
        0.1, description="Relative standard deviation of a random factor for each detector and energy."
    )
    view_noise: Annotated[NonNegative, Field(le=10)] = Field(
        0.02, description="Relative standard deviation of a random factor for each view and energy."
    )
