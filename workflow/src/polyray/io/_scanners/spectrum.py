"""A channel's tube and filters from its header."""

import re

from polyray._common import InputError
from polyray._config import layer_density
from polyray.io._scanners.facts import Fact, unknown
from polyray.io._scanners.headers import Header

_NO_FILTER = re.compile(r"none|no|(no|without) ?filter|open|air|0", re.IGNORECASE)
_THICKNESS = re.compile(r"(\d*[.,]?\d+) ?(mm|[uµμ]m)?", re.IGNORECASE)
_FORM = "write {Al: 1.0} or the like, in mm"
_ONE_ENERGY = "for one energy, write energy_kev in place of kvp and filters_mm"


def spectrum_of(header: Header | None) -> dict[str, Fact]:
    keys = {"kvp": unknown(f"the tube's voltage; {_ONE_ENERGY}")}
    if header:
        keys["kvp"] = header.kv("voltage") or unknown(f"{header.lacks('voltage').source}; {_ONE_ENERGY}")
        if (anode := header.entry("target")) and anode.value.lower() not in ("w", "tungsten"):
            keys["target"] = Fact(anode.value, f"{header.path.name}: {anode.key}")
    keys["filters_mm"] = _filters(header) if header else unknown(_FORM)
    sensor = "assumed; add the sensor, as in {kind: integrating, absorber_mm: {CsI: 0.6}}"
    return keys | {"detector": Fact("integrating", sensor)}


def _filters(header: Header) -> Fact:
    entry = header.entry("filter")
    if entry is None:
        return unknown(f"{header.lacks('filter').source}; {_FORM}")
    text = str(entry.value)
    source = f"{header.path.name}: {entry.key} = {text[:40]}"
    if _NO_FILTER.fullmatch(text) and not re.search("[1-9]", header.text("filter_mm")):
        return Fact({}, f"{source}; add the tube's window")
    in_mm, in_cm = header.number("filter_mm"), header.cm("filter_thickness", signed=True)
    thickness = in_mm.value if in_mm else 10 * in_cm.value if in_cm else None
    if thickness == 0:
        return Fact({}, f"{source}; add the tube's window")
    layers: dict[str, float] = {}
    parts = re.split(r"\s*(?:[+&;/]|,(?!\d)|\band\b)\s*", text)
    for part in parts:
        stated = _THICKNESS.search(part)
        material = _THICKNESS.sub("", part).strip(" _-:()")
        mm = thickness if len(parts) == 1 else None
        if stated:
            mm = float(stated[1].replace(",", ".")) * (1 if (stated[2] or "mm").lower() == "mm" else 1e-3)
        if mm is None or not _is_material(material):
            return unknown(f"{source} is not a material with a thickness; {_FORM}")
        layers[material] = layers.get(material, 0.0) + mm
    return Fact(layers, f"{source}; add the tube's window")


def _is_material(name: str) -> bool:
    try:
        layer_density(name, {})
    except InputError:
        return False
    return True
