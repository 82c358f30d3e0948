"""The trials of the study of choices: each of the paper's experiments with one open choice changed."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

from polyray._config import (
    AcquisitionConfig,
    ChoicesConfig,
    RayDependenceConfig,
    SpectrumConfig,
    WorkflowConfig,
)
from polyray._paper.claims.dependence import READING
from polyray._paper.claims.statements import CLAIMS, READINGS
from polyray._paper.contents import METHODS, paper_methods
from polyray.io._internal import phantom_pixels, source_spectra

# A choice's name, the experiment's own value, and for each value to try the settings that it changes.
_Choice = tuple[str, Any, dict[Any, dict[str, Any]]]


def planned_settings(config: WorkflowConfig, study: ChoicesConfig) -> Iterator[tuple[str, dict[str, Any]]]:
    """A job's name and settings for each experiment and image size."""
    for name, shrunk in shrunk_experiments(config, METHODS, study.pixels):
        experiment, own_pixels = config.experiments[name], shrunk["own_pixels"]
        claims = [c for c in CLAIMS if c.experiment == name and set(c.methods) <= set(experiment.methods)]
        small, full_size = min(own_pixels, study.pixels), study.full_size.get(name, ())
        for pixels in dict.fromkeys([own_pixels, small]):
            settings, trials = _baseline(config, name, pixels, own_pixels), []
            for trial in _trials(study, settings):
                solo_pixels = own_pixels if trial["choice"] in full_size else small
                judged = [
                    claim.id
                    for claim in claims
                    if trial.get("method") in (None, *claim.methods)
                    and pixels == (solo_pixels if claim.methods == ("proposed",) else small)
                ]
                trials += [trial | {"claims": judged}] if judged else []
            if trials:
                read = {m for c in claims for m in c.methods if any(c.id in t["claims"] for t in trials)}
                methods = [each for each in settings["methods"] if each[0] in read]
                yield f"{name}_{pixels}", settings | {"trials": trials, "methods": methods}


def shrunk_experiments(
    config: WorkflowConfig, names: Iterable[str], pixels: int
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The settings, at no more than these pixels, of those that the config has and that can shrink."""
    for name in (name for name in names if name in config.experiments):
        if not any(map(_has_own_ray_dependence, config.spectra_of(name).values())):
            own_pixels = phantom_pixels(config.phantoms[config.experiments[name].phantom])
            yield name, _baseline(config, name, min(pixels, own_pixels), own_pixels)


def _has_own_ray_dependence(spectrum: SpectrumConfig) -> bool:
    """If so, its files fix the ray dependence, and may not fit any other number of rays."""
    per_ray = spectrum.file is not None and source_spectra(spectrum).table.shape[:2] != (1, 1)
    return per_ray or spectrum.bowtie is not None


def _baseline(config: WorkflowConfig, name: str, pixels: int, own_pixels: int) -> dict[str, Any]:
    experiment = config.experiments[name]
    acquisition = experiment.model_dump(include=set(AcquisitionConfig.model_fields), exclude_none=True)
    for rays in (acquisition, *acquisition["channels"].values()):
        for key in rays.keys() & {"views", "detectors"}:
            rays[key] = max(4, round(rays[key] * pixels / own_pixels))
    dependence = acquisition.get("ray_dependence", RayDependenceConfig().model_dump())
    acquisition["ray_dependence"] = dependence or dict.fromkeys(RayDependenceConfig.model_fields, 0.0)
    return {
        "experiment": name,
        "own_pixels": own_pixels,
        "scan": {
            "phantom": config.phantoms[experiment.phantom].model_copy(update={"pixels": pixels}),
            "materials": config.materials_of(name),
            "spectra": config.spectra_of(name),
            "acquisition": acquisition,
            "backend": config.backend,
        },
        "noise": experiment.noise.model_dump(exclude_none=True) if experiment.noise else None,
        "methods": [
            (method, config.method(method, name)) for method in paper_methods(name, experiment.methods)
        ],
        "iterations": experiment.iterations,
        "vmi_kev": experiment.vmi_kev,
    }


def _trials(study: ChoicesConfig, baseline: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for choice, own, changes in _choices(study, baseline):
        if len(changes) > 1:
            for value in sorted(changes):
                parts = value if isinstance(value, tuple) else (value,)
                text = " ".join(str(part).removesuffix(".0") for part in parts)
                yield {"choice": choice, "value": text, "configured": value == own} | changes[value]


def _choices(study: ChoicesConfig, baseline: dict[str, Any]) -> Iterator[_Choice]:
    """A change is new keys for the `acquisition`, new `noise`, or new `options` for one `method`."""
    acquisition = baseline["scan"]["acquisition"]
    noise, methods = baseline["noise"], dict(baseline["methods"])
    dependence = acquisition["ray_dependence"]

    def varied(name: str, own: Any, values: Any, change: Any) -> _Choice:
        return name, own, {value: change(value) for value in (own, *values)}

    def rays(**keys: float) -> dict[str, Any]:
        return {"acquisition": {"ray_dependence": dependence | keys}}

    def scaled(scale: float) -> dict[str, Any]:
        return rays(**{key: scale * dependence[key] for key in ("detector_noise", "view_noise")})

    def seeded(seed: int) -> dict[str, Any]:
        # If the noise had its own seed, changing the experiment's seed would not change it.
        unpinned = {"noise": noise | {"seed": seed}} if noise and "seed" in noise else {}
        return {"acquisition": {"seed": seed}} | (unpinned if seed != acquisition["seed"] else {})

    yield varied("bowtie_mm", dependence["bowtie_mm"], study.bowtie_mm, lambda mm: rays(bowtie_mm=mm))
    if dependence["detector_noise"] or dependence["view_noise"]:
        yield varied("perturbation_scale", 1.0, study.perturbation_scales, scaled)
    yield varied("seed", acquisition["seed"], study.seeds, seeded)
    if nkm := methods.get("nkm"):
        yield varied(
            "nkm_order_relaxation",
            (nkm.view_order, nkm.relaxation),
            product(study.nkm_orders or [nkm.view_order], study.nkm_relaxations or [nkm.relaxation]),
            lambda pair: {"method": "nkm", "options": {"view_order": pair[0], "relaxation": pair[1]}},
        )
    if ncpd := methods.get("ncpd"):
        yield varied(
            "ncpd_balance",
            ncpd.balance,
            study.ncpd_balances,
            lambda balance: {"method": "ncpd", "options": {"balance": balance}},
        )
    for own, (_, key) in READINGS.items():
        if noise and key in noise:
            rest, level = {name: value for name, value in noise.items() if name != key}, noise[key]
            noises = {reading: {"noise": rest | {other: level}} for reading, (_, other) in READINGS.items()}
            yield varied(READING, own, study.snr_readings, noises.get)
