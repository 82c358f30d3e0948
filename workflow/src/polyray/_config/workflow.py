"""The workflow's whole config, and the checks that span its sections."""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import reduce
from importlib.util import find_spec
from operator import or_
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from polyray._common import Count, InputError, naming, near_match
from polyray._config.base import (
    MAX_PIXELS,
    Name,
    Section,
    user_path,
)
from polyray._config.benchmark import BenchmarkConfig
from polyray._config.experiment import ExperimentConfig, match_dimensions, require_possible_tube
from polyray._config.layer_materials import workflow_with_layers
from polyray._config.method import SOLVERS, Method, MethodConfig, UserSolverConfig, parse_method
from polyray._config.phantom import PhantomConfig
from polyray._config.physics import DEFAULT_SPECTRA, MaterialConfig, SpectrumConfig
from polyray._config.scan import ScanEntry
from polyray._config.studies import StudiesConfig
from polyray.solvers._internal import BASELINES, PRESETS, ProposedOptions

# The folders of methods and figures lie beside result files, so their names must not clash with those.
_FILE_SUFFIXES = (".h5", ".csv", ".md", ".pdf", ".png", ".log")
# Changes no value: it only adds every solver's options to the JSON schema.
_Method = Annotated[
    Method,
    BeforeValidator(
        lambda given: given, json_schema_input_type=reduce(or_, SOLVERS.values(), str | UserSolverConfig)
    ),
]


class WorkflowConfig(Section):
    """The top level of config/config.yaml."""

    materials: dict[Name, MaterialConfig] = Field(
        {}, description="Basis materials by name. A name that is not here is looked up as a compound."
    )
    spectra: dict[Name, SpectrumConfig] = Field(
        {}, description="Spectra by name. `low` and `high` are always there."
    )
    phantoms: dict[Name, PhantomConfig] = Field(
        {}, description="Phantoms by name. One that no experiment names gets an experiment of its own name."
    )
    methods: dict[Name, _Method] = Field(
        {},
        description="Solvers with options, by name. Each solver's own name is a method too, and so are "
        "`proposed-median` and `proposed-l2mean`.",
    )
    experiments: dict[Name, ExperimentConfig] = Field({}, description="Simulated scans by name.")
    scans: dict[Name, ScanEntry] = Field({}, description="Measured scans by name.")
    studies: StudiesConfig | None = Field(None, description="Sweeps that map where the methods hold.")
    benchmark: BenchmarkConfig = Field(BenchmarkConfig(), description="How long the benchmark measures.")
    backend: Literal["numba", "astra"] = Field(
        "numba", description="The projectors: `numba` (float64) or `astra` (float32)."
    )
    timed_threads: Annotated[Count, Field(ge=1, le=1024)] | None = Field(
        None,
        description="Threads of each reconstruction. By default it takes all cores, so that it runs alone "
        "and its time can be compared; on a cluster, 8.",
    )
    results: str = Field("results", description="The folder that everything is written to.")

    @classmethod
    def _prepared(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """Add what is implied: the default spectra, and the solver of a method that has its name."""
        given = workflow_with_layers(given)
        given = {
            key: value for key, value in given.items() if value is not None or key not in cls.model_fields
        }
        spectra, methods = given.get("spectra", {}), given.get("methods", {})
        if isinstance(spectra, dict):
            given["spectra"] = DEFAULT_SPECTRA | spectra
        if isinstance(methods, dict):
            given["methods"] = {
                name: {"solver": name} | options if name in SOLVERS and isinstance(options, dict) else options
                for name, options in methods.items()
            }
        return given

    @field_validator("results")
    @classmethod
    def _usable_folder(cls, folder: str) -> str:
        path = user_path(folder)
        if not folder.strip() or set(folder) & set("{}") or path.resolve() == Path.cwd():
            raise ValueError("name a folder of its own, without { or }")
        if blocking := next((part for part in (path, *path.parents) if part.is_file()), None):
            raise ValueError(f"'{blocking}' is a file, not a folder")
        return path.as_posix()

    @model_validator(mode="after")
    def _sections_fit(self) -> Self:
        for name, experiment in list(self.experiments.items()):
            self.experiments.update(experiment.combined(name) if experiment.sweep else {})
        for name, experiment in self.experiments.items():
            _require_known(f"experiments.{name}.phantom", experiment.phantom, self.phantoms, "phantom")
        self._add_experiments()
        match_dimensions(self.phantoms, self.experiments)
        self._check_names()
        for name in self.experiments:
            self._check_experiment(name)
        for name, scan in self.scans.items():
            for method in scan.methods:
                _require_known(f"scans.{name}.methods", method, self.method_names, "method")
        if self.studies:
            self._check_studies(self.studies)
        self._check_unused_materials()
        return self

    @field_serializer("experiments", mode="wrap")
    def _without_combinations(self, experiments: dict[str, ExperimentConfig], dump: Any) -> Any:
        """They follow from their sweeps, so a dump can be read again."""
        return dump({name: experiments[name] for name in self.runs})

    @property
    def runs(self) -> dict[str, list[str]]:
        """For each named experiment, those that are run: itself, or its sweep's combinations."""
        runs: dict[str, list[str]] = {}
        for name, experiment in self.experiments.items():
            own = runs.setdefault(name.partition("/")[0], [])
            own += [name] if "/" in name or not experiment.sweep else []
        return runs

    @property
    def method_names(self) -> list[str]:
        return list(dict.fromkeys([*SOLVERS, *PRESETS, *self.methods]))

    def method(self, name: str, experiment: str | None = None) -> MethodConfig:
        method = self.methods.get(name) or parse_method(PRESETS.get(name, name))
        own = self.experiments[experiment].method_options.get(name) if experiment else None
        return parse_method(method.model_dump() | own) if own else method

    def material(self, name: str) -> MaterialConfig:
        return self.materials.get(name) or MaterialConfig(compound=name)

    def materials_of(self, experiment: str) -> dict[str, MaterialConfig]:
        """In the order of the basis images."""
        phantom = self.phantoms[self.experiments[experiment].phantom]
        return {name: self.material(name) for name in phantom.materials}

    def spectra_of(self, experiment: str) -> dict[str, SpectrumConfig]:
        return {name: self.spectra[name] for name in self.experiments[experiment].spectra}

    def channel_count(self, experiment: str) -> int:
        return sum(spectrum.channels for spectrum in self.spectra_of(experiment).values())

    def _add_experiments(self) -> None:
        named = {experiment.phantom for experiment in self.experiments.values()}
        for name in (name for name in self.phantoms if name not in named):
            if name in self.experiments:
                raise ValueError(
                    f"phantoms.{name}: no experiment names this phantom, and the experiment '{name}' that it "
                    "would get exists already. Rename one of them"
                )
            self.experiments[name] = ExperimentConfig(phantom=name)

    def _check_names(self) -> None:
        for section in ("spectra", "phantoms", "experiments", "scans"):
            _require_distinct_paths(section, getattr(self, section))
        _require_distinct_paths("methods", self.method_names)
        for name, method in self.methods.items():
            # Configs had these names for their own methods before there were baselines.
            if name in SOLVERS and name not in BASELINES and method.solver != name:
                raise ValueError(
                    f"methods.{name}: this is a solver's name, so it cannot run '{method.solver}'"
                )

    def _check_experiment(self, name: str) -> None:
        experiment, key = self.experiments[name], f"experiments.{name}"
        for spectrum in experiment.spectra:
            _require_known(f"{key}.spectra", spectrum, self.spectra, "spectrum")
        for method in experiment.methods:
            _require_known(f"{key}.methods", method, self.method_names, "method")
        self._check_method_options(name)
        self._check_spectrum_errors(name)
        phantom = self.phantoms[experiment.phantom]
        materials, channels = list(phantom.materials), self.channel_count(name)
        self._check_materials(f"phantoms.{experiment.phantom}", materials)
        ours = [each for each in experiment.methods if self.method(each).solver in SOLVERS]
        if channels < len(materials) and ours:
            raise ValueError(
                f"{key}: the {len(materials)} materials of phantom '{experiment.phantom}' "
                f"({', '.join(materials)}) need at least as many channels, but the spectra "
                f"({', '.join(experiment.spectra)}) give {channels}. Give the experiment more 'spectra', or "
                "one with thresholds"
            )
        for method in experiment.methods:
            _check_constants(
                f"methods.{method}.constants", self.method(method, name), name, channels, len(materials)
            )
        if phantom.pixels:
            self.check_samples(name, phantom.pixels)

    def _check_spectrum_errors(self, name: str) -> None:
        experiment, key = self.experiments[name], f"experiments.{name}.spectrum_errors"
        if not (errors := experiment.spectrum_errors):
            return
        for by_name in (errors.kvp, errors.filter_mm):
            for tube in by_name if isinstance(by_name, dict) else ():
                _require_known(key, tube, experiment.spectra, "spectrum")
        for tube, spectrum in self.spectra_of(name).items():
            with naming(f"{key}.kvp"):
                if voltage := errors.of(tube)[0]:
                    require_possible_tube(tube, spectrum, voltage)

    def _check_materials(self, key: str, materials: Iterable[str]) -> None:
        for material in materials:
            try:
                self.material(material)
            except ValidationError as error:
                cause = error.errors()[0]["msg"].removeprefix("Value error, ")
                hint = near_match(material, self.materials)
                raise ValueError(
                    f"{key}: '{material}' is not under 'materials'"
                    + (f".{hint}" if hint else f", and is no compound either: {cause}")
                ) from None

    def _check_unused_materials(self) -> None:
        """Refuse an unused entry that looks misspelt: phantoms would silently get the built-in material."""
        phantoms = [*self.phantoms.values(), *([self.studies.phantom] if self.studies else [])]
        used = {name.casefold(): name for phantom in phantoms for name in phantom.materials}
        for name in (name for name in self.materials if name not in used.values()):
            # A longer name, such as `water2`, is taken as an intended spare entry and not as a typo.
            looked_up = [
                folded
                for folded, other in used.items()
                if other not in self.materials and not name.casefold().startswith(folded)
            ]
            close = get_close_matches(name.casefold(), looked_up, n=1, cutoff=0.75)
            if meant := used.get(close[0] if close else name.casefold()):
                raise ValueError(
                    f"materials.{name}: no phantom uses this material. Did you mean '{meant}'? "
                    "If not, give it a more distinct name"
                )

    def _check_studies(self, studies: StudiesConfig) -> None:
        self._check_materials("studies.phantom", studies.phantom.materials)
        for name, study in studies.chosen.items():
            for method in getattr(study, "methods", ()):
                _require_known(f"studies.{name}", method, self.method_names, "method")

    def _check_method_options(self, name: str) -> None:
        experiment, key = self.experiments[name], f"experiments.{name}.method_options"
        for method, options in experiment.method_options.items():
            _require_known(key, method, self.method_names, "method")
            is_swept = any(path.startswith(f"method_options.{method}.") for path in experiment.sweep)
            if is_swept and method not in experiment.methods and "methods" not in experiment.sweep:
                raise ValueError(
                    f"{key}.{method}: this is swept, but it is not among the experiment's methods"
                )
            if "solver" in options:
                raise ValueError(f"{key}.{method}: another solver needs a name of its own under 'methods'")
            try:
                self.method(method, name)
            except ValidationError as error:
                first = error.errors()[0]
                place = ".".join([key, method, *map(str, first["loc"][:1])])
                raise ValueError(f"{place}: {first['msg'].removeprefix('Value error, ')}") from None

    def check_samples(self, name: str, pixels: int) -> None:
        """The checks that need the image's size, which may come from a file."""
        experiment = self.experiments[name]
        width_cm, data = self.phantoms[experiment.phantom].width_cm, experiment.data
        if data and pixels * data.refinement > MAX_PIXELS:
            raise InputError(f"experiments.{name}.data.refinement: this makes more than {MAX_PIXELS} pixels")
        if data and data.projector == "strip" and (experiment.is_cone or not find_spec("astra")):
            raise InputError(
                f"experiments.{name}.data.projector: `strip` needs a slice, and the package astra-toolbox. "
                "`refinement` needs neither"
            )
        for spectrum in experiment.spectra:
            with naming(f"experiments.{name}"):
                shape = experiment.samples(spectrum, pixels)
                if width_cm:
                    experiment.rays(spectrum, pixels, width_cm)
            for method in experiment.methods:
                _check_subset(f"methods.{method}.aggregate_over", self.method(method, name), name, shape)


def _require_known(key: str, name: str, known: Iterable[str], kind: str) -> None:
    if name not in known:
        hint = near_match(name, known) or f" Known: {', '.join(known) or 'none'}."
        raise ValueError(f"{key}: there is no {kind} '{name}'.{hint}")


def _require_distinct_paths(section: str, names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(name.casefold(), name)) != name:
            raise ValueError(
                f"{section}: '{name}' and '{other}' differ only in letter case, so on macOS and Windows "
                "their results would overwrite each other"
            )
        reserved = section == "methods" and name.casefold() in ("figures", "summary.tex")
        if reserved or (section in ("methods", "experiments") and name.casefold().endswith(_FILE_SUFFIXES)):
            raise ValueError(f"{section}.{name}: this name could clash with a result file; choose another")


def _check_constants(key: str, method: MethodConfig, experiment: str, channels: int, materials: int) -> None:
    constants = getattr(method, "constants", None)
    if constants is None:
        return
    nested = bool(constants) and isinstance(constants[0], list)
    rows = constants if nested else [constants] * channels
    if len(rows) != channels or any(len(row) != materials for row in rows):
        raise ValueError(
            f"{key}: experiment '{experiment}' needs {materials} numbers, one per material, or {channels} "
            f"such lists, one per channel; not {constants}"
        )


def _check_subset(key: str, method: MethodConfig, experiment: str, shape: tuple[int, int]) -> None:
    if not isinstance(method, ProposedOptions):
        return
    for axis, size in zip(("views", "detectors"), shape, strict=True):
        if not range(size)[slice(*getattr(method.aggregate_over, axis))]:
            raise InputError(
                f"{key}.{axis}: this selects none of the {size} {axis} of experiment '{experiment}'"
            )
