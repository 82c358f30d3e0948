"""Tabulated responses of photon-counting detectors, XCIST's included."""

from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import ResponseConfig
from polyray.io._formats.arrays import array_shape, is_array_file, read_array
from polyray.io._formats.energy_tables import energy_axis
from polyray.io._formats.tables import read_table
from polyray.physics._internal import Response


def read_response(config: ResponseConfig) -> Response:
    """Read XCIST's variables, a matrix bordered by its energies in keV, or one whose energies are given."""
    path, key = config.file, config.key
    if config.energies_kev or config.energies_key:
        counts = _matrix(path, key) if is_array_file(path) else read_table(path).values
        incident = energy_axis(path, len(counts), config.energies_kev, config.energies_key)
        if config.recorded_kev is None and len(counts) != counts.shape[1]:
            raise InputError(
                f"the response '{path}' has {len(counts)} rows and {counts.shape[1]} columns, so the "
                "columns need energies of their own: give `recorded_kev: {start: ..., step: ...}`"
            )
        own = config.recorded_kev
        recorded = energy_axis(path, counts.shape[1], own, None) if own else incident
    elif is_xcist(path):
        incident, recorded = (read_array(path, name).ravel() for name in ("Evec0", "Dvec0"))
        counts = read_array(path, key or "res_mat")
    else:
        bordered = _matrix(path, key) if is_array_file(path) else _bordered_table(path)
        incident, recorded, counts = bordered[1:, 0], bordered[0, 1:], bordered[1:, 1:]
    if counts.shape != (len(incident), len(recorded)) or not all(
        len(axis) > 1 and (np.diff(axis) > 0).all() for axis in (incident, recorded)
    ):
        raise InputError(
            f"the response '{path}' needs rising incident energies in its first column "
            "and rising recorded energies in its first row. For a matrix without them, write "
            "`response: {file: ..., energies_kev: {start: <keV of the first row>, step: 1}}`"
        )
    if not (np.isfinite(counts) & (counts >= 0)).all():
        raise InputError(f"the response '{path}' has negative or missing values")
    # Detectors lose energy far more often than they gain it.
    gain_kev = recorded - incident[:, None]
    if (counts * gain_kev).sum() > 0.1 * (counts * incident[:, None]).sum():
        raise InputError(
            f"the response '{path}' records more energy than arrives, so it seems transposed; "
            "it needs a row for each incident energy"
        )
    return Response(incident, recorded, counts)


def _matrix(path: Path, key: str | None) -> Floats:
    if len(shape := array_shape(path, key)) != 2:
        raise InputError(f"the response '{path}' has the shape {shape}, but must be a matrix")
    return read_array(path, key)


def is_xcist(path: Path) -> bool:
    try:
        return bool(array_shape(path, "Evec0") and array_shape(path, "Dvec0"))
    except InputError:
        return False


def _bordered_table(path: Path) -> Floats:
    table = read_table(path)
    try:
        # With text or nothing in the corner, the recorded energies were taken for headings.
        recorded = [float(heading.replace(",", ".")) for heading in table.headings[1:]]
    except ValueError:
        return table.values
    return np.vstack([[0.0, *recorded], table.values])
