"""A scan description's files, as a scanner and its measurements."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, naming
from polyray._config import MAX_PIXELS, GeometryConfig, ScanConfig
from polyray.calibration import Calibration
from polyray.checks._internal import (
    check_axes,
    check_counts,
    check_logs,
    check_transmissions,
    has_air_at_an_end,
)
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Crop, Geometry, is_part_of, is_tall, regridded
from polyray.io._formats.projections import ends_in_an_empty_column
from polyray.io._formats.results import stored_images
from polyray.io._physics.detection import described_detector, detected_spectra, spectrum_warnings
from polyray.io._physics.materials import defined_materials
from polyray.io._physics.source import Basis, soft_warnings, source_spectra
from polyray.io._scans.assumptions import assumptions
from polyray.io._scans.corrections import bin_names, with_stored_corrections
from polyray.io._scans.description import describe
from polyray.io._scans.layout import Layout
from polyray.io._scans.parts import (
    Part,
    cropped,
    joined_air,
    joined_channel,
    joined_data,
    joined_rays,
    read_parts,
)
from polyray.io._scans.rays import angle_warnings, file_geometry
from polyray.io._scans.readings import Readings, read_readings
from polyray.io._scans.statement import Described
from polyray.operators import Channel, ForwardModel, Glare
from polyray.physics import Detection, Spectrum
from polyray.scan import Finding, Scan
from polyray.scan._internal import Missing, about, as_crops, find_missing, warning


def load_scan(description: str | PathLike[str] | Mapping[str, Any]) -> Scan:
    """The scan that a YAML file, or a mapping with the same keys, describes.

    It has the corrections that the description states, but not yet those that its `calibrate` asks for.
    """
    scan: Any = ScanFiles(describe(description)).read()
    if (truth := scan.statement.truth) is None:
        return scan
    return scan.changed(statement=replace(scan.statement, truth=np.asarray(truth)))  # Its file may not last.


class ScanFiles:
    """A described scan's `grid` and `geometries`, from its files' headers alone; and its data on demand."""

    def __init__(self, config: ScanConfig) -> None:
        self.config, self._parts = config, {}
        self.geometries: dict[str, Geometry] = {}  # of each of the model's channels
        for source, entry in config.channels.items():
            with naming(f"channel '{source}'"):
                self._parts[source] = read_parts(entry)
                rays = joined_rays(self._parts[source])
            self.geometries |= dict.fromkeys(bin_names(source, entry), rays)
        self.materials = defined_materials(config.materials)
        self.grid = _grid(config, list(self.geometries.values()))

    def read(
        self,
        rows: Mapping[str, Crop | slice] | None = None,
        calibration: Calibration | None = None,
        with_truth: bool = True,
    ) -> Scan:
        """With `rows`, only that part of each channel. A `calibration` includes any stored one."""
        config, findings = self.config, assumptions(self.config)
        measured, crops = [], as_crops(rows) if rows else None
        for source, entry in config.channels.items():
            crop = crops[next(iter(bin_names(source, entry)))] if crops else None
            with naming(f"channel '{source}'"):
                measured += _read_source(source, self._parts[source], crop, self.materials, findings)
        channels, data, air_counts, missing = zip(*measured, strict=True)
        model = ForwardModel(self.grid, channels, self.materials, config.backend)
        truth = _truth(config, self.grid, findings) if with_truth else None
        scan = Scan(model, data, air_counts).changed(
            statement=Described(config, self._parts, truth),
            findings=tuple({each.message: each for each in findings}.values()),
            missing=dict(zip(self.geometries, missing, strict=True)),
            rows=crops,
        )
        # Checksums cover all views, so some of them must go by what was decided for the whole.
        has_all_views = all(
            rays.shape[0] == len(own) for rays, own in zip(self.geometries.values(), data, strict=True)
        )
        if calibration and not (calibration.is_stored and has_all_views):
            return calibration.applied(scan)
        shapes = {name: each.shape for name, each in self.geometries.items()}
        return with_stored_corrections(scan, config, shapes)

    def binned(self, detectors: int, rows: int) -> "ScanFiles":
        """Binned by these factors while reading, and without its stored corrections."""
        other, factors = copy.copy(self), {"detectors": detectors, "rows": rows}
        channels = {
            name: entry.model_copy(update={"corrections": None})
            for name, entry in self.config.channels.items()
        }
        other.config = self.config.model_copy(update={"channels": channels, "covariance": None})
        other._parts = {
            source: [part.take(part.layout.binned(factors)) for part in parts]
            for source, parts in self._parts.items()
        }
        other.geometries = {
            name: joined_rays(other._parts[source])
            for source, entry in channels.items()
            for name in bin_names(source, entry)
        }
        return other

    def sample(self, most_views: int, is_checked: bool = False) -> Iterator[tuple[str, Geometry, Floats]]:
        """Each channel's name, rays and uncorrected log-transmission in evenly picked views of each turn.

        It needs no spectrum. If `is_checked`, implausible readings are refused, and missing rays are NaN.
        """
        for source, entry in self.config.channels.items():
            parts = [part.sample(most_views) for part in self._parts[source]]
            with naming(f"channel '{source}'"):
                by_part = (_sampled(part, is_checked, _is_telling(part, parts)) for part in parts)
                for name, *logs in zip(bin_names(source, entry), *by_part, strict=True):
                    yield name, joined_rays(parts), joined_data(logs)


def _sampled(part: Part, is_checked: bool, is_telling: bool) -> Iterator[Floats]:
    with naming(part.name):
        for readings in read_readings(part.config, part.layout):
            logs = _checked(readings, part, is_telling)[0] if is_checked else readings.log_transmission()
            yield _upright(logs, part.config.geometry)


def _is_telling(part: Part, parts: Sequence[Part]) -> bool:
    """An outer part may show only air, from which logarithms cannot be told from other numbers."""
    return part.config.data.values == "counts" or part is parts[len(parts) // 2]


def _grid(config: ScanConfig, geometries: list[Geometry]) -> ImageGrid:
    image, centre_cm = config.image, tuple(config.image.centre_cm or (0, 0))
    cones = [geometry for geometry in geometries if isinstance(geometry, ConeBeam)]
    if cones and len(cones) < len(geometries):
        raise InputError("either all channels have `beam: cone`, for a volume, or none has")
    if not cones:
        if image.slices is not None:
            raise InputError("image.slices goes only with `beam: cone`; other beams give one slice")
        if any(centre_cm[2:]):
            raise InputError("a z in image.centre_cm goes only with `beam: cone`; other beams give one slice")
        return ImageGrid(image.pixels, image.width_cm, centre_cm=centre_cm)
    covered = min(cone.slices_for(image.width_cm / image.pixels) for cone in cones)
    slices = image.slices or (min(covered, image.pixels) if image.centre_cm else covered)
    if slices > MAX_PIXELS:
        raise InputError(
            f"the detector covers {slices} slices of this image. Are width_cm and the pitch in cm?"
        )
    return ImageGrid(image.pixels, image.width_cm, slices, centre_cm=centre_cm)


# An energy bin's channel, log-transmission, counts in air and missing rays.
_Bin = tuple[Channel, Floats, Floats | None, Missing]


def _read_source(
    source: str, whole: list[Part], crop: Crop | None, basis: Basis, findings: list[Finding]
) -> list[_Bin]:
    parts, read = cropped(whole, crop) if crop else whole, []
    rays, all_rays, first = joined_rays(parts), joined_rays(whole), whole[0]
    # The rays of an outer slab may show only air or a holder, which says nothing about the description.
    is_middle = first.layout.rows[len(first.layout.rows) // 2] in parts[0].layout.rows
    is_middle &= rays.shape[0] == all_rays.shape[0]
    for part in parts:
        with naming(part.name):
            read.append(_read_bins(source, part, is_middle and _is_telling(part, parts), basis, findings))
    measured = [
        (joined_channel(channels, rays), joined_data(logs), joined_air(air, parts), Missing.joined(missing))
        for channels, logs, air, missing in (zip(*each, strict=True) for each in zip(*read, strict=True))
    ]
    is_upright = has_air_at_an_end(measured[0][1])
    angles = first.config.geometry.angles_deg
    findings += about(source, angle_warnings(all_rays, angles, first.layout, is_upright))
    return measured


def _read_bins(
    source: str, part: Part, is_telling: bool, basis: Basis, findings: list[Finding]
) -> list[_Bin]:
    config, layout, geometry = part.config, part.layout, part.rays
    photons = source_spectra(config.spectrum, basis)
    spectra = detected_spectra(config.spectrum, photons, file_geometry(config.geometry, layout))
    detections = Detection.of(described_detector(config.spectrum), photons)
    glare = Glare(**dict(config.glare)) if config.glare else None
    doubts = {
        "file-numbers": layout.warnings(),
        "detector-response": spectrum_warnings(config.spectrum),
        "soft-photons": soft_warnings(config.spectrum, basis),
    }
    findings += [warning(code, line).about(source) for code, lines in doubts.items() for line in lines]
    if config.data.raw is None and ends_in_an_empty_column(layout.sources[0].files[0]):
        message = (
            f"The last column of {layout.sources[0]} is empty, and is not counted. If it is a dead detector, "
            "fill it with nan: without it, the detector's middle moves by half a pitch."
        )
        findings.append(Finding("empty-column", "note", message).about(source))
    measured, shares = [], np.broadcast_to(config.scatter, len(config.bins)).tolist()
    for (name, index), share, readings in zip(
        bin_names(source, config).items(), shares, read_readings(config, layout), strict=True
    ):
        logs, missing = _checked(readings, part, is_telling)
        # Everything so far describes the file. From here on, detectors and rows run ASTRA's way.
        spectrum = _used_spectrum(spectra[index], config.geometry, layout)
        channel = Channel(geometry, spectrum, name, share, glare=glare, detection=detections[index])
        air = None if readings.air is None else _upright(_air_counts(readings.air, layout), config.geometry)
        measured.append((channel, _upright(logs, config.geometry), air, missing))
        if air is None:
            continue
        if config.data.flat == "air":
            estimate = f"{air.min():.4g} to {air.max():.4g} counts"
            message = f"The flat field was estimated from the air beside the object: {estimate}."
            findings.append(Finding("flat-from-air", "note", message).about(name))
        elif len(air) > 1 and not any(getattr(level, "axes", None) for level in config.data.flat or ()):
            message = (
                "The flat field has as many frames as the data have views, and is taken for one per view. "
                "If it is a stack to average, name that axis frames in its `axes`."
            )
            findings.append(Finding("flat-per-view", "assumption", message).about(name))
    return measured


def _check_readings(readings: Readings, logs: Floats, rays: Geometry) -> None:
    if not is_tall(rays):  # A helix may well start and end in air.
        check_axes(logs)
    if readings.kind == "transmission":
        check_transmissions(readings.values)
    elif readings.air is None:
        check_logs(readings.values, readings.kind)
    else:
        check_counts(readings.values, readings.signal, readings.air)


def _checked(readings: Readings, part: Part, is_telling: bool) -> tuple[Floats, Missing]:
    """The log-transmission, with NaN in the missing rays. Only telling readings can be refused."""
    config, layout, rays, logs = part.config, part.layout, part.rays, readings.log_transmission()
    if is_telling:
        _check_readings(readings, logs, rays)
    air = np.ones((1,) * logs.ndim) if readings.kind == "transmission" else readings.air
    missing = find_missing(
        readings.values,
        logs,
        air,
        layout.binned_detectors(config.data.dead_detectors),
        rays.mean_offset_cm / rays.pitch_cm * config.geometry.directions[0],
        dead_views=[view + part.first_view for view in config.data.dead_views],
        views=layout.views + part.first_view,
        heights_cm=getattr(rays, "heights_cm", 0.0),
        rows=layout.rows[:: layout.binning["rows"]],
    )
    logs[missing.mask] = np.nan
    return logs, missing


def _air_counts(air: Floats, layout: Layout) -> Floats:
    """A binned reading is a mean, but its noise is that of the sum."""
    # Rays without a usable flat are missing; a typical value keeps weights made from it finite.
    lit = np.isfinite(air) & (air > 0)
    return np.where(lit, air, np.median(air[lit])) * math.prod(layout.binning.values())


def _upright(rays: Floats, config: GeometryConfig) -> Floats:
    across, up = config.directions
    upright = np.require(rays if across == up == 1 else rays[..., ::up, ::across], requirements=["C", "O"])
    upright.flags.writeable = False  # so that the Scan needs no copy
    return upright


def _used_spectrum(spectrum: Spectrum, config: GeometryConfig, layout: Layout) -> Spectrum:
    """A binned pixel gets the mean of its pixels' spectra."""
    across, up = config.directions
    detectors, rows = layout.detectors[::across], layout.rows[::up] if config.beam == "cone" else None
    if rows is not None and spectrum.table.ndim == 3:
        spectrum = Spectrum._of(spectrum.energies_kev, spectrum.table[:, None], spectrum.view_factor)
    used = spectrum.take(layout.views, detectors, rows)
    table = _binned(used.table, -2, layout.binning["detectors"])
    table = _binned(table, 1, layout.binning["rows"])
    row_factor = _binned(used.row_factor, 0, layout.binning["rows"])
    return Spectrum._of(used.energies_kev, table, used.view_factor, row_factor)


def _binned(array: Floats, axis: int, binning: int) -> Floats:
    if binning == 1 or array.shape[axis] == 1:
        return array
    return np.add.reduceat(array, np.arange(0, array.shape[axis], binning), axis) / binning


def _truth(config: ScanConfig, grid: ImageGrid, findings: list[Finding]) -> Floats | None:
    if config.truth is None:
        return None
    with naming("truth"):
        images = stored_images(config.truth)
    own = images.grid
    is_same = own.shape == grid.shape and np.allclose(
        (own.width_cm, *own.centre_cm), (grid.width_cm, *grid.centre_cm)
    )
    if not (is_same or is_part_of(grid, own)) or set(images.materials) != set(config.materials):
        message = "The truth has another grid or other materials than this scan, so re_f is left empty."
        findings.append(Finding("other-truth", "note", message))
        return None
    stored, order = images.basis, [images.materials.index(material) for material in config.materials]
    if own.slices:  # A volume stays in its file until it is indexed.
        basis = replace(stored, read=lambda index, *part: stored.read(order[index], *part))
    else:
        basis = stored[order]
    return basis if is_same else regridded(np.asarray(basis), own, grid)
