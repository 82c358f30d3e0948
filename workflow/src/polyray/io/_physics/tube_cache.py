"""Tube spectra that earlier runs computed: loading SpekPy alone takes two seconds."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from polyray import physics
from polyray.io._formats.atomic import atomic
from polyray.physics import Spectrum
from polyray.physics._internal import Anode, Edges, tube_photons


def cached_tube(
    anode: Anode, filters_mm: Mapping[str, float], min_kev: float, edges_kev: Edges | None
) -> Spectrum:
    """As `tube_photons`. A cache that is damaged or cannot be written only costs time."""
    key = json.dumps([vars(anode), list(filters_mm.items()), min_kev, edges_kev, _makers()])
    name, path = hashlib.sha256(key.encode()).hexdigest()[:32], None
    # The archive's checksums notice damage, which raises errors of many kinds.
    with suppress(Exception):
        path = user_cache_path("polyray") / "spectra" / f"{name}.npz"
        with path.open("rb") as file, np.load(file) as stored:
            if stored["key"] == key:
                return Spectrum(stored["energies_kev"], stored["photons"])
    spectrum = tube_photons(anode, filters_mm, min_kev, edges_kev)
    if path:
        with suppress(Exception), atomic(path) as partial, partial.open("wb") as out:
            np.savez(out, key=key, energies_kev=spectrum.energies_kev, photons=spectrum.photons)
    return spectrum


@cache
def _makers() -> list[str]:
    import xraylib

    code = b"".join(path.read_bytes() for path in sorted(Path(physics.__file__).parent.glob("*.py")))
    return [version("spekpy"), xraylib.__version__, hashlib.sha256(code).hexdigest()]
