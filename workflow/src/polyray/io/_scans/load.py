"""A scan description's files, as a scanner and its measurements."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import MAX_PIXELS, ChannelConfig, GeometryConfig, ScanConfig
from polyray.checks._internal import (
    check_axes,
    check_counts,
    check_coverage,
    check_logs,
    check_transmissions,
    has_air_at_an_end,
    mixup_warnings,
    size_warnings,
)
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Geometry
from polyray.io._formats.results import read_images
from polyray.io._physics.detection import detected_spectra, spectrum_warnings
from polyray.io._physics.materials import defined_materials
from polyray.io._physics.source import source_spectra
from polyray.io._scans.layout import Layout, read_layout
from polyray.io._scans.rays import file_geometry, used_geometry
from polyray.io._scans.readings import Readings, read_readings
from polyray.operators import Channel, ForwardModel
from polyray.physics import Spectrum
from polyray.scan._internal import Missing, find_missing
from polyray.solvers._internal import Measurements


@dataclass(frozen=True)
class Scan:
    model: ForwardModel
    data: tuple[Floats, ...]  # each channel's log-transmission; NaN marks a missing ray
    air_counts: tuple[Floats | None, ...]  # for channels of counts; each broadcasts to its data
    missing: dict[str, Missing]  # by channel
    notes: tuple[str, ...]  # what the user should know about the data, as sentences
    warnings: tuple[str, ...]  # what casts doubt on the result
    truth: Floats | None

    @property
    def measurements(self) -> Measurements:
        return Measurements(self.data, self.air_counts)


@dataclass(frozen=True)
class _Measured:
    """One energy bin of one entry under `channels`."""

    channel: Channel
    log_transmission: Floats
    air_counts: Floats | None
    missing: Missing


def scan_layout(config: ScanConfig) -> tuple[ImageGrid, dict[str, Geometry]]:
    """The grid and the rays of each of the model's channels, from the files' headers alone."""
    geometries: dict[str, Geometry] = {}
    for name, channel in config.channels.items():
        with _naming(f"channel '{name}'"):
            geometries |= dict.fromkeys(
                _bin_names(name, channel), used_geometry(channel.geometry, read_layout(channel))
            )
    image = config.image
    cones = [geometry for geometry in geometries.values() if isinstance(geometry, ConeBeam)]
    if cones and len(cones) < len(geometries):
        raise InputError("either all channels have `beam: cone`, for a volume, or none has")
    if not cones:
        if image.slices is not None:
            raise InputError("image.slices goes only with `beam: cone`; other beams give one slice")
        return ImageGrid(image.pixels, image.width_cm), geometries
    slices = image.slices or min(cone.slices_for(image.width_cm / image.pixels) for cone in cones)
    if slices > MAX_PIXELS:
        raise InputError(
            f"the detector covers {slices} slices of this image. Are width_cm and the pitch in cm?"
        )
    return ImageGrid(image.pixels, image.width_cm, slices), geometries


def load_scan(config: ScanConfig, rows: Mapping[str, slice] | None = None) -> Scan:
    """With `rows`, only that part of each geometry in `scan_layout` is read. A channel's bins share it."""
    grid, _ = scan_layout(config)
    measured: list[_Measured] = []
    notes: list[str] = []
    warnings: list[str] = []
    for name, channel in config.channels.items():
        with _naming(f"channel '{name}'"):
            part = None if rows is None else rows[_bin_names(name, channel)[0]]
            bins, doubts = _read_channel(name, channel, grid, part)
        measured += bins
        warnings += [f"Channel '{name}': {doubt}" for doubt in doubts]
        notes += [
            f"Channel '{one.channel.name}': the flat field was estimated from the air beside the object: "
            f"{one.air_counts.min():.4g} to {one.air_counts.max():.4g} counts."
            for one in bins
            if channel.data.flat == "air" and one.air_counts is not None
        ]
        notes += [
            f"Channel '{one.channel.name}': {one.missing.sentence()}" for one in bins if one.missing.count
        ]
    model = ForwardModel(
        grid, [one.channel for one in measured], defined_materials(config.materials), config.backend
    )
    warnings += mixup_warnings(model, [one.log_transmission for one in measured])
    truth = _truth(config, grid)
    if config.truth and truth is None:
        notes.append("The truth has another grid or other materials than this scan, so re_f is left empty.")
    return Scan(
        model,
        data=tuple(one.log_transmission for one in measured),
        air_counts=tuple(one.air_counts for one in measured),
        missing={one.channel.name: one.missing for one in measured},
        notes=tuple(notes),
        warnings=tuple(warnings),
        truth=truth,
    )


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _bin_names(name: str, config: ChannelConfig) -> list[str]:
    return [f"{name} bin {index}" for index in config.bins] if len(config.bins) > 1 else [name]


def _read_channel(
    name: str, config: ChannelConfig, grid: ImageGrid, rows: slice | None
) -> tuple[list[_Measured], list[str]]:
    layout = read_layout(config)
    middle_row = layout.rows[len(layout.rows) // 2]
    if rows is not None:
        layout = layout.only_rows(rows, config.geometry.reversed_rows)
    # The rows of an outer slab may show only air or a holder, which says nothing about the description.
    is_telling = middle_row in layout.rows
    geometry = used_geometry(config.geometry, layout)
    spectra = detected_spectra(
        config.spectrum, source_spectra(config.spectrum), file_geometry(config.geometry, layout)
    )
    warnings = layout.warnings() + spectrum_warnings(config.spectrum)
    measured = []
    for label, index, readings in zip(
        _bin_names(name, config), config.bins, read_readings(config, layout), strict=True
    ):
        logs = readings.log_transmission()
        if is_telling:
            _check_readings(readings, logs)
        missing = _missing(readings, logs, config, layout)
        logs[missing.mask] = np.nan
        # Everything so far describes the file. From here on, detectors and rows run ASTRA's way.
        channel = Channel(geometry, _used_spectrum(spectra[index], config.geometry, layout), label)
        air = None if readings.air is None else _upright(_air_counts(readings.air, layout), config.geometry)
        measured.append(_Measured(channel, _upright(logs, config.geometry), air, missing))
    logs = measured[0].log_transmission
    views = layout.lengths["views"]
    warnings += check_coverage(geometry, config.geometry.angles_deg, views, upright=has_air_at_an_end(logs))
    return measured, warnings + (size_warnings(logs, geometry, grid) if is_telling else [])


def _check_readings(readings: Readings, logs: Floats) -> None:
    check_axes(logs)
    if readings.kind == "transmission":
        check_transmissions(readings.values)
    elif readings.air is None:
        check_logs(readings.values, readings.kind)
    else:
        check_counts(readings.values, readings.signal, readings.air)


def _missing(readings: Readings, logs: Floats, config: ChannelConfig, layout: Layout) -> Missing:
    _, pitch_cm, shift_cm = layout.sampling("detectors", config.geometry.pitch_cm)
    air = np.ones((1,) * logs.ndim) if readings.kind == "transmission" else readings.air
    return find_missing(
        readings.values,
        logs,
        air,
        layout.binned_detectors(config.data.dead_detectors),
        (config.geometry.offset_cm + shift_cm) / pitch_cm,
        dead_views=config.data.dead_views,
        views=layout.views,
    )


def _air_counts(air: Floats, layout: Layout) -> Floats:
    """A binned reading is a mean, but its noise is that of the sum."""
    # Rays without a usable flat are missing; a typical value keeps weights made from it finite.
    lit = np.isfinite(air) & (air > 0)
    return np.where(lit, air, np.median(air[lit])) * math.prod(layout.binning.values())


def _upright(rays: Floats, config: GeometryConfig) -> Floats:
    axes = [
        axis
        for axis, is_reversed in ((-1, config.reversed_detector), (-2, config.reversed_rows))
        if is_reversed
    ]
    return np.ascontiguousarray(np.flip(rays, tuple(axes)))


def _used_spectrum(spectrum: Spectrum, config: GeometryConfig, layout: Layout) -> Spectrum:
    """A binned pixel gets the mean of its pixels' spectra."""
    detectors = layout.detectors[:: -1 if config.reversed_detector else 1]
    rows = layout.rows[:: -1 if config.reversed_rows else 1] if config.beam == "cone" else None
    if rows is not None and spectrum.table.ndim == 3:
        spectrum = Spectrum._of(spectrum.energies_kev, spectrum.table[:, None], spectrum.view_factor)
    used = spectrum.take(layout.views, detectors, rows)
    table = _binned(used.table, -2, layout.binning["detectors"])
    table, row_factor = (
        _binned(part, axis, layout.binning["rows"]) for part, axis in ((table, 1), (used.row_factor, 0))
    )
    return Spectrum._of(used.energies_kev, table, used.view_factor, row_factor)


def _binned(array: Floats, axis: int, binning: int) -> Floats:
    if binning == 1 or array.shape[axis] == 1:
        return array
    return np.add.reduceat(array, np.arange(0, array.shape[axis], binning), axis) / binning


def _truth(config: ScanConfig, grid: ImageGrid) -> Floats | None:
    if config.truth is None:
        return None
    with _naming("truth"):
        images = read_images(config.truth)
    same_grid = images.grid.shape == grid.shape and np.isclose(images.grid.width_cm, grid.width_cm)
    if not same_grid or set(images.materials) != set(config.materials):
        return None
    return images.basis[[images.materials.index(material) for material in config.materials]]
