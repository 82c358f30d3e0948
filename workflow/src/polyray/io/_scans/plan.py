"""A scan that is yet to be taken: its description as a cylinder and exposures, with nearby settings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import InputError, naming, validated
from polyray._config import PlanConfig, PlannedChannel, PlanOptions, SpectrumConfig, load_yaml
from polyray.io._formats.bowtie_files import read_bowtie
from polyray.io._physics.detection import described_detector
from polyray.io._physics.materials import defined_layers, defined_materials
from polyray.io._physics.source import source_spectra
from polyray.io._scans.description import FILL_IN, keys_to_fill_in
from polyray.physics import Spectrum, filtered
from polyray.physics._internal import Cylinder, Exposure

_VOLTAGES = (1, 0.8, 0.9, 1.1, 1.2)
_ADDED_MM = (("Al", 0.5), ("Al", 2), ("Cu", 0.1), ("Cu", 0.25), ("Cu", 0.5), ("Sn", 0.25), ("Sn", 0.5))
_USUAL_PHOTONS, _USUAL_VIEWS = 1e5, 360


@dataclass(frozen=True)
class PlannedTube:
    """One exposure. The first of its `settings` is the stated one."""

    name: str
    photons: float  # that a ray detects in air
    views: int
    ray_cm: tuple[float, float]  # its width and height at the axis
    settings: list[tuple[SpectrumConfig, Exposure]]


def read_plan(path: Path, **given: Any) -> tuple[Cylinder, list[PlannedTube]]:
    raw, options = load_yaml(path), validated(PlanOptions, given, origin="the options")
    if left := [key for key in keys_to_fill_in(raw) if {"spectrum", "materials"} & set(key.split("."))]:
        raise InputError(f"{path}: replace {FILL_IN} with a value in {', '.join(left)}")
    config = validated(PlanConfig, _finished(raw), folder=path.parent, origin=path)
    cylinder = _cylinder(config, options)
    # Channels that pick bins of one spectrum are one exposure.
    sharing: dict[str, list[str]] = {}
    for name, channel in config.channels.items():
        sharing.setdefault(name if channel.bin is None else repr(channel.spectrum), []).append(name)
    tubes = []
    for names in sharing.values():
        with naming(f"channel '{names[0]}'"):
            tubes.append(_tube(", ".join(names), [config.channels[n] for n in names], cylinder, options))
    count, needed = sum(tube.settings[0][1].weights.shape[1] for tube in tubes), len(config.materials)
    if count < needed:
        raise InputError(f"{path}: {needed} materials need at least as many channels, but there are {count}")
    return cylinder, tubes


def _finished(raw: Any) -> Any:
    if not isinstance(raw, Mapping):
        return raw
    return {key: _finished(value) for key, value in raw.items() if value != FILL_IN}


def _cylinder(config: PlanConfig, options: PlanOptions) -> Cylinder:
    width_cm, filling = config.image.width_cm, options.material or next(iter(config.materials))
    if not (size_cm := options.size_cm or 0.8 * (width_cm or 0)):
        raise InputError("give the object's diameter with --size-cm, or image.width_cm in the description")
    if filling not in config.materials:
        raise InputError(f"--material must be one of {', '.join(config.materials)}, not {filling!r:.60}")
    pixel_cm = (width_cm or size_cm / 0.8) / config.image.pixels
    region_cm = options.region_cm or min(max(size_cm / 10, pixel_cm), size_cm)
    if not pixel_cm <= region_cm <= size_cm:
        raise InputError(
            f"the region ({region_cm:g} cm; --region-cm) must be between a pixel ({pixel_cm:.3g} cm) and the "
            f"object ({size_cm:g} cm; --size-cm)"
        )
    density = options.density or config.materials[filling].layer_density or 1.0
    return Cylinder(defined_materials(config.materials), filling, density, size_cm, region_cm, pixel_cm)


def _tube(name: str, channels: list[PlannedChannel], cylinder: Cylinder, options: PlanOptions) -> PlannedTube:
    stated, rays = channels[0].spectrum, channels[0].geometry
    bins = [each.bin for each in channels if each.bin is not None] or list(range(stated.channels))
    if max(bins) >= stated.channels:
        raise InputError(f"there is no bin {max(bins)}: the spectrum has {stated.channels}, counted from 0")
    distances = rays.source_to_axis_cm, rays.source_to_detector_cm
    shrink = distances[0] / distances[1] if distances[0] and distances[1] else 1.0
    width_cm = rays.pitch_cm * shrink if rays.pitch_cm else cylinder.pixel_cm
    height_cm = rays.row_pitch_cm * shrink if rays.row_pitch_cm else width_cm
    photons = options.photons or sum(map(_flat, channels)) or _USUAL_PHOTONS
    views, detector = options.views or _views(rays.angles_deg), described_detector(stated)
    sources = list(_nearby(stated, cylinder))
    first = sources[0][1]
    counted = sum(detector.signals(first)[index].photons for index in bins)
    counted = counted / first.energies_kev if detector.kind == "integrating" else counted
    per_cm2 = photons * views / (width_cm * height_cm) / float(np.sum(counted))
    settings = [
        (config, Exposure.of(cylinder, source.times(per_cm2), detector, bins, height_cm))
        for config, source in sources
    ]
    return PlannedTube(name, photons, views, (width_cm, height_cm), settings)


def _flat(channel: PlannedChannel) -> float:
    """The counts in air of all bins, if the description has them as numbers; or else 0."""
    flats, darks = (
        each if isinstance(each, list) else [each] for each in (channel.data.flat, channel.data.dark)
    )
    bins = channel.spectrum.channels if channel.bin is None else 1
    return max(bins * (sum(map(_number, flats)) / (len(flats) or 1) - _number((darks or [0])[0])), 0)


def _number(given: Any) -> float:
    try:
        return float(given) if isfinite(float(given)) else 0.0
    except (TypeError, ValueError):
        return 0.0


def _views(angles: Any) -> int:
    """A step stands for a full turn."""
    keys = angles if isinstance(angles, dict) else {"values": angles}
    if step := abs(_number(keys.get("step"))):
        return max(round((2 * np.pi if keys.get("radians") else 360) / step), 1)
    return len(keys["values"]) if keys.get("values") and isinstance(keys["values"], list) else _USUAL_VIEWS


def _nearby(stated: SpectrumConfig, cylinder: Cylinder) -> Iterator[tuple[SpectrumConfig, Spectrum]]:
    """The stated setting and those near it, with the central ray's photons for the same mAs."""
    # Aluminium is often the tube's own, and cannot be taken out.
    halved = {name: mm / (1 if name == "Al" else 2) for name, mm in stated.filters_mm.items()}
    bases = [stated.filters_mm, halved][: 1 + bool(stated.kvp and halved != stated.filters_mm)]
    voltages = dict.fromkeys(
        stated.kvp and (stated.kvp if x == 1 else round(stated.kvp * x)) for x in _VOLTAGES
    )
    for kvp in voltages:
        for filters_mm in bases:
            config = stated.model_copy(update={"kvp": kvp, "filters_mm": filters_mm})
            try:
                source = _central(config, cylinder)
                described_detector(config).signals(source)
            except InputError:
                if config == stated:
                    raise
                continue  # beyond the tube's range, a table's end or a threshold
            yield config, source
            for name, mm in _ADDED_MM if filters_mm is bases[0] and not stated.energy_kev else ():
                thicker = filters_mm | {name: filters_mm.get(name, 0) + mm}
                added = filtered(source, defined_layers({name: mm}, config.materials))
                yield config.model_copy(update={"filters_mm": thicker}), added


def _central(config: SpectrumConfig, cylinder: Cylinder) -> Spectrum:
    source = source_spectra(config, cylinder.materials)
    photons = source.photons
    source = Spectrum(source.energies_kev, photons[tuple(size // 2 for size in photons.shape[:-1])])
    for table in filter(None, (config.bowtie, config.heel)):
        bowtie = read_bowtie(table, config.materials)
        middle = 0 if bowtie.position else bowtie.positions.mean()
        layers = {name: np.interp(middle, bowtie.positions, mm) for name, mm in bowtie.layers_mm.items()}
        source = filtered(source, defined_layers(layers, config.materials))
    return source
