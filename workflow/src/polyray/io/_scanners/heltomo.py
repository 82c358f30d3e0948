"""The header of a MATLAB file from the HelTomo toolbox: a struct with `sinogram` and `parameters`."""

from pathlib import Path
from typing import Any

import numpy as np

from polyray.io._formats.arrays import array_shapes, is_array_file, is_hdf5_file
from polyray.io._formats.lazy_array import reading
from polyray.io._scanners.headers import Entry, Header, folded
from polyray.io._scanners.vendors import HELTOMO

_MARK = "/parameters/distanceSourceOrigin"


def heltomo_header(path: Path, notes: list[str]) -> Header | None:
    shapes = array_shapes(path) if is_array_file(path) else {}
    structs = [key.removesuffix(_MARK) for key in shapes if key.endswith(_MARK) and key.count("/") == 2]
    if not structs:
        return None
    name = structs[0]
    if structs[1:]:
        notes.append(f"{path.name} has {len(structs)} scans; this is the first, {name}.")
    with reading(path):
        parameters = _parameters(path, name)
    length, voltage = (str(parameters.get(key, "")) or None for key in ("distanceUnit", "voltageUnit"))
    units = {"voltage": voltage, "angles": "deg"}
    entries = {
        folded(key): Entry(f"{name}/parameters/{key}", value, units.get(key, length))
        for key, value in parameters.items()
        if np.size(value)
    }
    if f"{name}/sinogram" in shapes:
        entries["sinogram"] = Entry(f"{name}/sinogram", "x:theta:y")  # Of a volume, as in ASTRA.
    return Header(path, HELTOMO, entries)


def _parameters(path: Path, name: str) -> dict[str, Any]:
    if not is_hdf5_file(path):
        from scipy.io import loadmat

        return dict(loadmat(path, variable_names=[name], simplify_cells=True)[name]["parameters"])
    import h5py

    with h5py.File(path, "r") as file:
        return {
            key: "".join(map(chr, np.ravel(node)))
            if "char" in str(node.attrs.get("MATLAB_class"))
            else np.ravel(node)
            for key, node in file[name]["parameters"].items()
            if isinstance(node, h5py.Dataset) and "MATLAB_empty" not in node.attrs
        }
