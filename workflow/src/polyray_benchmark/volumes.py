"""`polyray reconstruct` on a volume: at a usual size, with ten times the rays, and that again in slabs."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

from polyray._common import Floats
from polyray._config import WorkflowConfig
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import ball_mask
from polyray.io._internal import read_images
from polyray.operators._internal import SpectralSum
from polyray.physics import mass_attenuation, tube_spectrum
from polyray_benchmark.cone import largest_side, scanner
from polyray_benchmark.footprint import in_fresh_process, one_command
from polyray_benchmark.tables import Row, Tables, read_rows

_TUBES: dict[str, Any] = {
    "low": {"kvp": 80, "filters_mm": {"Al": 2.5}},
    "high": {"kvp": 140, "filters_mm": {"Al": 2.5, "Cu": 1}},
}
_MATERIALS = ("water", "bone")
# Centre, half-axes, and the g/cm³ that each ellipsoid adds. The first two are longer than the volume.
_SHAPES = (
    ((0.1, 0, 0), (4.4, 3.9, 20), (1, 0)),
    ((-2, 1, 0), (1, 1, 15), (-1, 1.5)),
    ((1.8, 1, 1.5), (0.9, 0.9, 0.9), (-1, 1)),
)
_REGIONS = (((1, -2), 0.8, (1, 0)), ((-2, 1), 0.5, (0, 1.5)))
_AIR_COUNTS, _LIMIT_GB, _RAY_FACTOR = 60_000, 1.5, 10


def measure(config: WorkflowConfig) -> Tables:
    if not (large := largest_side(config)):
        return {"volumes": []}
    with TemporaryDirectory(prefix="polyray-") as name:
        folder, rows = Path(name), []
        # The smallest only compiles the kernels.
        for size, pixels in (
            ("", 16),
            ("usual", max(round(large / _RAY_FACTOR ** (1 / 3)), 16)),
            ("large", large),
        ):
            about = _write_scan(folder, *scanner(pixels))
            rows.append({"size": size} | about | _reconstructed(folder, "whole"))
        rows.append({"size": "slabs"} | about | _reconstructed(folder, "slabs", f"--memory-gb={_LIMIT_GB}"))
    return {"volumes": rows[1:]}


def _write_scan(folder: Path, grid: ImageGrid, beam: ConeBeam) -> Row:
    """Two voltages with interleaved views: exact chords, and Poisson noise."""
    views, rng, channels = len(beam.angles_rad), np.random.default_rng(0), {}
    geometry = {key: getattr(beam, key) for key in ("pitch_cm", "source_to_axis_cm", "source_to_detector_cm")}
    for index, (name, tube) in enumerate(_TUBES.items()):
        spectrum, start = tube_spectrum(**tube), 180 * index / views
        attenuation = np.array([mass_attenuation(each, spectrum.energies_kev) for each in _MATERIALS])
        logs = SpectralSum(spectrum.for_rays(beam.shape), attenuation)
        counts = np.empty(beam.shape, np.uint16)
        for view, angle in enumerate(beam.angles_rad + np.radians(start)):
            counts[view] = rng.poisson(_AIR_COUNTS * np.exp(logs(_chords(beam, angle)[:, None])[0]))
        np.save(folder / f"{name}.npy", counts)
        channels[name] = {
            "data": {"file": f"{name}.npy", "values": "counts", "flat": _AIR_COUNTS},
            "spectrum": tube,
            "geometry": {"beam": "cone", "angles_deg": {"start": start, "step": 360 / views}, **geometry},
        }
    image = {"pixels": grid.pixels, "width_cm": grid.width_cm, "slices": grid.slices}
    scan = {"image": image, "materials": {name: name for name in _MATERIALS}, "channels": channels}
    (folder / "scan.yaml").write_text(yaml.safe_dump(scan | {"method": "raywise-tv"}, sort_keys=False))
    return {"pixels": grid.pixels, "views": views, "detectors": beam.detectors}


def _chords(beam: ConeBeam, angle: float) -> Floats:
    """g/cm² of each material along the rays of one view. x + iy stands for a place in the orbit's plane."""
    source = -1j * beam.source_to_axis_cm * np.exp(1j * angle)
    heading = (beam.positions_cm + 1j * beam.source_to_detector_cm) * np.exp(1j * angle)
    along = heading.real, heading.imag, beam.row_positions_cm[:, None]
    paths = np.zeros((len(_MATERIALS), *beam.shape[1:]), np.float32)
    for centre, half_axes, density in _SHAPES:
        p = (np.array([source.real, source.imag, 0]) - centre) / half_axes
        d = [each / half for each, half in zip(along, half_axes, strict=True)]
        dd, pd = d[0] ** 2 + d[1] ** 2 + d[2] ** 2, p[0] * d[0] + p[1] * d[1] + p[2] * d[2]
        share = 2 * np.sqrt(np.maximum(pd**2 - dd * (p @ p - 1), 0)) / dd
        paths += np.multiply.outer(density, share * np.hypot(np.abs(heading), along[2]))
    return paths


def _reconstructed(folder: Path, out: str, *options: str) -> Row:
    arguments = ["reconstruct", str(folder / "scan.yaml"), f"--out={folder / out}", "--overwrite", *options]
    start = time.perf_counter()
    row = {"peak_mb": in_fresh_process(one_command, arguments), "seconds": time.perf_counter() - start}
    images, last = read_images(folder / out / "images.h5"), read_rows(folder / out / "metrics.csv")[-1]
    whole, plane = (
        read_images(folder / "whole/images.h5").basis,
        ImageGrid(images.grid.pixels, images.grid.width_cm),
    )
    errors = [
        np.abs(images.basis[:, :, ball_mask(plane, centre, radius)].mean(axis=-1).T - density)[images.covered]
        for centre, radius, density in _REGIONS
    ]
    return row | {
        "iterations": last["iteration"],
        "solver_seconds": last["seconds"],
        "worst_region": float(np.max(errors)),
        "from_whole": float(np.linalg.norm(images.basis - whole) / np.linalg.norm(whole)),
    }
