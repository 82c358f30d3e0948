"""`polyray inspect`: a scan description written from a scanner's folders."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from polyray._common import InputError
from polyray._config import user_path
from polyray.io._internal import (
    FILL_IN,
    Fact,
    Found,
    atomic,
    choose_grid,
    comment,
    inspect_channel,
    keys_to_fill_in,
    settle_heights,
    values,
    yaml_lines,
)

_CALIBRATIONS = {
    "geometry": "the axis' offset, the tilt and the sense of rotation",
    "gain": "the tube's output from view to view",
    "rings": "each detector's gain",
    "outliers": "single wild readings",
}


def inspect_into(paths: Sequence[Path], out: Path, *, overwrite: bool, say: Callable[[str], object]) -> None:
    """Describe one channel per folder or file, report the findings through `say`, and write `out`."""
    paths, out = [user_path(path) for path in paths], user_path(out)
    if out.is_dir() or out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out must name a .yaml file, such as scan.yaml, not '{out}'")
    if out.exists() and not overwrite:
        raise InputError(f"'{out}' exists already; choose another name, or add --overwrite")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("the same folder or file is given twice; each is one channel")
    channels = dict(zip(_names(paths), map(inspect_channel, paths), strict=True))
    settle_heights(list(channels.values()))
    description = _description(channels)
    heading = [line for name, found in channels.items() for line in _summary(name, found)]
    body = list(yaml_lines(description, out.parent))
    left = list(keys_to_fill_in(values(description)))
    advice = [f"Replace each {FILL_IN} before reconstructing."] if left else []
    lines = [*map(comment, ["Written by polyray inspect. Lengths are in cm.", *advice, *heading]), *body]
    with atomic(out) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="utf-8")
    for line in (*(comment(line)[2:] for line in heading), "", *body, ""):
        say(line)
    say(f"Wrote {out}." + (f" Before reconstructing, fill in: {', '.join(left)}." if left else ""))


def _description(channels: Mapping[str, Found]) -> dict[str, Any]:
    import psutil

    if len(channels) > 1:
        materials = Fact({"water": "water", "bone": "bone"}, "assumed; choose those that suit the object")
    else:
        materials = Fact({"water": "water"}, "assumed; one channel can tell only one material")
    memory = psutil.virtual_memory().total / 2
    image, binning = choose_grid(channels, len(materials.value), memory)
    binned = {"binning": Fact(binning, f"to fit {memory / 1e9:.2g} GB, half of this machine's memory")}
    return {
        "image": image,
        "materials": materials,
        "channels": {
            name: {
                "data": found.data | (binned if binning > 1 else {}),
                "spectrum": found.spectrum,
                "geometry": found.geometry,
            }
            for name, found in channels.items()
        },
        "method": Fact("raywise-tv", "with a prior against noise and streaks"),
        "calibrate": {key: Fact(True, meaning) for key, meaning in _CALIBRATIONS.items()},
    }


def _names(paths: Sequence[Path]) -> list[str]:
    """Channel names: the innermost part of the paths in which they differ."""
    full = [path.absolute() if path.name.strip(".") else path.resolve() for path in paths]
    parts = [[path.name if path.is_dir() else path.stem, *reversed(path.parent.parts)] for path in full]
    for level in zip(*parts, strict=False):
        names = [re.sub(r"[^\w+-]+", "_", part)[:60].strip("_+-") for part in level]
        if all(names) and len(set(names)) == len(names):
            return names
    return [f"channel{number}" for number in range(1, len(paths) + 1)]


def _summary(name: str, found: Found) -> Iterator[str]:
    sizes = ", ".join(f"{length} {axis}" for axis, length in found.shape.items())
    yield f"Channel '{name}': {found.kind}; {sizes}."
    yield from (f"  Note: {note}" for note in found.notes)
