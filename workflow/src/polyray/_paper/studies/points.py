"""The jobs of each study. A point's settings hold all that its result depends on, and nothing else."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from polyray._common import naming
from polyray._config import (
    AcquisitionConfig,
    MethodConfig,
    PhantomConfig,
    StudiesConfig,
    WorkflowConfig,
    beam_of,
    parse_method,
    value_text,
    varied,
)
from polyray.io._internal import Size

SAMPLES_PER_PIXEL = 3
_ROOM_FOR_REGIONS = 24  # pixels


@dataclass(frozen=True)
class Point:
    module: str  # its function `measure` takes the settings
    settings: dict[str, Any]
    runs: int = 1  # of each method

    @property
    def methods(self) -> list[MethodConfig]:
        return [method for _, method in self.settings["methods"]]

    @property
    def size(self) -> Size:
        """Of its largest scan."""
        scans = [case["scan"] for case in self.settings.get("cases", [self.settings])]
        phantom, spectra = scans[0]["phantom"], scans[0]["spectra"]
        channels = sum(spectrum.channels for spectrum in spectra.values())
        rays = max(
            math.prod(AcquisitionConfig(**scan["acquisition"]).samples(name, phantom.pixels))
            for scan in scans
            for name in spectra
        )
        pixels = phantom.pixels * scans[0]["acquisition"].get("data", {}).get("refinement", 1)
        return Size(pixels, len(phantom.materials), channels, channels * rays, 0)

    @property
    def memory_mb(self) -> int:
        size = self.size
        jacobian_mb = 8e-6 * size.rays * size.materials * size.pixels**2
        dense_mb = int(8 * jacobian_mb) if self.module.endswith("theory") else 0
        return dense_mb + max(map(size.memory_mb, self.methods))

    @property
    def minutes(self) -> int:
        iterations = self.runs * self.settings["iterations"]
        return sum(
            self.size.minutes(self.settings["scan"]["backend"], each, iterations) for each in self.methods
        )


def study_points(config: WorkflowConfig) -> dict[str, dict[str, Point]]:
    """By study and by name, in the order of the tables' rows."""
    if config.studies is None or not config.studies.chosen:
        return {}
    if config.studies.phantom.files():
        from polyray.io._internal import phantom_pixels

        with naming("studies.phantom"):
            phantom_pixels(config.studies.phantom)
    planner = _Planner(config, config.studies)
    points = {name: dict(getattr(planner, name)(study)) for name, study in config.studies.chosen.items()}
    return {name: each for name, each in points.items() if each}


def _helix(circle: dict[str, Any], cube: PhantomConfig, pitch: float) -> dict[str, Any]:
    """The circle's panel and views, in whole turns that end half a turn or more past the cube."""
    pixels, width_cm, spectrum = cube.pixels or 0, cube.width_cm or 0, circle["spectra"][0]
    with naming("studies.cone_angle.helix_pitch"):
        beam = beam_of(AcquisitionConfig(**circle).rays(spectrum, pixels, width_cm, pixels))
        feed_cm = pitch * beam.rows * beam.axis_row_pitch_cm
        turns = math.ceil(width_cm / feed_cm + 1)
        keys = {"feed_cm": feed_cm, "range_deg": 360 * turns, "views": turns * circle["views"]}
        AcquisitionConfig(**circle | keys).rays(spectrum, pixels, width_cm, pixels)
    return keys


# A case's columns in the study's table, and the keys of an experiment that it changes.
_Case = tuple[dict[str, Any], dict[str, Any]]
_Points = Iterator[tuple[str, Point]]


@dataclass(frozen=True)
class _Planner:
    """A method for each study, with the study's name."""

    config: WorkflowConfig
    studies: StudiesConfig

    def wrong_spectra(self, study: Any) -> _Points:
        def point(runs: int = 1, **own: Any) -> Point:
            return self._point("wrong_spectra", study, runs, vmi_kev=study.vmi_kev, **own)

        yield "exact", point(error="none", size=0.0)
        sizes = {"kvp": study.kvp_errors, "filter_mm": study.filter_errors_mm, "bowtie": study.bowtie_errors}
        for error, listed in sizes.items():
            yield from (
                (f"{error}_{value_text(size)}", point(error=error, size=size)) for size in listed if size
            )
        for name, ensemble in study.ensembles.items():
            yield f"ensemble_{name}", point(ensemble.members, error="ensemble", name=name, ensemble=ensemble)

    def coverage(self, study: Any) -> _Points:
        from polyray._paper.studies.choice_plan import shrunk_experiments

        for name, settings in shrunk_experiments(self.config, study.experiments, study.pixels):
            scan = settings["scan"] | {"noise": settings["noise"]}
            own = {"scan": scan, "experiment": name, "error": "ensemble", "ensemble": study.ensemble}
            if scan["phantom"].slices is None and scan["phantom"].pixels >= _ROOM_FOR_REGIONS:
                # A calibration and the intervals each take about as long as a run.
                yield name, self._point("coverage", study, 5 * study.ensemble.members, **own)

    def ray_dependence(self, study: Any) -> _Points:
        for thickness in study.bowtie_mm:
            bowtie = {"bowtie_mm": thickness, "detector_noise": 0, "view_noise": 0}
            case = {"bowtie_mm": thickness}, {"ray_dependence": bowtie}
            yield f"bowtie_{value_text(thickness)}", self._sweep(study, [case])

    def sampling(self, study: Any) -> _Points:
        spectra, pixels = list(self.studies.spectra_in_use), self.studies.phantom.pixels or 0

        def case(sweep: str, views: float, detectors: float, offset: float) -> _Case:
            rays = {"views": max(2, round(views * pixels)), "detectors": max(4, round(detectors * pixels))}
            step_deg = offset * 180 / rays["views"]
            starts = {name: {"start_deg": index * step_deg} for index, name in enumerate(spectra)}
            labels = {"sweep": sweep, "views_per_pixel": views, "detectors_per_pixel": detectors}
            return {**labels, "offset": offset, **rays}, {**rays, "channels": starts}

        for views in study.views_per_pixel:
            cases = [case("detectors", views, each, 1 / len(spectra)) for each in study.detectors_per_pixel]
            yield f"views_{value_text(views)}", self._sweep(study, cases)
        for offset in study.offsets:
            cases = [case("offset", views, SAMPLES_PER_PIXEL, offset) for views in study.views_per_pixel]
            yield f"offset_{value_text(offset)}", self._sweep(study, cases)

    def inverse_crime(self, study: Any) -> _Points:
        if find_spec("astra") is None:
            print("The study inverse_crime is left out: it needs astra-toolbox.", file=sys.stderr)
            return
        sources = {"own_model": {"projector": "line", "refinement": 1}}
        sources |= {f"strip_{n}": {"projector": "strip", "refinement": n} for n in study.refinements}
        yield from ((name, self._sweep(study, [(data, {"data": data})])) for name, data in sources.items())

    def options(self, study: Any) -> _Points:
        zeros = [0.0] * (len(self.studies.phantom.materials) - 1)
        variants: list[tuple[str, float, dict[str, Any]]] = [("constant", 0.0, {})]
        variants += [("constant", value, {"constants": [value, *zeros]}) for value in study.constants]
        for inverse, counts in (("art", study.art_sweeps), ("cg", study.cg_steps)):
            variants += [(inverse, n, {"inverse": inverse, "inverse_iterations": n}) for n in counts]
        for option, value, options in variants:
            case: _Case = {"option": option, "value": value}, {}
            methods = [("proposed", parse_method({"solver": "proposed"} | options))]
            yield f"{option}_{value_text(value)}", self._sweep(study, [case], methods=methods)

    def theory(self, study: Any) -> _Points:
        scan, cases = self._scan(pixels=study.pixels), list(study.cases.items())
        methods = [("proposed", parse_method("proposed"))]
        # Rounding in float32 would swamp what is measured here.
        scan["backend"] = "numba"
        yield "cases", self._point("theory", study, len(cases), scan=scan, methods=methods, named_cases=cases)

    def cone_angle(self, study: Any) -> _Points:
        phantom = PhantomConfig.model_validate({"source": "spheres", "pixels": study.pixels})
        materials = {name: self.config.material(name) for name in phantom.materials}
        scan: dict[str, Any] = self._scan(study.pixels) | {
            "phantom": phantom,
            "materials": materials,
            "backend": "numba",
        }
        cases: list[_Case] = []
        for angle in study.half_angles_deg:
            to_axis_cm = (phantom.width_cm or 0) / 2 / math.tan(math.radians(angle))
            cases.append(({"half_angle_deg": angle}, {"beam": "cone", "source_to_axis_cm": to_axis_cm}))
        yield "angles", self._sweep(study, cases, scan)
        if pitch := study.helix_pitch:
            helices = [
                (labels | {"helix_pitch": pitch}, keys | _helix(scan["acquisition"] | keys, phantom, pitch))
                for labels, keys in cases
            ]
            yield "helix", self._sweep(study, helices, scan)

    def choices(self, study: Any) -> _Points:
        from polyray._paper.studies.choice_plan import planned_settings

        for name, settings in planned_settings(self.config, study):
            yield name, Point("polyray._paper.studies.choices", settings, len(settings["trials"]))

    def _sweep(self, study: Any, cases: Sequence[_Case], scan: Any = None, **own: Any) -> Point:
        """One job for all the cases, since each takes less time than a job's start."""
        scan = scan or self._scan()
        planned = [
            {
                "labels": list(labels.items()),
                "scan": scan | {"acquisition": varied(scan["acquisition"], keys)},
            }
            for labels, keys in cases
        ]
        return self._point("sweep", study, len(cases), scan=scan, cases=planned, **own)

    def _point(self, module: str, study: Any, runs: int = 1, **own: Any) -> Point:
        methods = [(name, self.config.method(name)) for name in getattr(study, "methods", ())]
        settings = {"scan": self._scan(), "methods": methods, "iterations": study.iterations}
        return Point(f"polyray._paper.studies.{module}", settings | own, runs)

    def _scan(self, pixels: int | None = None) -> dict[str, Any]:
        """The keys of a `Simulation`."""
        studies = self.studies
        pixels = pixels or studies.phantom.pixels
        assert pixels is not None
        return {
            "phantom": studies.phantom.model_copy(update={"pixels": pixels}),
            "materials": {name: self.config.material(name) for name in studies.phantom.materials},
            "spectra": studies.spectra_in_use,
            "acquisition": {
                "spectra": list(studies.spectra_in_use),
                "views": SAMPLES_PER_PIXEL * pixels,
                "detectors": SAMPLES_PER_PIXEL * pixels,
                "ray_dependence": studies.perturbation,
                "seed": studies.seed,
            },
            "backend": self.config.backend,
        }
