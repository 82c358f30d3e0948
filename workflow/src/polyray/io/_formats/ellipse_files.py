"""Tables with a row for each ellipse or ellipsoid."""

import re
from pathlib import Path
from typing import Any

from polyray._common import InputError
from polyray.io._formats.tables import Record, read_records

_LENGTH = r"(_in)?(_[cm]m)?"
_CENTRE = r"((cent(re|er)|pos|position)_?|c)?{0}(0|c|_0|_cent(re|er))?" + _LENGTH
_HALF_AXIS = r"(((semi|half)_?axis|radius)_?)?({0}|r_?{1})|((semi|half)_?axis|radius)_{1}"
_SPELLINGS = {
    **{axis: _CENTRE.format(axis) for axis in "xyz"},
    **{name: f"({_HALF_AXIS.format(name, axis)}){_LENGTH}" for name, axis in zip("bc", "yz", strict=True)},
    "a": f"({_HALF_AXIS.format('a', 'x')}|r|radius){_LENGTH}",
    "angle": r"(angle|phi|theta|rotation|φ|θ)(_deg|_degrees|_rad)?",
    "density": r"(density|rho|ρ|value)(_add)?(_g_(cm3|cm³|ml|cc)|_mg_ml)?",
    **{f"d{index}": f"d{index}{_LENGTH}" for index in range(1, 10)},
    **{f"psi{index}": f"psi{index}(_deg|_rad)?" for index in range(1, 10)},
}
_UNITS = {r"(?<![a-z])mm": 0.1, r"(?<![a-z])rad(?![a-z])": 57.29577951308232, r"mg\W*_?ml": 1e-3}
_LABELS = re.compile(r"id|no?|nr|number|index|unnamed_0|ellips\w*|name|label|group|n_clips?|notes?|comments?")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def read_ellipses(path: Path) -> list[dict[str, Any]]:
    """Each row with the keys of an entry of `ellipses`. It may lack `material`, and may have `clips`."""
    records = read_records(path, ("density", "a"), _SPELLINGS)
    for name, heading in records[0].headings.items():
        # A misspelt column would otherwise leave every ellipse at its default.
        has_numbers = any(re.fullmatch(r"[-+.,\d]+", record.cells.get(name, "")) for record in records)
        if has_numbers and name not in (*_SPELLINGS, "material", "replace") and not _LABELS.fullmatch(name):
            raise InputError(
                f"'{path}' has the unknown column '{heading}'. Known are material, density, x_cm, y_cm, "
                "z_cm, a_cm, b_cm, c_cm, angle_deg, replace and name"
            )
    return [_ellipse(record) for record in records]


def _ellipse(record: Record) -> dict[str, Any]:
    def number(name: str) -> float:
        heading = record.headings[name].casefold() if name in record.cells else ""
        return record.number(name) * next((to for unit, to in _UNITS.items() if re.search(unit, heading)), 1)

    def optional(name: str, default: float) -> float:
        return number(name) if name in record.cells else default

    a = number("a")
    centre = [number(axis) if axis in record.headings else 0.0 for axis in "xy"]
    radii = [a, optional("b", a)]
    if "z" in record.cells or "c" in record.cells:
        centre, radii = [*centre, optional("z", 0)], [*radii, optional("c", a)]
    if min(radii) <= 0:
        raise InputError(f"'{record.path}', line {record.line}: a half-axis must be positive")
    replace = record.cells.get("replace", "false").casefold()
    if replace not in _TRUTH:
        raise InputError(f"'{record.path}', line {record.line}: `replace` is true or false, not '{replace}'")
    ellipse = {"density": number("density"), "centre_cm": centre, "radius_cm": radii}
    ellipse |= {"angle_deg": optional("angle", 0), "replace": _TRUTH[replace]}
    if "material" in record.headings:
        ellipse["material"] = record.text("material")
    clips = [(number(f"d{i}"), number(f"psi{i}")) for i in range(1, 10) if f"d{i}" in record.cells]
    return ellipse | {"clips": clips} if clips else ellipse
