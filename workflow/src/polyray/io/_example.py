"""`polyray simulate`: a scan description with simulated data, for a newcomer to start from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from polyray._common import Count, InputError, NonNegative, validated
from polyray._config import (
    DEFAULT_SPECTRA,
    AcquisitionConfig,
    GlareConfig,
    PhantomConfig,
    Section,
    SpectrumConfig,
    beam_of,
)
from polyray.geometry import ImageGrid
from polyray.geometry._internal import Geometry
from polyray.io._example_text import scan_text
from polyray.io._formats.results import Images, write_images
from polyray.io._phantoms.build import build_phantom
from polyray.io._physics.source import source_spectra
from polyray.io._scans.folder import check_folder, staged

_SCAN, _TRUTH = "scan.yaml", "truth.h5"
_BINNED = {"kvp": 120, "filters_mm": {"Al": 2.5}}
_COUNTER = {"thresholds_kev": [25, 50, 65, 80], "fwhm_kev": 8}
_BOWTIE_MM = [10, 4.5, 1, 0, 1, 4.5, 10]
_USUAL_SLICE: dict[str, Any] = {"phantom": "forbild", "pixels": 128}
_USUAL_VOLUME: dict[str, Any] = {"phantom": "spheres", "pixels": 64}
# In widths of the volume: a half cone angle of 6°, as in a laboratory scanner.
_CONE_DISTANCE = 5
_NOISELESS_AIR = 1e6


class _Options(Section):
    phantom: str | None
    pixels: Annotated[Count, Field(ge=16, le=1024)] | None
    beam: Literal["fan", "parallel", "cone"]
    preset: Literal["kv-switching", "dual-source", "photon-counting"]
    photons: Annotated[NonNegative, Field(le=1e15)]
    seed: Annotated[Count, Field(ge=0)]
    scatter: bool = False
    glare: GlareConfig | None = None


def write_example(folder: Path, given: Mapping[str, Any], *, overwrite: bool) -> Path:
    options = validated(_Options, dict(given), folder=".", origin="the options")
    usual = _USUAL_VOLUME if options.beam == "cone" else _USUAL_SLICE
    options = options.model_copy(update={key: getattr(options, key) or usual[key] for key in usual})
    source = {"source": options.phantom, "pixels": options.pixels, "scale_to_unit": False}
    source |= {"slices": "all"} if options.beam == "cone" else {}
    phantom_config = validated(PhantomConfig, source, folder=".", origin="the phantom")
    if phantom_config.slices and options.beam != "cone":
        raise InputError(f"the phantom '{options.phantom}' is a volume, so it needs the beam 'cone'")
    counting = options.preset == "photon-counting"
    tubes: dict[str, Any] = {"counter": _BINNED} if counting else DEFAULT_SPECTRA
    names = [_SCAN, _TRUTH, *(name + end for name in tubes for end in (".npy", "_flat.npy", ".csv"))]
    check_folder(
        folder, [folder / name for name in names], overwrite=overwrite, inputs=phantom_config.files()
    )

    # Only now, so that a mistake in the options does not wait for the kernels to load.
    from polyray.io._experiments.simulation import Simulation

    phantom = build_phantom(phantom_config)
    scanner: dict[str, Any] = {"beam": options.beam, "preset": "matched" if counting else options.preset}
    if options.beam == "cone":
        scanner["source_to_axis_cm"] = _CONE_DISTANCE * phantom.grid.width_cm
    acquisition = AcquisitionConfig.model_validate(scanner | {"spectra": list(tubes)})
    rng = np.random.default_rng(options.seed)
    detector = _COUNTER if counting else {}
    gap = {"axis_to_detector_cm": phantom.grid.width_cm} if options.beam == "parallel" else {}
    added = {"scatter": gap if options.scatter else None, "glare": options.glare}
    with staged(folder, _SCAN) as scratch:
        described, spectra, rays = [], {}, {}
        for name, tube in tubes.items():
            keys, rays[name] = _rays(acquisition, name, phantom.grid)
            bowtie = _bowtie(beam_of(rays[name]))
            file = _written_spectrum(scratch / f"{name}.csv", tube)
            spectra[name] = {"file": file, "bowtie": {"table": bowtie}, "detector": detector}
            described.append(tube | {"name": name, "bowtie": bowtie, "detector": detector, "geometry": keys})
        # From the written files and the rounded keys, so that the scan is what a reader will find.
        scan, _ = Simulation(
            phantom=phantom_config,
            materials={name: {"compound": name} for name in phantom.materials},
            spectra=spectra,
            acquisition={"spectra": list(tubes), "channels": rays, "ray_dependence": False, "data": added},
        ).scan(phantom)
        fluxes = np.array([channel.spectrum.flux() for channel in scan.model.channels])
        by_tube = (np.split(each, len(tubes)) for each in (np.array(scan.data), fluxes))
        for name, log, flux in zip(tubes, *by_tube, strict=True):
            air = flux * (options.photons or _NOISELESS_AIR)
            counts = air * np.exp(log)
            if options.photons:
                counts = rng.poisson(counts)
                counts = counts.astype(np.int32) if counts.max() < 2**31 else counts
            _save(scratch / f"{name}.npy", counts)
            _save(scratch / f"{name}_flat.npy", np.broadcast_to(air, counts.shape)[:, 0])
        truth = Images(
            phantom.basis, phantom.materials, phantom.grid, settings=options.model_dump(mode="json")
        )
        write_images(scratch / _TRUTH, truth)
        text = scan_text(phantom.grid, phantom.materials, described)
        if options.glare:
            glare = str(dict(options.glare)).replace("'", "")
            text += f"\n# The data hold glare. Tell each channel so with\n#   glare: {glare}\n"
        if options.scatter:
            text += (
                f"\n# The data hold scatter. This takes it off:\n# calibrate: {{scatter: {gap or 'true'}}}\n"
            )
        (scratch / _SCAN).write_text(text, encoding="utf-8")
    return folder / _SCAN


def _rays(
    acquisition: AcquisitionConfig, name: str, grid: ImageGrid
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The geometry's keys, rounded to read well, in a scan's description and in an experiment."""
    rays = acquisition.rays(name, grid.pixels, grid.width_cm, grid.slices)
    angles = rays["angles_deg"]
    start, step = round(angles[0], 12), round(angles[1] - angles[0], 12)
    pitch_cm = float(f"{rays['detector_width_cm'] / rays['detectors']:.4g}")
    distances = {key: float(f"{value:.4g}") for key, value in rays.items() if key.startswith("source_to")}
    keys = {"beam": rays["beam"], "angles_deg": {"start": start, "step": step}, "pitch_cm": pitch_cm}
    rays |= {
        "angles_deg": (start + step * np.arange(len(angles))).tolist(),
        "detector_width_cm": pitch_cm * rays["detectors"],
    }
    return keys | distances, rays | distances


def _bowtie(geometry: Geometry) -> dict[str, Any]:
    """Aluminium that thickens towards the edges of the beam."""
    side = len(_BOWTIE_MM) // 2
    step_cm = np.abs(geometry.axis_distances_cm).max() / side
    return {
        "axis_cm": [float(f"{step_cm * index:.2g}") for index in range(-side, side + 1)],
        "Al_mm": _BOWTIE_MM,
    }


def _written_spectrum(path: Path, tube: dict[str, Any]) -> Path:
    source = source_spectra(SpectrumConfig.model_validate(tube))
    table = np.column_stack([source.energies_kev, source.photons / source.photons.max()])
    np.savetxt(path, table, fmt="%.6g", delimiter=",", header="keV,photons", comments="")
    return path


def _save(path: Path, by_bin: np.ndarray) -> None:
    np.save(path, by_bin if len(by_bin) > 1 else by_bin[0])
