"""The unit that a table gives its attenuation in."""

import re
import unicodedata

from polyray._common import InputError
from polyray.io._formats.tables import Table

_CM = {"m": 100.0, "dm": 10.0, "cm": 1.0, "mm": 0.1, "um": 1e-4, "μm": 1e-4}
_GRAMS = {"kg": 1e3, "g": 1.0, "gm": 1.0, "gram": 1.0, "mg": 1e-3}
_LENGTH, _MASS = "|".join(_CM), "|".join(_GRAMS)
# R replaces punctuation in a heading by points, and the names of arrays use underscores instead.
_PER = r"(?:/|per[ _.]?)\s*"
_AREA = rf"(?<![a-zμ])({_LENGTH})\.?2"
_BY_MASS = re.compile(rf"{_AREA}[\s/._*·⋅]*(?:per[ _.]?)?({_MASS})(?![a-z])")
_BY_LENGTH = re.compile(
    rf"(?:{_PER}|(?<!\d)(?<!\d\.)1[._])({_LENGTH})(?![a-z]|\.?\d)|(?<![a-zμ])({_LENGTH})(?:\s?-|\.+)1(?!\d)"
)
_BY_PARTICLE = re.compile(
    rf"(?<![a-z])barns?(?![a-z])|(?<![a-z])b/atom|{_AREA}[\W_]*(per[ _.]?)?(atom|mol|electron)"
)
_PER_DENSITY = re.compile(r"rho|\N{GREEK SMALL LETTER RHO}|mass", re.IGNORECASE)
_NO_COEFFICIENT = re.compile(r"atten\w*[\W_]*length|free[\W_]*path|transmission")


def to_cm2_per_g(table: Table, density: float | None) -> float:
    """The factor for the second column, from its heading or else the lines above. With no unit, it is 1."""
    heading = table.headings[1]
    # The line of headings also holds the other columns' units.
    above = [line for line in reversed(table.preamble) if not heading or heading not in line]
    for text in (heading, *above):
        plain = _plain(text)
        factors = [_CM[length] ** 2 / _GRAMS[mass] for length, mass in _BY_MASS.findall(plain)]
        if len(set(factors)) > 1:
            raise InputError(f"'{table.path}' names several units in '{text.strip()}'; keep only its own")
        if factors:
            return factors[0]
        if _BY_PARTICLE.search(plain) or (text is heading and _NO_COEFFICIENT.search(plain)):
            raise InputError(
                f"'{table.path}' holds '{text.strip()}', which does not convert to cm²/g without knowing "
                "more; give mass attenuation, or name the material with `compound`"
            )
        linear = _BY_LENGTH.search(plain) if text is heading or not _PER_DENSITY.search(heading) else None
        if linear and density:
            return 1 / _CM[linear[1] or linear[2]] / density
        if linear or (text is heading and "linear" in plain):
            remedy = "give the material's `density`" if linear else "add its unit to the heading"
            raise InputError(
                f"'{table.path}' holds linear attenuation ('{text.strip()}'), not cm²/g; {remedy}"
            )
    return 1.0


def _plain(text: str) -> str:
    """Exponents as bare digits, however they were typed."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("\N{MINUS SIGN}", "-")
    return re.sub(r"\\mathrm|</?sup>|(\^|\*\*)\(?|[{}$]", "", text)
