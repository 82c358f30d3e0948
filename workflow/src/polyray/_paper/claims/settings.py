"""Where a configured experiment departs from the paper's.

Both are spelt out in full and compared key by key, so a new key counts unless it is listed here.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from polyray._config import RaysConfig, WorkflowConfig
from polyray._paper.contents import paper_methods
from polyray.io._internal import phantom_pixels

_TORSO = {"source": "abdomen", "crop_to_body": True, "remove_couch": True, "scale_to_unit": True}
_NOISY = _TORSO | {"pixels": 256, "width_cm": 10}, 768, {"iterations": 50, "noise": {"snr_db": 27.2}}
# The phantom, the views and detectors, and the experiment's other keys. All other settings of the paper are
# the keys' defaults, as are our substitutes for what it does not give, such as its tube spectra.
_PAPER: dict[str, tuple[dict[str, Any], int, dict[str, Any]]] = {
    "noiseless": ({"source": "forbild", "pixels": 128, "width_cm": 10}, 384, {"iterations": 100}),
    "noisy": _NOISY,
    "noisy-strong": _NOISY,
    "aggregation": (
        {"source": "abdomen", "pixels": 512, "width_cm": 30},
        1280,
        {"iterations": 100, "spectra": ["low", "high"]},
    ),
}
_PLAIN_NKM = {"solver": "nkm", "view_order": "sequential", "relaxation": 1}

# The paper leaves these open, so no value departs from it. The study of choices varies them.
_OPEN_IN_EXPERIMENT = {"ray_dependence", "seed"}
_OPEN_IN_SPECTRUM = {"bowtie"}
_OPEN_IN_METHOD = {"view_order", "relaxation", "balance"}
# These are compared by meaning, so that another name or an equivalent spelling is not a departure.
_RESOLVED_IN_CONFIG = {"materials", "spectra", "phantoms", "methods", "experiments"}
_RESOLVED_IN_EXPERIMENT = {"phantom", "spectra", "methods", "method_options", "iterations", "noise"}
_RESOLVED_RAYS = {"preset", "channels", *RaysConfig.model_fields}
_LOOKS = {"figures", "label"}
_NO_PART_OF_AN_EXPERIMENT = {"scans", "studies", "benchmark", "timed_threads", "results"}


def departures(config: WorkflowConfig, experiment: str) -> list[str]:
    """A short phrase for each setting of one of the paper's experiments that is not the paper's."""
    phantom, samples, keys = _PAPER[experiment]
    methods = paper_methods(experiment, config.experiments[experiment].methods)
    keys = keys | {"phantom": "object", "views": samples, "detectors": samples}
    paper = WorkflowConfig.model_validate(
        {
            "phantoms": {"object": phantom},
            "methods": {"nkm-plain": _PLAIN_NKM},
            "experiments": {experiment: keys},
        }
    )
    ours, theirs = (dict(_settings(each, experiment, methods)) for each in (config, paper))
    # Where the paper has no counterpart, as for a third spectrum, the count of spectra already differs.
    phrases = [
        phrase
        for place, (prefix, values) in theirs.items()
        if place in ours
        for phrase in _differences(prefix, ours[place][1], values)
    ]
    return list(dict.fromkeys(phrases))


def _settings(config: WorkflowConfig, name: str, methods: list[str]) -> Iterator[tuple[Any, tuple[str, Any]]]:
    """Groups of settings: each one's place, what its phrases start with, and its keys."""
    experiment, spectra = config.experiments[name], config.spectra_of(name)
    phantom = config.phantoms[experiment.phantom]
    pixels, width_cm = phantom_pixels(phantom), phantom.width_cm or _PAPER[name][0]["width_cm"]
    yield "config", ("", config.model_dump(exclude=_RESOLVED_IN_CONFIG | _NO_PART_OF_AN_EXPERIMENT))

    keys: dict[str, Any] = phantom.model_dump() | {"pixels": pixels}
    source = keys.pop("source")
    keys["materials"] = " and ".join(sorted(_substance(config, each) for each in phantom.materials))
    for part in ("soft_material", "bone_material"):
        keys["split"][part] = _substance(config, keys["split"][part])
    yield "phantom", ("", {"phantom": source if isinstance(source, str) else "from a file"} | keys)

    keys = experiment.model_dump(
        exclude=_LOOKS | _OPEN_IN_EXPERIMENT | _RESOLVED_IN_EXPERIMENT | _RESOLVED_RAYS
    )
    levels = experiment.noise.model_dump(exclude={"seed"}, exclude_none=True) if experiment.noise else {}
    # Either reading of a level in dB may be the paper's.
    noise = [f"{level:g} {'dB' if kind.startswith('snr_db') else kind}" for kind, level in levels.items()]
    yield "experiment", ("", keys | {"noise": ", ".join(noise) or None, "spectra": len(spectra)})

    perturbed = experiment.ray_dependence is None or any(dict(experiment.ray_dependence or {}).values())
    for index, (label, spectrum) in enumerate(spectra.items()):
        yield ("tube", index), (f"spectrum {index + 1}: ", spectrum.model_dump(exclude=_OPEN_IN_SPECTRUM))
        rays = experiment.rays(label, pixels, width_cm)
        angles_deg = np.array(rays.pop("angles_deg"))
        # Measured in steps from a regular half turn, so that another number of views counts as only one
        # departure.
        shifts = np.unique(np.round(angles_deg * len(angles_deg) / 180 - np.arange(len(angles_deg)), 6))
        rays |= {"views": len(angles_deg), "view angles": shifts.tolist()}
        yield ("rays", index), ("", rays | {"ray dependence": perturbed or spectrum.bowtie is not None})

    for label in methods:
        exempt = _LOOKS if label == "nkm-plain" else _LOOKS | _OPEN_IN_METHOD
        options = config.method(label, name).model_dump(exclude=exempt)
        yield ("limit", label), ("", {"iterations": options.pop("iterations") or experiment.iterations})
        yield ("method", label), (f"{label}: ", options)


def _substance(config: WorkflowConfig, name: str) -> str:
    compound = config.material(name).compound
    return compound.casefold().removesuffix(", liquid") if compound else f"a custom {name}"


def _differences(prefix: str, ours: dict[str, Any], paper: dict[str, Any]) -> Iterator[str]:
    for key in {**paper, **ours}:
        given, wanted = ours.get(key), paper.get(key)
        if given == wanted or (isinstance(given, float) and wanted and np.isclose(given, wanted)):
            continue
        if isinstance(given, dict) and isinstance(wanted, dict):
            yield from _differences(f"{prefix}{key}.", given, wanted)
        elif isinstance(given, dict | list | tuple) or isinstance(wanted, dict | list | tuple):
            yield f"{prefix}{key} changed" if prefix else f"other {key}"
        else:
            yield f"{prefix}{key} {_shown(given)}, not {_shown(wanted)}"


def _shown(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "none", True: "on", False: "off"}[value]
    return f"{value:g}" if isinstance(value, float) else str(value)
