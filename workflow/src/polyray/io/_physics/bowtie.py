"""The transmission of a tabulated bow-tie filter along each detector's rays."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import BowtieConfig, MaterialConfig
from polyray.geometry import ConeBeam, FanBeam
from polyray.geometry._internal import Geometry
from polyray.io._formats.bowtie_files import read_bowtie
from polyray.io._physics.materials import layer_depth


def bowtie_transmission(
    config: BowtieConfig, materials: Mapping[str, MaterialConfig], geometry: Geometry, energies_kev: Floats
) -> Floats:
    """(detectors, energies). A thickness is the path along the ray, interpolated linearly between rows."""
    bowtie = read_bowtie(config, materials)
    layers_mm = bowtie.layers_mm
    if bowtie.position is None:
        if len(bowtie.positions) != geometry.detectors:
            raise InputError(
                f"'{config.name}' has {len(bowtie.positions)} thicknesses, "
                f"but the geometry has {geometry.detectors} detectors"
            )
    else:
        rays, rows = _ray_positions(bowtie.position, config, geometry), bowtie.positions
        # Tables often list the centres of cells, so the end rows hold for half a step more.
        if (
            rays.min() < rows[0] - (rows[1] - rows[0]) / 2
            or rays.max() > rows[-1] + (rows[-1] - rows[-2]) / 2
        ):
            raise InputError(
                f"the bow-tie '{config.name}' covers {bowtie.position} from {rows[0]:.4g} to {rows[-1]:.4g}, "
                f"but the rays span {rays.min():.4g} to {rays.max():.4g}"
            )
        layers_mm = {name: np.interp(rays, rows, thickness) for name, thickness in layers_mm.items()}
    return np.exp(-layer_depth(layers_mm, materials, energies_kev))


def heel_transmission(
    config: BowtieConfig, materials: Mapping[str, MaterialConfig], geometry: Geometry, energies_kev: Floats
) -> Floats:
    """(rows, energies): the same, with the detector's middle column taken for a fan."""
    if not isinstance(geometry, ConeBeam):
        raise InputError("`heel` varies along the detector's rows, so it needs a cone beam")
    column = replace(
        geometry.fan,
        detectors=geometry.rows,
        pitch_cm=geometry.row_pitch_cm,
        offset_cm=geometry.row_offset_cm,
        curved=False,
    )
    try:
        return bowtie_transmission(config, materials, column, energies_kev)
    except InputError as error:
        raise InputError(f"heel (where the rows stand for the detectors): {error}") from error


def _ray_positions(position: str, config: BowtieConfig, geometry: Geometry) -> Floats:
    if position == "axis_cm":
        return geometry.axis_distances_cm
    if position == "detector_cm":
        return geometry.positions_cm
    if isinstance(geometry, FanBeam):
        angles = geometry.fan_angles_rad
    elif config.source_to_axis_cm is None:
        raise InputError(
            f"the bow-tie '{config.name}' is listed by fan angle, but the beam is parallel; "
            "give the bow-tie the `source_to_axis_cm` of the scanner that it comes from"
        )
    else:
        angles = np.arcsin(np.clip(geometry.axis_distances_cm / config.source_to_axis_cm, -1, 1))
    return np.degrees(angles) if position == "fan_angle_deg" else angles
