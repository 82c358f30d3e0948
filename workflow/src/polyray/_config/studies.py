"""The studies: sweeps over a small simulated scan of their own, and over the paper's open choices."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from polyray._common import Count, Iterations, NonNegative, Number, Positive
from polyray._config.base import Distinct, Kev, Listed, Name, OneOrMore, Section, Seed, distinct
from polyray._config.experiment import require_possible_tube
from polyray._config.phantom import PhantomConfig
from polyray._config.physics import DEFAULT_SPECTRA, RayDependenceConfig, SpectrumConfig

DEFAULT_PIXELS = 64
# An ensemble's random draws are clipped here, so that every member is a physically possible tube.
MAX_DEVIATIONS = 4.0
_MAX_STUDY_PIXELS = 1024


def _distinct_paths(entries: dict[str, Any]) -> dict[str, Any]:
    distinct([name.casefold() for name in entries])
    return entries


_PerPixel = OneOrMore[Annotated[Positive, Field(le=10)]]
_Steps = Distinct[Annotated[Count, Field(ge=1, le=1000)]]
_BowtieMm = Annotated[NonNegative, Field(le=1000)]
_METHODS = "Solvers, or names from `methods`."
_ITERATIONS = "Each run's iteration limit."


class EnsembleConfig(Section):
    """Reconstructions of the same data, each with spectra that are wrong by Gaussian draws."""

    members: Annotated[Count, Field(ge=2, le=10_000)] = Field(24, description="How many reconstructions.")
    kvp_sd: Annotated[NonNegative, Field(le=20)] = Field(
        0.0, description="Standard deviation of each tube's voltage, in kV."
    )
    filter_sd_mm: Annotated[NonNegative, Field(le=1)] = Field(
        0.0, description="Standard deviation of each tube's aluminium filtration."
    )
    bowtie_sd: Annotated[NonNegative, Field(le=0.25)] = Field(
        0.0, description="Relative standard deviation of the bow-tie's thickness."
    )
    detector_sd: Annotated[NonNegative, Field(le=1)] = Field(
        0.0, description="Relative standard deviation of a factor for each detector and energy."
    )

    @model_validator(mode="after")
    def _varies(self) -> Self:
        if not (self.kvp_sd or self.filter_sd_mm or self.bowtie_sd or self.detector_sd):
            raise ValueError("give at least one of kvp_sd, filter_sd_mm, bowtie_sd and detector_sd")
        return self


class WrongSpectraConfig(Section):
    """Reconstructing with spectra other than those that made the data. An error is assumed minus true."""

    kvp_errors: Distinct[Number] = Field(
        [-2.0, -1.0, 1.0, 2.0], description="Errors in the voltage of all tubes, in kV."
    )
    filter_errors_mm: Distinct[Annotated[Number, Field(ge=-5, le=5)]] = Field(
        [-0.5, -0.25, 0.25, 0.5], description="Errors in the aluminium filtration of all tubes."
    )
    bowtie_errors: Distinct[Annotated[Number, Field(ge=-1, le=1)]] = Field(
        [-0.2, -0.1, 0.1, 0.2], description="Relative errors in the bow-tie's thickness."
    )
    ensembles: Annotated[dict[Name, EnsembleConfig], AfterValidator(_distinct_paths)] = Field(
        {}, description="Random errors by name. Each ensemble gives per-pixel uncertainty maps."
    )
    vmi_kev: Distinct[Kev] = Field([60.0, 100.0], description="Energies of the virtual monochromatic images.")
    method: Name = Field("proposed", description="A solver, or a name from `methods`.")
    iterations: Iterations = Field(50, description=_ITERATIONS)

    @property
    def methods(self) -> list[str]:
        return [self.method]

    @property
    def kvp_reach(self) -> list[float]:
        """The extreme voltage errors that any run can have."""
        spreads = [MAX_DEVIATIONS * each.kvp_sd for each in self.ensembles.values() if each.kvp_sd]
        return [*self.kvp_errors, *spreads, *(-spread for spread in spreads)]


class CoverageConfig(Section):
    """The paper's experiments with wrong spectra, with no reference and with one known region."""

    experiments: Distinct[Literal["noiseless", "noisy", "aggregation"]] = Field(
        ["noiseless", "noisy"], description="Which of them, as `experiments` has them."
    )
    ensemble: EnsembleConfig = Field(
        EnsembleConfig(members=4, kvp_sd=1, filter_sd_mm=0.25, bowtie_sd=0.05),
        description="The errors. By default 4 members with 1 kV, 0.25 mm and 5 % of the bow-tie.",
    )
    pixels: Annotated[Count, Field(ge=24, le=_MAX_STUDY_PIXELS)] = Field(
        32, description="A larger experiment shrinks to this, with its views and detectors."
    )
    method: Name = Field("proposed", description="A solver, or a name from `methods`.")
    iterations: Iterations = Field(30, description=_ITERATIONS)

    @property
    def methods(self) -> list[str]:
        return [self.method]


class BowtieStudyConfig(Section):
    """A bow-tie as the only ray dependence."""

    bowtie_mm: OneOrMore[_BowtieMm] = Field(
        [0.0, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0], description="Aluminium at the detector's ends."
    )
    methods: OneOrMore[Name] = Field(["afire", "proposed", "raywise"], description=_METHODS)
    iterations: Iterations = Field(100, description=_ITERATIONS)


class SamplingConfig(Section):
    """Fewer rays. A count per pixel is relative to the image's side; the other studies use 3 and 3."""

    views_per_pixel: _PerPixel = Field([0.5, 1.0, 1.5, 2.0, 3.0], description="Views of each channel.")
    detectors_per_pixel: _PerPixel = Field(
        [1.0, 1.5, 2.0, 3.0, 4.0], description="Detectors across 1.41 image widths, for each view count."
    )
    offsets: Distinct[Annotated[NonNegative, Field(le=1)]] = Field(
        [0.0, 0.1, 0.25, 0.5],
        description="How far each spectrum's views lie behind those of the one before, in angular steps. "
        "Each is run at every view count, with 3 detectors per pixel.",
    )
    methods: OneOrMore[Name] = Field(["proposed", "raywise"], description=_METHODS)
    iterations: Iterations = Field(100, description=_ITERATIONS)


class InverseCrimeConfig(Section):
    """Data that the solvers' own model did not make, beside data that it did."""

    refinements: OneOrMore[Annotated[Count, Field(ge=1, le=8)]] = Field(
        [1, 4], description="How many times finer the grid is that ASTRA's `strip` projects."
    )
    methods: OneOrMore[Name] = Field(
        ["proposed", "afire", "nkm", "ncpd", "raywise", "raywise-tv"], description=_METHODS
    )
    iterations: Iterations = Field(100, description=_ITERATIONS)


class OptionsConfig(Section):
    """Algorithm 1 with one choice changed at a time, from C = 0 and FBP."""

    constants: Distinct[Annotated[Positive, Field(le=1000)]] = Field(
        [2.0, 5.0, 10.0, 20.0], description="Values of C for the first material, in g/cm²; the rest stay 0."
    )
    art_sweeps: _Steps = Field([1, 3], description="Sweeps of ART in place of FBP.")
    cg_steps: _Steps = Field([3, 10, 30], description="Conjugate-gradient steps in place of FBP.")
    iterations: Iterations = Field(100, description=_ITERATIONS)


class TheoryCaseConfig(Section):
    """The studies' scan, made easier."""

    ray_dependence_scale: Annotated[NonNegative, Field(le=1)] = Field(
        1.0, description="Multiplies all three parts of the studies' ray dependence."
    )
    density_scale: Annotated[Number, Field(ge=1e-3, le=10)] = Field(
        1.0, description="Multiplies the phantom's densities."
    )


class TheoryConfig(Section):
    """The paper's lemmas and theorem, with dense matrices."""

    pixels: Annotated[Count, Field(ge=4, le=24)] = Field(12, description="Replaces the phantom's size.")
    cases: dict[Name, TheoryCaseConfig] = Field(
        {"standard": TheoryCaseConfig()}, min_length=1, description="The cases by name."
    )
    iterations: Annotated[Count, Field(ge=4, le=1000)] = Field(100, description=_ITERATIONS)


class ChoicesConfig(Section):
    """The paper's claims, judged again with one open choice changed at a time.

    It varies the paper's experiments as `experiments` has them. Their own values are always tried too.
    """

    bowtie_mm: Distinct[_BowtieMm] = Field(
        [0.0, 2.0, 5.0, 10.0], description="Aluminium at the detector's ends."
    )
    perturbation_scales: Distinct[Annotated[NonNegative, Field(le=10)]] = Field(
        [0.0, 1.0, 3.0], description="Factors on the experiment's `detector_noise` and `view_noise`."
    )
    seeds: Distinct[Seed] = Field([0, 1, 2], description="Seeds of the perturbation and the noise.")
    nkm_orders: Distinct[Literal["spread", "sequential"]] = Field(
        ["spread", "sequential"], description="NKM's `view_order`. Each is tried with every relaxation."
    )
    nkm_relaxations: Distinct[Annotated[Positive, Field(lt=2)]] = Field(
        [0.01, 0.1, 1.0], description="NKM's `relaxation`."
    )
    ncpd_balances: Distinct[Positive] = Field([0.01, 0.1, 1.0, 10.0, 100.0], description="NCPD's `balance`.")
    snr_readings: Distinct[Literal["centred", "plain"]] = Field(
        ["centred", "plain"], description="The noise level read as `snr_db_centred`, or as `snr_db`."
    )
    pixels: Annotated[Count, Field(ge=4, le=_MAX_STUDY_PIXELS)] = Field(
        DEFAULT_PIXELS, description="A larger experiment shrinks to this, with its views and detectors."
    )
    full_size: dict[
        Annotated[str, Field(pattern="^(noiseless|noisy|noisy-strong)$")],
        Listed[Literal["bowtie_mm", "perturbation_scale", "seed", "snr_reading"]],
    ] = Field(
        {"noiseless": ["bowtie_mm", "perturbation_scale", "seed"], "noisy": ["bowtie_mm"]},
        description="By experiment, the choices that are tried without shrinking it, for the claims on "
        "Algorithm 1 alone. `{}` shrinks everything.",
    )


class ConeAngleConfig(Section):
    """A volume of its own, scanned by ever wider cones on one circle, and on a helix."""

    half_angles_deg: OneOrMore[Annotated[Number, Field(ge=0.1, le=30)]] = Field(
        [0.5, 2.0, 6.0, 12.0, 20.0], description="At the source, from the volume's centre to its top."
    )
    pixels: Annotated[Count, Field(ge=8, le=256)] = Field(
        32, description="Voxels along each side of `spheres`."
    )
    helix_pitch: Annotated[Number, Field(ge=0.05, le=1)] | None = Field(
        None,
        description="Repeats each angle on a helix, which rises this share of the detector's height at the "
        "axis in each turn.",
    )
    methods: OneOrMore[Name] = Field(["proposed", "raywise"], description=_METHODS)
    iterations: Iterations = Field(30, description=_ITERATIONS)


class StudiesConfig(Section):
    """The scan that the studies share, and the studies. One that is left out does not run; `{}` runs it."""

    phantom: PhantomConfig = Field(
        default_factory=lambda: PhantomConfig(source="abdomen", pixels=DEFAULT_PIXELS, width_cm=30),
        description="With the keys of an entry of `phantoms`, and 64 pixels unless it says otherwise. By "
        "default the abdomen at 30 cm.",
    )
    spectra: dict[Name, SpectrumConfig] = Field(
        {}, description="In order, with the keys of `spectra`. By default the paper's 140 and 80 kV."
    )
    perturbation: RayDependenceConfig = Field(
        RayDependenceConfig(), description="How the spectra vary from ray to ray."
    )
    seed: Seed = Field(0, description="Seed of the perturbation and the ensembles.")
    wrong_spectra: WrongSpectraConfig | None = Field(None, description="Bias from errors in the spectra.")
    coverage: CoverageConfig | None = Field(None, description="Whether regions' intervals hold that bias.")
    ray_dependence: BowtieStudyConfig | None = Field(None, description="Bow-ties from none to extreme.")
    sampling: SamplingConfig | None = Field(None, description="Convergence with fewer views and detectors.")
    inverse_crime: InverseCrimeConfig | None = Field(
        None, description="Data from another projector and grid."
    )
    options: OptionsConfig | None = Field(None, description="Non-zero C, and ART or CG in place of FBP.")
    theory: TheoryConfig | None = Field(None, description="The convergence theorem's constants and rate.")
    cone_angle: ConeAngleConfig | None = Field(None, description="A cone beam with FDK in place of FBP.")
    choices: ChoicesConfig | None = Field(
        None, description="Which of the paper's claims depend on settings that it leaves open."
    )

    @field_validator("phantom")
    @classmethod
    def _sized(cls, phantom: PhantomConfig) -> PhantomConfig:
        pixels = phantom.pixels or DEFAULT_PIXELS
        if phantom.slices is not None:
            raise ValueError("the studies' phantom is a slice; for a volume, add an experiment")
        if pixels > _MAX_STUDY_PIXELS:
            raise ValueError(f"a study takes at most {_MAX_STUDY_PIXELS} pixels, not {pixels}")
        return phantom.model_copy(update={"pixels": pixels})

    @model_validator(mode="after")
    def _fits(self) -> Self:
        materials = self.phantom.materials
        channels = sum(spectrum.channels for spectrum in self.spectra_in_use.values())
        if channels < len(materials):
            raise ValueError(
                f"the phantom's {len(materials)} materials ({', '.join(materials)}) need at least as many "
                f"channels, but `spectra` gives {channels}"
            )
        for name, spectrum in self.spectra_in_use.items():
            for error in self.wrong_spectra.kvp_reach if self.wrong_spectra else ():
                try:
                    require_possible_tube(name, spectrum, error)
                except ValueError as cause:
                    raise ValueError(f"wrong_spectra: {cause}. Change `kvp_errors` or `kvp_sd`") from None
        return self

    @property
    def spectra_in_use(self) -> dict[str, SpectrumConfig]:
        return self.spectra or {name: SpectrumConfig(**DEFAULT_SPECTRA[name]) for name in ("high", "low")}

    @property
    def chosen(self) -> dict[str, Any]:
        """The studies to run, by name."""
        return {name: getattr(self, name) for name in STUDIES if getattr(self, name) is not None}


STUDIES = tuple(name for name, field in StudiesConfig.model_fields.items() if field.default is None)
