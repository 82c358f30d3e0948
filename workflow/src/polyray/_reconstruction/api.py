"""The functions that `polyray` exports. They import the library only when they are called."""

import sys
import warnings
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polyray._reconstruction.result import Result
    from polyray.scan import Scan


def reconstruct(
    scan: "Scan | str | PathLike[str] | Mapping[str, Any]",
    *,
    method: str | Mapping[str, Any] | None = None,
    iterations: int | None = None,
    memory_gb: float | None = None,
    progress: bool = False,
    **keys: Any,
) -> "Result":
    """Reconstruct basis images and virtual monochromatic images from a scan.

    `scan` is a `Scan`, the path of a scan's YAML file, or a mapping with the same keys. In a mapping, paths
    are relative to the working directory, and a NumPy array may stand in for a file. `method`, `iterations`,
    `memory_gb` and other `keys` that say what to do with a scan, such as `regions`, replace its
    description's.
    With `progress`, the run is reported on stderr.

    Raises `InputError` if the scan cannot be used, and warns if the solver diverges.
    """
    from polyray._config import RunConfig
    from polyray._reconstruction.run import reconstruct_from, reconstruct_scan
    from polyray.io._internal import describe, overridden
    from polyray.scan import Scan

    keys |= {"method": method, "iterations": iterations, "memory_gb": memory_gb}
    say = partial(print, file=sys.stderr) if progress else None
    if isinstance(scan, Scan):
        described = getattr(scan.statement, "config", None) or RunConfig.model_construct()
        result = reconstruct_from(scan, overridden(described, keys), say)
    else:
        result = reconstruct_scan(describe(scan, **keys), say)
    if result.status == "diverged":
        warnings.warn(f"the reconstruction diverged: {result.reason}", RuntimeWarning, stacklevel=2)
    return result


def simulate(
    folder: str | PathLike[str],
    *,
    phantom: str | PathLike[str] | None = None,
    pixels: int | None = None,
    beam: str = "fan",
    preset: str = "kv-switching",
    photons: float | None = 1e6,
    seed: int = 0,
    scatter: bool = False,
    glare: Mapping[str, float] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a simulated scan, with its data, spectra and truth, and return the path of its YAML file.

    `phantom` is `forbild`, `shepp-logan` or the path of a CT slice; by default `forbild` at 128 `pixels`,
    or `spheres` at 64 for a cone. `beam` is `fan`, `parallel` or `cone`; `preset` is `kv-switching`,
    `dual-source` or `photon-counting`. `photons` is a ray's count in air; 0 or None gives data without noise.
    `scatter` adds the phantom's, and `glare` a blur with this `share` and `width_cm`.
    """
    from polyray._config import user_path
    from polyray.io._internal import write_example

    scanner = {"beam": beam, "preset": preset, "photons": photons or 0, "scatter": scatter, "glare": glare}
    sample = {"phantom": None if phantom is None else str(phantom), "pixels": pixels, "seed": seed}
    return write_example(user_path(folder), scanner | sample, overwrite=overwrite)
