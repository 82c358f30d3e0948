"""The files that pass between the stages of an experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polyray._common import Floats
from polyray.geometry import ConeBeam, FanBeam, ParallelBeam
from polyray.geometry._internal import Geometry
from polyray.io._formats.results import opened, writing
from polyray.operators import Channel
from polyray.physics import Detection, Spectrum

if TYPE_CHECKING:
    from polyray.operators import ForwardModel
    from polyray.scan import Scan

Settings = Mapping[str, Any]
_SPECTRUM_PARTS = ("energies_kev", "table", "view_factor")
_BEAMS: dict[str, type[Geometry]] = {"parallel": ParallelBeam, "fan": FanBeam, "cone": ConeBeam}


@dataclass(frozen=True)
class Attenuation:
    """Mass attenuation in cm²/g, a row per material."""

    materials: tuple[str, ...]
    energies_kev: Floats
    on_grid: Floats
    vmi_kev: Floats
    at_vmi: Floats


def write_source(path: Path | str, source: Spectrum, settings: Settings) -> None:
    with writing(path, "source", units="relative photons", materials=(), settings=settings) as file:
        _write_spectra(file, source)


def read_source(path: Path | str) -> Spectrum:
    with opened(path) as file:
        return _read_spectra(file)


def write_channels(
    path: Path | str,
    channels: Sequence[Channel],
    materials: Sequence[str],
    settings: Settings,
    assumed: Sequence[Channel] = (),
) -> None:
    """`assumed` are the same channels with the spectra that the solvers get, if those are wrong."""
    volume = isinstance(channels[0].geometry, ConeBeam)
    with writing(
        path, "spectra", units="relative signal", materials=materials, settings=settings, volume=volume
    ) as file:
        for group, channel in zip(_channel_groups(file, channels), channels, strict=True):
            _write_spectra(group, channel.spectrum)
            geometry = {
                field.name: getattr(channel.geometry, field.name) for field in fields(channel.geometry)
            }
            # An attribute is too small for a value of each view.
            for name in [name for name, value in geometry.items() if hasattr(value, "shape") and value.shape]:
                group[name] = geometry.pop(name)
            beam = next(name for name, kind in _BEAMS.items() if type(channel.geometry) is kind)
            group.attrs.update(geometry, beam=beam)
            if channel.detection:
                group.create_group("detection").update(vars(channel.detection))
        for index, channel in enumerate(assumed):
            _write_spectra(file.create_group(f"channels/{index}/assumed"), channel.spectrum)


def read_channels(path: Path | str, *, assumed: bool = False) -> tuple[Channel, ...]:
    channels: list[Channel] = []
    with opened(path) as file:
        for group in _groups_in_order(file):
            beam = _BEAMS[group.attrs["beam"]]
            # A file from an earlier release lacks some fields, which keep their defaults.
            names = {field.name for field in fields(beam)}
            by_view = {name: group[name][()] for name in names & set(group)}
            geometry = beam(
                **by_view, **{name: group.attrs[name].tolist() for name in names & set(group.attrs)}
            )
            # The bins of one spectrum get back the single geometry that they had.
            geometry = next((other.geometry for other in channels if other.geometry == geometry), geometry)
            spectra = _read_spectra(group.get("assumed", group) if assumed else group)
            parts = {name: values[()] for name, values in group.get("detection", {}).items()}
            detection = Detection(**parts) if parts else None
            channels.append(Channel(geometry, spectra, group.attrs["name"], detection=detection))
    return tuple(channels)


def write_attenuation(path: Path | str, table: Attenuation, settings: Settings) -> None:
    with writing(path, "attenuation", units="cm^2/g", materials=table.materials, settings=settings) as file:
        file["energies_kev"], file["attenuation"] = table.energies_kev, table.on_grid
        file["vmi_kev"], file["vmi_attenuation"] = table.vmi_kev, table.at_vmi


def read_attenuation(path: Path | str) -> Attenuation:
    with opened(path) as file:
        arrays = (file[name][()] for name in ("energies_kev", "attenuation", "vmi_kev", "vmi_attenuation"))
        return Attenuation(tuple(file.attrs["materials"]), *arrays)


def write_data(path: Path | str, scan: "Scan", snr: Mapping[str, float], settings: Settings) -> None:
    model, volume = scan.model, scan.grid.slices is not None
    with writing(
        path, "data", units="ln(I/I0)", materials=model.materials, settings=settings, volume=volume
    ) as file:
        file.attrs.update(snr)
        for index, group in enumerate(_channel_groups(file, model.channels)):
            group["log_transmission"] = scan.data[index]
            if scan.air_counts[index] is not None:
                group["air_counts"] = scan.air_counts[index]


def read_scan(path: Path | str, model: "ForwardModel") -> "Scan":
    from polyray.scan import Scan

    with opened(path) as file:
        groups = _groups_in_order(file)
        air_counts = [group["air_counts"][()] if "air_counts" in group else None for group in groups]
        return Scan(model, [group["log_transmission"][()] for group in groups], air_counts)


def _channel_groups(file: Any, channels: Sequence[Channel]) -> list[Any]:
    groups = [file.create_group(f"channels/{index}") for index in range(len(channels))]
    for group, channel in zip(groups, channels, strict=True):
        group.attrs["name"] = channel.name
    return groups


def _groups_in_order(file: Any) -> list[Any]:
    return [file[f"channels/{index}"] for index in range(len(file["channels"]))]


def _write_spectra(group: Any, spectra: Spectrum) -> None:
    for name in _SPECTRUM_PARTS:
        group[name] = getattr(spectra, name)
    if len(spectra.row_factor) > 1:
        group["row_factor"] = spectra.row_factor


def _read_spectra(group: Any) -> Spectrum:
    return Spectrum(*(group[name][()] for name in (*_SPECTRUM_PARTS, "row_factor") if name in group))
