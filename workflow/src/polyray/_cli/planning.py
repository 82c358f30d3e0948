"""What `polyray plan` prints."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from polyray._config import SpectrumConfig
from polyray.io._internal import read_plan
from polyray.physics._internal import Exposure, best_exposures, inseparable_cm, region_noise

# What each row may change, beside how the tubes share the dose.
_SEARCHES = {"mAs": (), "filters": ("filters_mm",), "voltages": ("kvp",), "both": ("filters_mm", "kvp")}
_WORTHWHILE = 0.97


def plan_lines(path: Path, **options: Any) -> Iterator[str]:
    cylinder, tubes = read_plan(path, **options)
    stated_mgy = sum(tube.settings[0][1].dose_mgy for tube in tubes)
    scale = (options.get("dose_mgy") or stated_mgy) / stated_mgy
    yield f"Object: {cylinder.diameter_cm:.3g} cm of {cylinder.filling} at {cylinder.density:.3g} g/cm³."
    for tube in tubes:
        rays = " x ".join(f"{each:.3g}" for each in tube.ray_cm)
        yield f"'{tube.name}': {tube.views} views, {scale * tube.photons:.3g} photons in a ray of {rays} cm."
    yield f"Dose: about {scale * stated_mgy:.3g} mGy, as the mean in water of that size."
    stated = [tube.settings[0][1] for tube in tubes]
    at_cm, names = inseparable_cm(cylinder, stated), " from ".join(cylinder.materials)
    if at_cm:
        yield f"These spectra CANNOT tell {names} near a thickness of {at_cm:.2g} cm."
    elif len(cylinder.materials) > 1:
        yield f"These spectra can tell {names} at every thickness."

    def noise(exposures: list[Exposure]) -> np.ndarray:
        return region_noise(cylinder, exposures) / np.sqrt(scale)

    def row(title: str, configs: list[SpectrumConfig], exposures: list[Exposure]) -> list[str]:
        is_sound = inseparable_cm(cylinder, exposures) is None
        cells = (f"{each:.2g}" if is_sound else "-" for each in noise(exposures))
        return [title, *cells, *map(_setting, configs, exposures)]

    rows = [["change", *cylinder.materials, *(tube.name for tube in tubes)]]
    rows.append(row("none", [tube.settings[0][0] for tube in tubes], stated))
    for title, keys in _SEARCHES.items():
        allowed = [list(filter(_differs_only_in(keys, each.settings[0][0]), each.settings)) for each in tubes]
        picks, found = best_exposures(cylinder, [[exposure for _, exposure in own] for own in allowed])
        cells = row(title, [own[pick][0] for own, pick in zip(allowed, picks, strict=True)], found)
        is_new = all(cells[1:] != other[1:] for other in rows) and cells[1] != "-"
        if is_new and (at_cm or np.exp(np.log(noise(found) / noise(stated)).mean()) < _WORTHWHILE):
            rows.append(cells)
    yield f"\nNoise in g/cm³ of the mean in a region {cylinder.region_cm:.3g} cm across, at that dose:"
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in rows)
    if len(rows) == 2:
        yield f"No nearby setting {'tells them apart' if at_cm else 'is clearly better'}."


def _differs_only_in(keys: tuple[str, ...], stated: SpectrumConfig) -> Callable[[Any], bool]:
    fixed = {"filters_mm", "kvp"} - set(keys)
    return lambda setting: all(getattr(setting[0], key) == getattr(stated, key) for key in fixed)


def _setting(config: SpectrumConfig, exposure: Exposure) -> str:
    source = (
        f"{config.kvp:g} kV" if config.kvp else f"{config.energy_kev:g} keV" if config.energy_kev else "file"
    )
    filters = (f"{mm:g} mm {name}" for name, mm in config.filters_mm.items())
    return ", ".join([source, *filters, *[f"mAs x {exposure.load:.2g}"] * (abs(exposure.load - 1) > 0.01)])
