"""What a material's name stands for: its elements and, where one is known, its density."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import xraylib

from polyray._common import InputError, near_match

# In order of atomic number, as far as xraylib has cross sections.
_ELEMENTS = """
    hydrogen helium lithium beryllium boron carbon nitrogen oxygen fluorine neon sodium magnesium aluminium
    silicon phosphorus sulfur chlorine argon potassium calcium scandium titanium vanadium chromium manganese
    iron cobalt nickel copper zinc gallium germanium arsenic selenium bromine krypton rubidium strontium
    yttrium zirconium niobium molybdenum technetium ruthenium rhodium palladium silver cadmium indium tin
    antimony tellurium iodine xenon caesium barium lanthanum cerium praseodymium neodymium promethium samarium
    europium gadolinium terbium dysprosium holmium erbium thulium ytterbium lutetium hafnium tantalum tungsten
    rhenium osmium iridium platinum gold mercury thallium lead bismuth polonium astatine radon francium radium
    actinium thorium protactinium uranium neptunium plutonium americium curium berkelium californium
""".split()  # noqa: SIM905

# Mass fractions or a formula, and g/cm³. Bone is ICRU-44 cortical bone as in table 2 of Hubbell and Seltzer
# (NIST); xraylib's own cortical bone is the ICRP's, which attenuates up to 4 % less.
_OWN: dict[str, tuple[str | dict[int, float], float]] = {
    "Bone, Cortical (ICRU-44)": (
        {1: 0.034, 6: 0.155, 7: 0.042, 8: 0.435, 11: 0.001, 12: 0.002, 15: 0.103, 16: 0.003, 20: 0.225},
        1.92,
    ),
    "graphite": ("C", 1.7),
    "hydroxyapatite": ("Ca10(PO4)6(OH)2", 3.16),
    "CZT": ("Cd0.9Zn0.1Te", 5.78),
    # The crystal, as its lattice constant of 6.48 Å requires. NIST's list has 6.2.
    "Cadmium Telluride": ("CdTe", 5.85),
}

_OTHER_NAMES = {
    "Bone, Cortical (ICRU-44)": ("bone", "cortical bone"),
    "Water, Liquid": ("water", "H2O"),
    "Air, Dry (near sea level)": ("air",),
    "Adipose Tissue (ICRP)": ("fat", "adipose", "adipose tissue"),
    "Blood (ICRP)": ("blood",),
    "Brain (ICRP)": ("brain",),
    "Lung (ICRP)": ("lung",),
    "Skin (ICRP)": ("skin",),
    "Muscle, Skeletal": ("muscle",),
    "Tissue, Soft (ICRP)": ("soft tissue",),
    "Polymethyl Methacralate (Lucite, Perspex)": (
        "PMMA",
        "acrylic",
        "perspex",
        "plexiglas",
        "lucite",
        "polymethyl methacrylate",
    ),
    "Polytetrafluoroethylene (Teflon)": ("teflon", "PTFE"),
    "Polyoxymethylene": ("delrin", "POM"),
    "Polyvinyl Chloride": ("PVC",),
    "Polycarbonate (Makrolon, Lexan)": ("polycarbonate",),
    "Polyethylene Terephthalate (Mylar)": ("mylar", "PET"),
    "Kapton Polyimide Film": ("kapton",),
    "Nylon, type 6 and type 6/6": ("nylon",),
    "Ethyl Alcohol": ("ethanol",),
    "Glass, Plate": ("glass",),
    "Concrete, Portland": ("concrete",),
    "Aluminum Oxide": ("Al2O3", "alumina"),
    "Silicon Dioxide": ("SiO2", "silica"),
    "Cesium Iodide": ("CsI", "caesium iodide"),
    "Sodium Iodide": ("NaI",),
    "Cadmium Telluride": ("CdTe",),
    "CZT": ("CdZnTe", "cadmium zinc telluride"),
    "Cadmium Tungstate": ("CdWO4",),
    "Gallium Arsenide": ("GaAs",),
    "Gadolinium Oxysulfide": ("Gd2O2S", "GOS", "gadox"),
    "aluminium": ("aluminum",),
    "caesium": ("cesium",),
    "sulfur": ("sulphur",),
}


@dataclass(frozen=True)
class Substance:
    """Mass fractions by atomic number. `symbol` is set for an element at its usual density."""

    fractions: Mapping[int, float]
    density: float | None = None
    symbol: str | None = None


@cache
def substance(name: str) -> Substance:
    """Look up an everyday name, NIST name or element in any letter case, or else parse a formula."""
    name = name.strip()
    known = _names().get(_folded(name))
    formula = _formula(name)
    if known is None:
        if formula is None:
            hint = _suggestion(name) or " Give a name, an element or a formula such as CaCO3."
            raise InputError(f"unknown material '{name}'.{hint}")
        if len(formula) == 1 and "0" in name:
            raise InputError(f"the formula '{name}' has a zero. Did you mean '{name.replace('0', 'O')}'?")
        return Substance(formula)
    if known in _ELEMENTS:
        number = _ELEMENTS.index(known) + 1
        symbol = xraylib.AtomicNumberToSymbol(number)
        if len(name) == 2 and formula and len(formula) == 2:
            raise InputError(
                f"'{name}' is ambiguous: write '{symbol}' for {known}, "
                f"or '{name[0]}1{name[1]}1' for the compound"
            )
        return Substance({number: 1.0}, xraylib.ElementDensity(number), symbol)
    if known in _OWN:
        recipe, density = _OWN[known]
        return Substance(
            _by_number(xraylib.CompoundParser(recipe)) if isinstance(recipe, str) else recipe, density
        )
    entry = xraylib.GetCompoundDataNISTByName(known)
    return Substance(_by_number(entry), entry["density"])


def element_name(symbol: str) -> str:
    return _ELEMENTS[xraylib.SymbolToAtomicNumber(symbol) - 1]


def density_of(name: str) -> float:
    """The density in g/cm³ of a material that is used as a layer of given thickness."""
    density = substance(name).density
    if density is None:
        raise InputError(
            f"the density of '{name}' is not known, so it cannot be given by thickness alone. Write "
            f"`{name}: {{mm: ..., density: ...}}`, or give it a `density` under `materials`."
            f"{near_match(name, _spellings())}"
        )
    return density


def mixture(mass_fractions: Mapping[str, float]) -> Substance:
    """Mix elements or named materials by mass."""
    total = sum(mass_fractions.values())
    fractions: dict[int, float] = {}
    for name, share in mass_fractions.items():
        for number, fraction in substance(name).fractions.items():
            fractions[number] = fractions.get(number, 0.0) + share / total * fraction
    return Substance(fractions)


def _suggestion(name: str) -> str:
    """Prefer an element whose name starts with the text: by similarity alone, `Alu` would suggest `Lu`."""
    begun = [element for element in _ELEMENTS if len(name) > 2 and element.startswith(name.casefold())]
    return f" Did you mean '{begun[0]}'?" if len(begun) == 1 else near_match(name, _spellings())


def _by_number(entry: dict) -> dict[int, float]:
    return dict(zip(entry["Elements"], entry["massFractions"], strict=True))


def _formula(name: str) -> dict[int, float] | None:
    if not re.fullmatch(r"[A-Za-z0-9().]+", name):
        return None
    try:
        fractions = _by_number(xraylib.CompoundParser(name))
    except ValueError:
        return None
    return fractions if fractions and max(fractions) <= len(_ELEMENTS) else None


def _folded(name: str) -> str:
    return re.sub(r"[\s,_-]+", " ", name.casefold())


@cache
def _spellings() -> dict[str, str]:
    """Every accepted spelling, with its canonical name."""
    spellings = {name: name for name in (*xraylib.GetCompoundDataNISTList(), *_OWN, *_ELEMENTS)}
    spellings |= {xraylib.AtomicNumberToSymbol(number): name for number, name in enumerate(_ELEMENTS, 1)}
    return spellings | {other: name for name, others in _OTHER_NAMES.items() for other in others}


@cache
def _names() -> dict[str, str]:
    return {_folded(spelling): name for spelling, name in _spellings().items()}
