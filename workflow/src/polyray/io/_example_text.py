"""The commented YAML of a simulated scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import yaml

from polyray.geometry import ImageGrid
from polyray.physics._internal import USUAL_MIN_KEV, absorption_edges

_COMMENT_COLUMN = 44
_LINES = ("      photons: lines", "as simulated; remove it for a real tube, whose bins K-edges split")
_GEOMETRY_COMMENTS = {
    "beam": "fan | parallel | cone",
    "angles_deg": "or a list, or a file",
    "pitch_cm": "on the detector; see also offset_cm and reversed_detector",
    "source_to_axis_cm": "",
    "source_to_detector_cm": "",
}


@dataclass(frozen=True)
class ExampleChannel:
    name: str
    kvp: float
    bowtie: dict[str, Any]
    detector: dict[str, Any]
    geometry: dict[str, Any]


def scan_text(grid: ImageGrid, materials: Sequence[str], channels: Sequence[ExampleChannel]) -> str:
    image = {"pixels": grid.pixels, "width_cm": float(grid.width_cm)}
    image |= {"slices": grid.slices} if grid.slices else {}
    has_edge = max(absorption_edges(materials), default=0) > USUAL_MIN_KEV - 1
    lines = [
        ("# A simulated scan. Reconstruct it with: polyray reconstruct scan.yaml --out result", ""),
        ("# Paths are relative to this file. Units are cm, keV and g/cm^3.", ""),
        ("", ""),
        (f"image: {_flow(image)}", "must hold the whole object"),
        ("", ""),
        ("materials:", "by compound, mass_fractions or file"),
        *((f"  {name}: {{compound: {name}}}", "") for name in materials),
        ("", ""),
        ("channels:", "with their energy bins, at least as many as materials"),
        *(line for channel in channels for line in _channel_lines(channel) if has_edge or line != _LINES),
        ("", ""),
        ("method: raywise-tv", "suppresses noise; raywise is faster and fits the data alone"),
        ("iterations: 50", "a limit: the solver stops by itself"),
        ("vmi_kev: [60, 100]", "energies of the monochromatic images"),
        ("export: []", "tiff, nifti, dicom"),
        ("truth: truth.h5", "gives re_f in metrics.csv; remove it for your own data"),
    ]
    return "".join(f"{text:{_COMMENT_COLUMN}} # {why}\n" if why else f"{text}\n" for text, why in lines)


def _channel_lines(channel: ExampleChannel) -> list[tuple[str, str]]:
    name, rows = channel.name, "rows, " if channel.geometry["beam"] == "cone" else ""
    return [
        (f"  {name}:", ""),
        ("    data:", ""),
        (f"      file: {name}.npy", "an array file, or a folder with a picture per view"),
        (f"      axes: [{'bins, ' if channel.detector else ''}views, {rows}detectors]", ""),
        ("      values: counts", "counts | transmission | log_transmission | attenuation"),
        (f"      flat: {name}_flat.npy", "counts in air, as a number or a file; likewise dark"),
        ("    spectrum:", "or a tube: {kvp: 80, filters_mm: {Al: 2.5}}"),
        (f"      file: {name}.csv", f"keV and photons, here of a tube at {channel.kvp} kV"),
        _LINES,
        ("      bowtie:", "or a CSV file of these columns; leave it out if there is none"),
        ("        table:", ""),
        *((f"          {heading}: {_flow(column)}", "") for heading, column in channel.bowtie.items()),
        (f"      detector: {_flow(channel.detector)}", "")
        if channel.detector
        else ("      detector: counting", "counting | integrating"),
        ("    geometry:", ""),
        *(
            (f"      {key}: {_flow(value)}", _GEOMETRY_COMMENTS[key])
            for key, value in channel.geometry.items()
        ),
    ]


def _flow(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=200).strip()[1:-1]
