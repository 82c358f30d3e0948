"""How much memory and time to ask for, from the size of the problem. Estimates err on the generous side."""

import math
from dataclasses import dataclass
from pathlib import Path

from polyray._common import naming
from polyray._config import MethodConfig, PhantomConfig, RaysConfig, Section, WorkflowConfig
from polyray.geometry import ImageGrid
from polyray.solvers._internal import solving_bytes

# Python, Numba's compiler and the libraries.
_BASE_MB = 600
_COMPILATION_MINUTES = 5
# Seconds per ray, image row and material for one iteration, on one slow core without vector units.
_STEP_SECONDS = 1e-8
_SLOWER = {"astra": 5, "nkm": 4, "art": 4, "cg": 10, "raywise-tv": 4}
# What a job holds beside its solver: Snakemake's modules, and the file formats.
_JOB_MB = 240
# Compressed or narrow numbers become float64, of which a reader holds a few copies.
_BYTES_PER_FILE_BYTE = 12


@dataclass(frozen=True)
class Size:
    pixels: int
    materials: int
    channels: int
    rays: int  # over all channels
    spectrum_file_mb: int
    slices: int | None = None
    refinement: int = 1  # of the grid that the data come from

    def memory_mb(self, method: MethodConfig | None = None) -> int:
        """For a reconstruction with this method or, without one, for simulating the data."""
        voxels, piece = self.pixels**2 * (self.slices or 1), self.slices and self.rays // self.channels
        solving = solving_bytes(method, rays=self.rays, voxels=voxels, materials=self.materials, piece=piece)
        # The stored data, the truth and the virtual monochromatic images are in double precision.
        stored = 8 * (2 * self.rays + 12 * self.materials * voxels)
        if method is None and self.refinement > 1:
            stored += 8 * 6 * self.materials * voxels * self.refinement ** (3 if self.slices else 2)
        return _JOB_MB + math.ceil((solving + stored) / 1e6) + self.spectrum_file_mb

    def minutes(self, backend: str, method: MethodConfig | None = None, iterations: int = 1) -> int:
        kinds = (backend, getattr(method, "solver", ""), getattr(method, "inverse", ""))
        steps = self.rays * self.pixels * self.materials * (iterations if method else self.refinement)
        slowdown = math.prod(_SLOWER.get(kind, 1) for kind in kinds)
        return _COMPILATION_MINUTES + math.ceil(steps * slowdown * _STEP_SECONDS / 60)


def experiment_sizes(config: WorkflowConfig) -> dict[str, Size]:
    """Reads the headers of phantom files, so that a bad one stops the run before any job starts."""
    grids = {name: _grid(name, phantom) for name, phantom in config.phantoms.items()}
    return {name: _size(config, name, *grids[entry.phantom]) for name, entry in config.experiments.items()}


def file_memory_mb(section: Section) -> int:
    return _BASE_MB + reading_mb(section.files())


def phantom_memory_mb(phantom: PhantomConfig) -> int:
    # Of a series folder, one file is decoded.
    largest = max((reading_mb([path]) for path in phantom.files()), default=0)
    if phantom.slices:
        pixels, slices = _grid("", phantom)
        return _BASE_MB + largest + math.ceil(8e-6 * 4 * len(phantom.materials) * pixels**2 * (slices or 1))
    images_mb = 8e-6 * 12 * len(phantom.materials) * (phantom.pixels or 1024) ** 2
    return _BASE_MB + min(largest, 1200) + math.ceil(images_mb)


def reading_mb(paths: list[Path]) -> int:
    return math.ceil(sum(path.stat().st_size for path in paths) * _BYTES_PER_FILE_BYTE / 1e6)


def _grid(name: str, phantom: PhantomConfig) -> tuple[int, int | None]:
    if phantom.pixels and not (phantom.files() or phantom.slices):
        return phantom.pixels, None
    from polyray.io._phantoms.build import phantom_size

    with naming(f"phantoms.{name}"):
        return phantom_size(phantom)


def _size(config: WorkflowConfig, name: str, pixels: int, slices: int | None) -> Size:
    experiment, spectra = config.experiments[name], config.spectra_of(name)
    config.check_samples(name, pixels)
    if experiment.regions and (width_cm := config.phantoms[experiment.phantom].width_cm):
        from polyray.io._scans.regions import find_regions

        # Otherwise a bad one would show only in the summary, after all the runs.
        find_regions(experiment.regions, ImageGrid(pixels, width_cm, slices), f"experiments.{name}.regions")
    rays = sum(
        math.prod(experiment.samples(key, pixels))
        * _rows(config, name, key, pixels, slices)
        * spectrum.channels
        for key, spectrum in spectra.items()
    )
    files_mb = sum(reading_mb(spectrum.files()) * spectrum.channels for spectrum in spectra.values())
    materials = len(config.materials_of(name))
    refinement = experiment.data.refinement if experiment.data else 1
    return Size(pixels, materials, config.channel_count(name), rays, files_mb, slices, refinement)


def _rows(config: WorkflowConfig, name: str, spectrum: str, pixels: int, slices: int | None) -> int:
    if slices is None:
        return 1
    experiment = config.experiments[name]
    width_cm = config.phantoms[experiment.phantom].width_cm
    with naming(f"experiments.{name}"):
        if width_cm:
            return int(experiment.rays(spectrum, pixels, width_cm, slices)["rows"])
        # A file's own width is not known yet, so the default distances stand in for any given ones.
        views, detectors = experiment.samples(spectrum, pixels)
        usual = RaysConfig(beam="cone", views=views, detectors=detectors, rows=experiment.rows)
        return int(usual.completed(pixels, 1.0, slices)["rows"])
