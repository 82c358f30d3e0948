"""A simulated experiment: which phantom is scanned, along which rays, and with how much noise."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from polyray._common import (
    Count,
    InputError,
    Iterations,
    NonNegative,
    Number,
    Positive,
    near_match,
    validated,
)
from polyray._config.base import (
    MAX_DETECTORS,
    MAX_RAYS,
    MAX_VIEWS,
    Kev,
    Listed,
    Name,
    OneOrMore,
    Section,
    Seed,
)
from polyray._config.calibrate import GlareConfig
from polyray._config.figures import FiguresConfig
from polyray._config.phantom import PhantomConfig
from polyray._config.physics import RayDependenceConfig, SpectrumConfig
from polyray._config.regions import RegionConfig, RegionName
from polyray._config.sweep import as_meant, combinations, folder_name, value_text, varied
from polyray.geometry import ConeBeam, FanBeam, ImageGrid, ParallelBeam
from polyray.operators._internal import ScatterKey
from polyray.physics._internal import KVP_RANGES

# The paper's detector spans 1.41 image widths: the diagonal, to three digits.
DIAGONAL = 1.41
DUAL_SOURCE_DEG = 95.0
_FAN_PRESETS = ("kv-switching", "dual-source")
_CONE_KEYS = ("rows", "row_offset_cm", "tilt_deg", "feed_cm", "heights_cm")


_FilterError = Annotated[Number, Field(ge=-5, le=5)]
_Decibels = Annotated[Number, Field(ge=-30, le=300)]


class NoiseConfig(Section):
    """Noise on simulated data. Give one of `snr_db`, `snr_db_centred` and `photons`."""

    snr_db: _Decibels | None = Field(
        None, description="White Gaussian noise n on the data g, with 20 log10(‖g‖/‖n‖) at this value."
    )
    snr_db_centred: _Decibels | None = Field(
        None, description="The same, with 10 log10(‖g - mean g‖/‖n - mean n‖) at this value."
    )
    photons: Annotated[Number, Field(ge=1, le=1e15)] | None = Field(
        None,
        description="Poisson noise, with this many photons detected on each spectrum's brightest ray in air, "
        "all energy bins together. A ray that counts none is missing.",
    )
    seed: Seed | None = Field(None, description="Replaces the experiment's seed, for the noise alone.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(level is not None for level in (self.snr_db, self.snr_db_centred, self.photons)) != 1:
            raise ValueError("give exactly one of 'snr_db', 'snr_db_centred' and 'photons'")
        return self


class RaysConfig(Section):
    """The rays of a simulated channel."""

    beam: Literal["parallel", "fan", "cone"] | None = Field(
        None,
        description="`parallel`, `fan` or `cone`. By default a cone for a volume, and else parallel unless "
        "the preset needs a fan.",
    )
    views: Annotated[Count, Field(ge=2, le=MAX_VIEWS)] | None = Field(
        None,
        description="Views per channel. By default 3 per image pixel, or 2.5 above 256 pixels; for a cone, "
        "2 in each turn.",
    )
    range_deg: Annotated[Positive, Field(le=360_000)] | None = Field(
        None,
        description="The angle that the views are spread over: 180 by default, 360 for a fan or cone. Only a "
        "helix or a stack has more than 360.",
    )
    start_deg: Number | None = Field(
        None,
        description="Angle of the first view; 0 by default. The preset staggers the channels from there, "
        "except where this is set under `channels`.",
    )
    angles_deg: Annotated[list[Number], Field(min_length=2, max_length=MAX_VIEWS)] | None = Field(
        None, description="Every view's angle, used as given, in place of the three keys above."
    )
    detectors: Annotated[Count, Field(ge=4, le=MAX_DETECTORS)] | None = Field(
        None,
        description="Detector elements in a row. By default 3 per image pixel, or 2.5 above 256 pixels; "
        "1.5 for a cone.",
    )
    detector_width_cm: Positive | None = Field(
        None, description="Length of the detector. By default it covers a circle of 1.41 image widths."
    )
    offset_cm: Number | None = Field(
        None, description="Moves the detector towards its higher indices; 0 by default."
    )
    detector: Literal["flat", "curved"] | None = Field(
        None, description="Fan or cone: `flat` (the default), or `curved` around the source."
    )
    source_to_axis_cm: Positive | None = Field(
        None, description="Fan or cone: distance from the source to the axis. By default 2 image widths."
    )
    source_to_detector_cm: Positive | None = Field(
        None, description="Fan or cone: distance from the source to the detector. By default twice the above."
    )
    rows: Annotated[Count, Field(ge=2, le=MAX_DETECTORS)] | None = Field(
        None,
        description="Cone beam: detector rows, of square pixels. By default they catch the whole volume.",
    )
    row_offset_cm: Number | None = Field(
        None, description="Cone beam: moves the detector towards its higher rows; 0 by default."
    )
    tilt_deg: Annotated[Number, Field(ge=-10, le=10)] | None = Field(
        None, description="Cone beam: turns the detector in its plane; 0 by default."
    )
    feed_cm: Number | None = Field(
        None,
        description="Cone beam: a helix, whose source and detector rise this far in each turn. It is centred "
        "on the volume.",
    )
    heights_cm: Annotated[Listed[Number], Field(min_length=1, max_length=MAX_VIEWS)] | None = Field(
        None,
        description="Cone beam: the source's z for each view, or for each of several equal runs of views, as "
        "in a stack of circles; 0 by default.",
    )

    @model_validator(mode="after")
    def _one_form_of_angles(self) -> Self:
        if self.angles_deg and (self.views, self.range_deg, self.start_deg) != (None, None, None):
            raise ValueError(
                "'angles_deg' replaces 'views', 'range_deg' and 'start_deg': give one or the other"
            )
        if self.feed_cm is not None and self.heights_cm:
            raise ValueError("'heights_cm' replaces 'feed_cm': give one or the other")
        return self

    def shape(self, pixels: int) -> tuple[int, int]:
        """(views, detectors) for an image of this size."""
        # A multiple of four gives the views the symmetry that the fastest kernels use.
        per_pixel = (2, 1.5) if self.beam == "cone" else (3, 3) if pixels <= 256 else (2.5, 2.5)
        views, detectors = (4 * math.ceil(pixels * count / 4) for count in per_pixel)
        views = round(views * max((self.range_deg or 0) / 360, 1))
        views, detectors = len(self.angles_deg or ()) or self.views or views, self.detectors or detectors
        if views * detectors > MAX_RAYS:
            raise InputError(f"{views} views of {detectors} detectors pass the limit of {MAX_RAYS:,} rays")
        return views, detectors

    def completed(self, pixels: int, width_cm: float, slices: int | None = None) -> dict[str, Any]:
        """Every key's value for an image of this size. `angles_deg` is always a list.

        A cone beam's own keys need the `slices`.
        """
        fan = self.beam in ("fan", "cone")
        views, detectors = self.shape(pixels)
        step = (self.range_deg or (360 if fan else 180)) / views
        rays: dict[str, Any] = {
            "beam": self.beam or "parallel",
            "angles_deg": self.angles_deg or [(self.start_deg or 0) + step * view for view in range(views)],
            "detectors": detectors,
            "detector_width_cm": self.detector_width_cm or DIAGONAL * width_cm,
            "offset_cm": self.offset_cm or 0.0,
        }
        if fan:
            rays |= self._fan(width_cm)
        if self.beam == "cone" and slices:
            rays |= self._cone(rays, width_cm, width_cm * slices / pixels)
        if abs(rays["offset_cm"]) >= rays["detector_width_cm"] / 2:
            raise InputError(f"offset_cm ({self.offset_cm:g}) moves the whole detector off the axis")
        return rays

    def _cone(self, fan: dict[str, Any], width_cm: float, height_cm: float) -> dict[str, Any]:
        # The shadow is tallest where the image's inscribed circle is nearest to the source.
        shadow_cm = height_cm * fan["source_to_detector_cm"] / (fan["source_to_axis_cm"] - width_cm / 2)
        pitch_cm = fan["detector_width_cm"] / fan["detectors"]
        rows = self.rows or 2 * math.ceil(shadow_cm / pitch_cm / 2)
        views, detectors = len(fan["angles_deg"]), fan["detectors"]
        if views * rows * detectors > MAX_RAYS:
            raise InputError(
                f"{views} views of {rows} × {detectors} detectors pass the limit of {MAX_RAYS:,} rays"
            )
        if abs(self.row_offset_cm or 0) >= (rows * pitch_cm + shadow_cm) / 2:
            raise InputError(
                f"row_offset_cm ({self.row_offset_cm:g}) moves the whole detector past the volume"
            )
        panel = {"rows": rows, "row_offset_cm": self.row_offset_cm or 0.0, "tilt_deg": self.tilt_deg or 0.0}
        if self.feed_cm or self.heights_cm:
            return panel | {"heights_cm": self._heights(fan | panel, width_cm, height_cm)}
        return panel

    def _heights(self, circle: dict[str, Any], width_cm: float, height_cm: float) -> list[float]:
        angles, beam = circle["angles_deg"], beam_of(circle)
        if self.heights_cm:
            if len(angles) % len(self.heights_cm):
                raise InputError(
                    f"the {len(self.heights_cm)} heights_cm do not divide the {len(angles)} views into equal "
                    "runs"
                )
            if min(map(abs, self.heights_cm)) >= (height_cm + beam.rows * beam.row_pitch_cm) / 2:
                raise InputError("heights_cm moves the whole detector past the volume")
            return [height for height in self.heights_cm for _ in range(len(angles) // len(self.heights_cm))]
        feed_cm, largest_cm = self.feed_cm or 0.0, beam.largest_feed_cm(ImageGrid(1, width_cm, 1))
        if abs(feed_cm) > largest_cm * (1 + 1e-9):
            raise InputError(
                f"feed_cm ({feed_cm:g}) is too large for {beam.rows} rows: the largest that covers every "
                f"slice is {math.floor(100 * largest_cm) / 100:g} cm. Lower it, or give more rows"
            )
        middle = (min(angles) + max(angles)) / 2
        return [feed_cm * (angle - middle) / 360 for angle in angles]

    def _fan(self, width_cm: float) -> dict[str, Any]:
        to_axis = self.source_to_axis_cm or 2 * width_cm
        to_detector = self.source_to_detector_cm or 2 * to_axis
        if to_axis <= width_cm / math.sqrt(2):
            raise InputError(
                f"the source is inside the image: source_to_axis_cm is {to_axis:g}, and the image's corners "
                f"are {width_cm / math.sqrt(2):.3g} cm from the axis"
            )
        if to_detector < to_axis:
            raise InputError(
                f"source_to_detector_cm ({to_detector:g}) is less than source_to_axis_cm ({to_axis:g}); "
                "both are measured from the source"
            )
        curved = self.detector == "curved"
        half_fan = math.asin(DIAGONAL * width_cm / 2 / to_axis)
        length = self.detector_width_cm or 2 * to_detector * (half_fan if curved else math.tan(half_fan))
        if curved and length / 2 + abs(self.offset_cm or 0) >= math.pi / 2 * to_detector:
            raise InputError(f"a curved detector of {length:g} cm reaches behind the source")
        return {
            "detector": self.detector or "flat",
            "detector_width_cm": length,
            "source_to_axis_cm": to_axis,
            "source_to_detector_cm": to_detector,
        }


def beam_of(rays: Mapping[str, Any]) -> Any:
    """From the completed keys of a simulated channel."""
    angles_rad = np.deg2rad(np.array(rays["angles_deg"], dtype=np.float64))
    pitch_cm = rays["detector_width_cm"] / rays["detectors"]
    if rays["beam"] == "parallel":
        return ParallelBeam(angles_rad, rays["detectors"], pitch_cm, rays["offset_cm"])
    keys = {key: rays[key] for key in ("source_to_axis_cm", "source_to_detector_cm")}
    keys["curved"] = rays["detector"] == "curved"
    if rays["beam"] == "fan":
        return FanBeam(angles_rad, rays["detectors"], pitch_cm, rays["offset_cm"], **keys)
    keys |= {key: rays[key] for key in ("rows", "row_offset_cm", "heights_cm") if key in rays}
    tilt_rad = np.deg2rad(rays["tilt_deg"])
    return ConeBeam(angles_rad, rays["detectors"], pitch_cm, rays["offset_cm"], tilt_rad=tilt_rad, **keys)


class DataSourceConfig(Section):
    """Data that the solvers' own model did not make."""

    refinement: Annotated[Count, Field(ge=1, le=16)] = Field(
        1,
        description="The phantom is scanned on a grid this many times finer. The truth is its mean per "
        "pixel.",
    )
    projector: Literal["line", "strip"] = Field(
        "line", description="`line` is the solvers'. ASTRA's `strip` averages over each detector, in 2D."
    )
    scatter: ScatterKey = Field(
        None, description="Adds the phantom's scatter, by photon transport: `true`, or these keys."
    )
    glare: GlareConfig | None = Field(None, description="Adds the detector's long-range blur.")


class SpectrumErrorsConfig(Section):
    """How the solvers' spectra differ from those that made the data: assumed minus true."""

    kvp: Number | dict[Name, Number] = Field(0.0, description="In kV: for all tubes, or by spectrum name.")
    filter_mm: _FilterError | dict[Name, _FilterError] = Field(0.0, description="Of aluminium, likewise.")
    bowtie: Annotated[Number, Field(ge=-1, le=1)] = Field(
        0.0, description="Relative error in `ray_dependence.bowtie_mm`."
    )
    detector_sd: Annotated[NonNegative, Field(le=1)] = Field(
        0.0, description="Relative standard deviation of a random factor for each detector and energy."
    )
    seed: Seed | None = Field(None, description="Replaces the experiment's seed, for those factors alone.")

    def of(self, spectrum: str) -> tuple[float, float]:
        """One tube's errors in voltage and filtration."""
        kvp, mm = (
            each.get(spectrum, 0.0) if isinstance(each, dict) else each for each in (self.kvp, self.filter_mm)
        )
        return kvp, mm


def require_possible_tube(name: str, spectrum: SpectrumConfig, error: float) -> None:
    if spectrum.kvp is None:
        raise InputError(f"spectrum '{name}' comes from no tube, so it has no voltage to get wrong")
    lowest, highest = KVP_RANGES[spectrum.anode.target]
    lowest = max(lowest, spectrum.min_kev or 0, *spectrum.detector.thresholds_kev or ())
    if not lowest < spectrum.kvp + error <= highest:
        raise InputError(
            f"a voltage error of {error:+g} kV takes spectrum '{name}' out of its range of "
            f"{lowest:g} to {highest:g} kV"
        )


def _switch(given: Any) -> Any:
    """`true` stands for the default perturbation."""
    word = str(given).lower() if isinstance(given, str | bool) else ""
    return {} if word in ("true", "on", "yes") else False if word in ("false", "off", "no") else given


class AcquisitionConfig(RaysConfig):
    """What decides an experiment's channels, and its data before the noise."""

    spectra: OneOrMore[Name] = Field(
        ["high", "low"],
        description="Names from `spectra`, in order. One with thresholds gives several channels.",
    )
    preset: Literal["interleaved", "matched", "kv-switching", "dual-source"] = Field(
        "interleaved",
        description="How the spectra's views relate. `interleaved`: spectrum q of Q starts q/Q of a step "
        "later. `matched`: all share their rays. `kv-switching`: an interleaved fan beam. `dual-source`: a "
        "fan beam whose second tube is 95° further on.",
    )
    channels: dict[Name, RaysConfig] = Field(
        {},
        description="By spectrum name, keys of the rays for it alone.",
    )
    ray_dependence: Annotated[RayDependenceConfig | Literal[False] | None, BeforeValidator(_switch)] = Field(
        None,
        description="A perturbation for all spectra, or `false` for none. By default, spectra with no ray "
        "dependence of their own get the default one.",
    )
    data: DataSourceConfig | None = Field(
        None, description="Leaves the inverse crime: a finer grid, another projector, scatter or glare."
    )
    spectrum_errors: SpectrumErrorsConfig | None = Field(None, description="Gives the solvers wrong spectra.")
    seed: Seed = Field(0, description="Seed of the perturbation and the noise.")

    @model_validator(mode="after")
    def _channels_fit(self) -> Self:
        for name in self.channels:
            if name not in self.spectra:
                hint = near_match(name, self.spectra) or f" They are: {', '.join(self.spectra)}."
                raise ValueError(f"channels: '{name}' is not one of this experiment's spectra.{hint}")
        if self.preset == "dual-source" and len(self.spectra) != 2:
            raise ValueError(f"the preset 'dual-source' needs two spectra, not {len(self.spectra)}")
        for name in self.spectra:
            given, own = self._given(name), self.channels.get(name, RaysConfig())
            fan_keys = [key for key in given if key == "detector" or key.startswith("source_to")]
            if own.beam == "parallel":
                fan_keys = [key for key in fan_keys if getattr(own, key)]
            if fan_keys and given["beam"] == "parallel":
                raise ValueError(
                    f"'{fan_keys[0]}' is for a fan beam: remove it, or add 'beam: fan' (or cone)"
                )
            if (cone_keys := [key for key in _CONE_KEYS if key in given]) and given["beam"] != "cone":
                raise ValueError(f"'{cone_keys[0]}' is for a cone beam: remove it, or add 'beam: cone'")
            if given.get("range_deg", 0) > 360 and not given.keys() & {"feed_cm", "heights_cm"}:
                raise ValueError(
                    "'range_deg' above 360 needs a helix or a stack: give 'feed_cm' or 'heights_cm'"
                )
        if len({self._given(name)["beam"] == "cone" for name in self.spectra}) > 1:
            raise ValueError("a cone beam scans a volume and the others a slice, so they cannot be mixed")
        return self

    @property
    def is_cone(self) -> bool:
        return bool(self._given(self.spectra[0])["beam"] == "cone")

    def _given(self, spectrum: str) -> dict[str, Any]:
        shared = self.model_dump(include=set(RaysConfig.model_fields), exclude_none=True)
        own = self.channels.get(spectrum, RaysConfig()).model_dump(exclude_none=True)
        regular = {"views", "range_deg", "start_deg"}
        replaced = regular if "angles_deg" in own else {"angles_deg"} if regular & set(own) else set()
        if own.keys() & (lifts := {"feed_cm", "heights_cm"}):
            replaced = replaced | lifts
        beam = {"beam": "fan" if self.preset in _FAN_PRESETS else "parallel"}
        return beam | {key: value for key, value in shared.items() if key not in replaced} | own

    def samples(self, spectrum: str, pixels: int) -> tuple[int, int]:
        """One spectrum's (views, detectors)."""
        return RaysConfig(**self._given(spectrum)).shape(pixels)

    def rays(self, spectrum: str, pixels: int, width_cm: float, slices: int | None = None) -> dict[str, Any]:
        """One spectrum's keys, completed for an image of this size and staggered by the preset."""
        given = self._given(spectrum)
        rays = RaysConfig(**given).completed(pixels, width_cm, slices)
        placed = "angles_deg" in given or self.channels.get(spectrum, RaysConfig()).start_deg is not None
        if not placed and self.preset != "matched":
            step = rays["angles_deg"][1] - rays["angles_deg"][0]
            stagger = DUAL_SOURCE_DEG if self.preset == "dual-source" else step / len(self.spectra)
            rays["angles_deg"] = [
                angle + stagger * self.spectra.index(spectrum) for angle in rays["angles_deg"]
            ]
        return rays


class ExperimentConfig(AcquisitionConfig):
    """A simulated scan of a phantom, and the methods that reconstruct it."""

    keys_elsewhere: ClassVar[dict[str, str]] = dict.fromkeys(
        ("pixels", "width_cm", "materials", "source"), " It belongs to the phantom, under 'phantoms'."
    )

    phantom: Name = Field(description="A name from `phantoms`. It brings the basis materials.")
    methods: OneOrMore[Name] = Field(["proposed", "raywise"], description="Solvers, or names from `methods`.")
    method_options: dict[Name, dict[str, Any]] = Field(
        {}, description="For a method's name, options that replace its own in this experiment alone."
    )
    iterations: Iterations = Field(50, description="Each method's iteration limit.")
    noise: NoiseConfig | None = Field(None, description="Noise on the data; none by default.")
    vmi_kev: OneOrMore[Kev] = Field(
        [60.0, 100.0], description="Energies of the virtual monochromatic images."
    )
    regions: dict[RegionName, RegionConfig] = Field({}, description="Where the summary gives bias and noise.")
    sweep: dict[str, list[Any]] = Field(
        {},
        description="Lists of values for any of these keys, such as `noise.photons: [1e3, 1e4]`. Every "
        "combination is run with every method.",
    )
    max_runs: Annotated[Count, Field(ge=1)] = Field(
        500, description="A sweep with more runs than this is taken for a mistake."
    )
    timed: bool | None = Field(
        None,
        description="Whether its runs get `timed_threads`, so that their times compare. Otherwise each has "
        "one thread, and they share the cores. By default, all but a sweep's runs are timed.",
    )
    figures: FiguresConfig = Field(FiguresConfig(), description="Windows, a zoom and a line profile.")

    @classmethod
    def _prepared(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """A swept key counts as given."""
        sweep = given.get("sweep")
        if not isinstance(sweep, dict):
            return given
        lists = {key: sweep[key] for key in ("phantom", "spectra") if isinstance(sweep.get(key), list)}
        return {key: values[0] for key, values in lists.items() if values} | given

    @field_validator("sweep")
    @classmethod
    def _has_values(cls, sweep: dict[str, list[Any]]) -> dict[str, list[Any]]:
        sweep = {key: list(map(as_meant, values)) for key, values in sweep.items()}
        for key, values in sweep.items():
            if key.partition(".")[0] in ("sweep", "max_runs") or not re.fullmatch(r"[\w.+-]{1,160}", key):
                raise ValueError(f"'{key}' cannot be swept")
            if not values:
                raise ValueError(f"'{key}' has an empty list, which leaves nothing to run")
            if len(texts := list(map(value_text, values))) > len(set(texts)):
                raise ValueError(f"'{key}' lists {Counter(texts).most_common(1)[0][0]} twice")
        return sweep

    def combined(self, name: str) -> dict[str, "ExperimentConfig"]:
        """An experiment for each combination, by its folder. Its own `sweep` has just its values."""
        combined, place = {}, f"experiments.{name}.sweep"
        lengths = [len(values) for values in self.sweep.values()]
        methods = 1 if "methods" in self.sweep else len(self.methods)
        if (count := math.prod(lengths) * methods) > self.max_runs:
            raise InputError(
                f"{place}: {' × '.join(map(str, lengths))} values and {methods} method(s) make {count:,} "
                f"runs, each a job. If you mean it, set `max_runs: {count}` in this experiment"
            )
        keys = self.model_dump(exclude_unset=True) | {"timed": bool(self.timed)}
        for changes in combinations(self.sweep):
            origin = f"{place}, with " + ", ".join(f"{key}: {value_text(changes[key])}" for key in changes)
            own = varied(keys, changes, origin) | {"sweep": {key: [changes[key]] for key in changes}}
            combined[f"{name}/{folder_name(changes)}"] = validated(ExperimentConfig, own, origin=origin)
        return combined

    @property
    def acquisition(self) -> AcquisitionConfig:
        """The keys that decide the channels, without those that only matter later."""
        keys = {key: getattr(self, key) for key in AcquisitionConfig.model_fields}
        return AcquisitionConfig.model_construct(**keys)

    @property
    def noise_seed(self) -> int:
        return self.seed if self.noise is None or self.noise.seed is None else self.noise.seed


def match_dimensions(phantoms: dict[str, PhantomConfig], experiments: dict[str, ExperimentConfig]) -> None:
    """In place, give a volume a cone beam, and make a volume of a phantom that only cone beams scan."""
    for name, phantom in phantoms.items():
        own = {key: experiment for key, experiment in experiments.items() if experiment.phantom == name}
        cones = [key for key, experiment in own.items() if experiment.is_cone]
        if phantom.slices is None and cones:
            if len(cones) < len(own):
                raise ValueError(
                    f"experiments.{cones[0]}: a cone beam needs a volume, but other experiments scan the "
                    f"phantom '{name}' as a slice. Give this one a phantom of its own"
                )
            if phantom.slice is not None:
                raise ValueError(f"phantoms.{name}: for a cone beam, say how many `slices` to take around it")
            phantoms[name] = phantom.model_copy(update={"slices": "all"})
        elif phantom.slices is not None:
            for key in (key for key in own if key not in cones):
                if own[key].beam or any(channel.beam for channel in own[key].channels.values()):
                    raise ValueError(
                        f"experiments.{key}: the phantom '{name}' is a volume, so it needs 'beam: cone'"
                    )
                experiments[key] = own[key].model_copy(update={"beam": "cone"})
