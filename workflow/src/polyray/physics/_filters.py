"""Layers of material in the beam: flat filters, bow-ties and sensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, naming, number, positive, real_array, require_type
from polyray.physics._attenuation import Material, attenuation_table
from polyray.physics._spectrum import Spectrum
from polyray.physics._substances import density_of

# By name: a thickness in mm, or {"mm": ..., "density": ...}, with a "material" unless the name says it.
Layers = Mapping[str, Any]


def filtered(spectrum: Spectrum, filters_mm: Layers) -> Spectrum:
    """The spectrum behind these filters. A bow-tie has a list of thicknesses: the path to each detector."""
    require_type("spectrum", spectrum, Spectrum, "a Spectrum")
    depth = optical_depth(checked_layers("filters_mm", filters_mm, axes=1), spectrum.energies_kev)
    if depth.ndim > 1 and spectrum.rays[-1] not in (1, len(depth)):
        raise InputError(
            f"filters_mm is for {len(depth)} detectors, but the spectrum for {spectrum.rays[-1]}"
        )
    return spectrum.times(np.exp(-depth))


def optical_depth(layers_mm: Layers, energies_kev: Floats) -> Floats:
    """Σ μ t through the layers. Arrays of thicknesses give the leading axes, energy the last."""
    depth = np.zeros(len(energies_kev))
    for name, given in layers_mm.items():
        layer = given if isinstance(given, Mapping) else {"mm": given, "density": density_of(name)}
        (per_gram,) = attenuation_table({name: layer.get("material", name)}, energies_kev)
        depth = depth + np.multiply.outer(layer["mm"], per_gram * layer["density"] / 10)
    return depth


def layer_materials(layers_mm: Layers) -> list[Material]:
    return [
        each.get("material", name) if isinstance(each, Mapping) else name for name, each in layers_mm.items()
    ]


def checked_layers(argument: str, given: Layers | None, axes: int = 0) -> dict[str, Any]:
    """A copy of what a user passed, whose thicknesses may have this many axes."""
    require_type(argument, {} if given is None else given, Mapping, "a mapping such as {'Al': 2.5}")
    layers, lengths = {}, set[int]()
    for name, layer in ((str(name), layer) for name, layer in (given or {}).items()):
        what = f"{argument}['{name}']"
        has_density = isinstance(layer, Mapping) and set(layer) - {"material"} == {"mm", "density"}
        mm = layer["mm"] if has_density else layer
        mm = real_array(what, number(what, mm) if np.isscalar(mm) else mm)
        lengths.update(mm.shape)
        if mm.ndim > axes or not mm.size or len(lengths) > 1 or mm.min() < 0:
            wanted = "a thickness, or one for each detector," if axes else "one thickness,"
            raise InputError(f"{what} must be {wanted} and must not be negative; not {layer!r:.60}")
        layers[name] = mm.tolist()
        if has_density:
            density = positive(f"the density of {what}", layer["density"])
            layers[name] = {**layer, "mm": mm.tolist(), "density": density}
    with naming(argument):
        optical_depth(layers, np.empty(0))
    return layers


def along_rays(places: Floats, thicknesses: dict[str, Floats], rays: Floats, what: str) -> dict[str, Floats]:
    """A bow-tie's thicknesses at rising places, interpolated linearly to those of the rays."""
    # Tables often list the centres of cells, so the end rows hold for half a step more.
    low, high = places[0] - (places[1] - places[0]) / 2, places[-1] + (places[-1] - places[-2]) / 2
    if rays.min() < low or rays.max() > high:
        span = f"{rays.min():.4g} to {rays.max():.4g}"
        raise InputError(f"{what} from {places[0]:.4g} to {places[-1]:.4g}, but the rays span {span}")
    return {name: np.interp(rays, places, mm) for name, mm in thicknesses.items()}
