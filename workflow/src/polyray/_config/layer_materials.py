"""Letting filters and sensors name entries of the top-level `materials`, before a config is checked."""

from typing import Any

from polyray._config.physics import usual_density


def _entry(section: Any, *keys: str) -> Any:
    for key in keys:
        section = section.get(key) if isinstance(section, dict) else None
    return section


def _layer_names(spectrum: Any) -> set[str]:
    """The names of the layer materials that an unvalidated spectrum uses without defining them inline."""
    places = (("filters_mm",), ("detector", "absorber_mm"), ("bowtie", "materials"), ("heel", "materials"))
    layers = [layer for place in places if isinstance(layer := _entry(spectrum, *place), dict | list | tuple)]
    return {str(name) for each in layers for name in each if not isinstance(_entry(each, name), dict)}


def _with_materials(spectrum: Any, materials: Any) -> Any:
    """Copy into a spectrum the top-level `materials` that its layers may use, so that a job needs only it."""
    own = _entry(spectrum, "materials") or {}
    if not all(isinstance(section, dict) for section in (spectrum, materials, own)):
        return spectrum
    named = _layer_names(spectrum)
    lent = {
        name: material
        for name, material in materials.items()
        # A bow-tie file may name any material. A basis material `Al` without a density must not replace the
        # built-in filter material.
        if (name in named or ({"bowtie", "heel"} & set(spectrum) and _entry(material, "density")))
        and (_entry(material, "density") or not usual_density(name))
    }
    return spectrum | {"materials": lent | own} if lent else spectrum


def workflow_with_layers(given: Any) -> Any:
    """Let the spectra of an unchecked workflow config use its `materials`."""

    def lent(section: Any) -> Any:
        if not isinstance(spectra := _entry(section, "spectra"), dict):
            return section
        materials = given.get("materials")
        return section | {
            "spectra": {name: _with_materials(each, materials) for name, each in spectra.items()}
        }

    return lent(given) | ({"studies": lent(given["studies"])} if "studies" in given else {})


def scan_with_layers(given: Any) -> Any:
    """The same for a scan. A layer material with a density leaves the basis, if two others remain."""
    materials, channels = _entry(given, "materials"), _entry(given, "channels")
    if not isinstance(materials, dict) or not isinstance(channels, dict):
        return given
    spectra = {name: each for name, channel in channels.items() if (each := _entry(channel, "spectrum"))}
    named = set().union(*map(_layer_names, spectra.values()))
    basis = {
        name: each for name, each in materials.items() if not (name in named and _entry(each, "density"))
    }
    lent = {
        name: channels[name] | {"spectrum": _with_materials(spectra[name], materials)} for name in spectra
    }
    return given | {"materials": basis if len(basis) >= 2 else materials, "channels": channels | lent}
