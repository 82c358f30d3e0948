"""The scan on which volumes are timed, and what its images should hold."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from polyray._common import Floats
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Crop, ball_mask
from polyray.io._internal import Images, read_images
from polyray.operators._internal import SpectralSum
from polyray.physics import mass_attenuation, tube_spectrum
from polyray_benchmark.footprint import in_fresh_process, one_command
from polyray_benchmark.tables import Row, read_rows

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
# The centre and the radius of a disc in every slice, and its densities.
WATER, BONE = ((1, -2), 0.8, (1, 0)), ((-2, 1), 0.5, (0, 1.5))
_AIR_COUNTS = 60_000


def write_scan(folder: Path, grid: ImageGrid, beam: ConeBeam, rows: slice = slice(None)) -> Row:
    """Two voltages with interleaved views: exact chords, and Poisson noise. Only `rows` are written."""
    views, rng, channels = len(beam.angles_rad), np.random.default_rng(0), {}
    geometry = {key: getattr(beam, key) for key in ("pitch_cm", "source_to_axis_cm", "source_to_detector_cm")}
    for index, (name, tube) in enumerate(_TUBES.items()):
        spectrum, start = tube_spectrum(**tube), 180 * index / views
        attenuation = np.array([mass_attenuation(each, spectrum.energies_kev) for each in _MATERIALS])
        counts = np.lib.format.open_memmap(folder / f"{name}.npy", "w+", np.uint16, beam.shape)
        if counts[:, rows].size:
            part = beam.take(Crop(rows=rows))
            logs = SpectralSum(spectrum.for_rays(part.shape), attenuation)
            for view, angle in enumerate(beam.angles_rad + np.radians(start)):
                counts[view, rows] = rng.poisson(_AIR_COUNTS * np.exp(logs(_chords(part, angle)[:, None])[0]))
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


def reconstructed(scan: Path, out: Path, *options: str, regions: Sequence[Any] = (WATER, BONE)) -> Row:
    """What the whole command takes, in a process of its own."""
    arguments, start = (
        ["reconstruct", str(scan), f"--out={out}", "--overwrite", *options],
        time.perf_counter(),
    )
    row = {"peak_mb": in_fresh_process(one_command, arguments), "seconds": time.perf_counter() - start}
    images, last = read_images(out / "images.h5"), read_rows(out / "metrics.csv")[-1]
    errors = [np.abs(in_disc(images, *disc).mean(axis=-1).T - density).max() for *disc, density in regions]
    return row | {
        "iterations": last["iteration"],
        "solver_seconds": last["seconds"],
        "worst_region": float(max(errors)),
    }


def in_disc(images: Images, centre_cm: Any, radius_cm: Any) -> Floats:
    """(materials, covered slices, pixels)"""
    plane = ImageGrid(images.grid.pixels, images.grid.width_cm, centre_cm=images.grid.centre_cm[:2])
    return images.basis[:, :, ball_mask(plane, centre_cm, radius_cm)][:, images.covered]


def edge_steps(images: Images) -> Floats:
    """The rise across one voxel: of water at the body's side, and of bone at the rod and the ball's poles."""
    grid, steps = images.grid, []
    places = grid.centres_cm, -grid.centres_cm[:, None], grid.heights_cm[images.covered][:, None, None]
    for (centre, half_axes, density), is_polar in zip(_SHAPES, (False, False, True), strict=True):
        own = [
            ((each - at) / half).astype(np.float32)
            for each, at, half in zip(places, centre, half_axes, strict=True)
        ]
        radii = np.sqrt(sum(each**2 for each in own))
        outwards = (radii - 1) * min(half_axes) / grid.pixel_cm
        is_near = (np.abs(outwards) < 1) & (np.abs(own[2]) >= 0.8 * radii * is_polar)
        values = images.basis[np.argmax(density)][images.covered]
        steps.append(values[is_near & (outwards < 0)].mean() - values[is_near & (outwards > 0)].mean())
    return np.array(steps)
