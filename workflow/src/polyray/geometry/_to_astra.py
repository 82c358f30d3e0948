"""Beams and grids as ASTRA's dicts. Points in the plane of the orbit are complex numbers x + iy."""

from typing import Any

import numpy as np

from polyray._common import Floats, InputError, positive
from polyray.geometry._beams import FanBeam, Geometry
from polyray.geometry._cone import ConeBeam
from polyray.geometry._grid import ImageGrid


def volume_geometry(grid: ImageGrid, unit_cm: float) -> dict[str, Any]:
    unit_cm = positive("unit_cm", unit_cm)
    counts = {"GridRowCount": grid.pixels, "GridColCount": grid.pixels}
    spans = {"X": (grid.centre_cm[0], grid.width_cm), "Y": (grid.centre_cm[1], grid.width_cm)}
    if grid.slices:
        counts["GridSliceCount"] = grid.slices
        spans["Z"] = grid.z_offset_cm + grid.centre_cm[2], grid.slices * grid.pixel_cm
    window = {
        f"Window{end}{axis}": (middle + sign * length / 2) / unit_cm
        for axis, (middle, length) in spans.items()
        for end, sign in (("Min", -1), ("Max", 1))
    }
    return {"option": window, **counts}


def projection_geometry(beam: Geometry, unit_cm: float) -> dict[str, Any]:
    """The plain type where it will do, since some of ASTRA's algorithms take no other."""
    unit_cm = positive("unit_cm", unit_cm)
    is_plain = not (np.any(beam.offset_cm) or any(beam.shift_cm))
    lengths = {"DetectorWidth": beam.pitch_cm}
    kind, counts = "parallel", {"DetectorCount": beam.detectors}
    if isinstance(beam, ConeBeam):
        kind = "cyl_cone" if beam.curved else "cone"
        counts = {"DetectorRowCount": beam.rows, "DetectorColCount": beam.detectors}
        lengths = {"DetectorSpacingX": beam.pitch_cm, "DetectorSpacingY": beam.row_pitch_cm}
        is_plain &= not any(map(np.any, (beam.curved, beam.tilt_rad, beam.row_offset_cm, beam.heights_cm)))
    elif isinstance(beam, FanBeam):
        kind = "fanflat"
        if beam.curved:
            raise InputError("ASTRA has no fan beam with a curved detector: its only fan is `fanflat`")
    if not is_plain:
        return {"type": f"{kind}_vec", **counts, "Vectors": vectors_cm(beam) / unit_cm}
    if isinstance(beam, FanBeam):
        lengths["DistanceOriginSource"] = beam.source_to_axis_cm
        lengths["DistanceOriginDetector"] = beam.source_to_detector_cm - beam.source_to_axis_cm
    scaled = {key: length / unit_cm for key, length in lengths.items()}
    return {"type": kind, **counts, **scaled, "ProjectionAngles": beam.angles_rad.copy()}


def vectors_cm(beam: Geometry) -> Floats:
    """A row per view: the source or the rays' direction, the detector's middle, and its pixels' edges.

    They are seen from the grid, so the scanner lies at minus the object's shift.
    """
    across, axis = np.exp(1j * beam.angles_rad), -complex(*beam.shift_cm[:2])
    if not isinstance(beam, FanBeam):
        return _columns(-1j * across, axis + beam.offset_cm * across, beam.pitch_cm * across)
    source = axis - 1j * across * beam.source_to_axis_cm
    to_detector = beam.source_to_detector_cm
    if not isinstance(beam, ConeBeam):
        return _columns(source, source + (beam.offset_cm + 1j * to_detector) * across, beam.pitch_cm * across)
    # On the panel, the real part runs across and the imaginary part up.
    tilt = np.exp(1j * beam.tilt_rad)
    middle = tilt * (beam.offset_cm + 1j * beam.row_offset_cm)
    if beam.curved:
        across, middle = across * np.exp(-1j * middle.real / to_detector), 1j * middle.imag
    z, column, row = beam.heights_cm - beam.shift_cm[2], tilt * beam.pitch_cm, 1j * tilt * beam.row_pitch_cm
    return _columns(
        *(source, z),
        *(source + (middle.real + 1j * to_detector) * across, z + middle.imag),
        *(column.real * across, column.imag),
        *(row.real * across, row.imag),
        *[to_detector] * beam.curved,
    )


def _columns(*parts: Any) -> Floats:
    split = [(part.real, part.imag) if np.iscomplexobj(part) else (part,) for part in parts]
    return np.column_stack(np.broadcast_arrays(*(column for columns in split for column in columns)))
