"""Where a header is ambiguous or silent about the axis of rotation, the projections decide."""

from dataclasses import replace
from typing import Any

import numpy as np

from polyray._common import Floats, validated
from polyray._config import ChannelConfig
from polyray.geometry._internal import Geometry
from polyray.io._scanners.facts import Fact, Found, known, values
from polyray.io._scans.description import FILL_IN
from polyray.io._scans.layout import read_layout
from polyray.io._scans.rays import DISTANCES, used_geometry
from polyray.io._scans.readings import read_readings


def place_axis(found: Found) -> None:
    """Choose among the header's possible offsets, or measure that of a half acquisition."""
    pitch = known(found.geometry["pitch_cm"])
    if not pitch or "detectors" not in found.shape:
        return
    is_readable = FILL_IN not in [*values(found.data).values(), found.geometry["angles_deg"].value]
    # In a helix, opposite rays of one row cross different slices.
    is_readable &= not found.travel and "heights_cm" not in found.geometry
    choices = found.possible_offsets
    measured = _measured_offset_cm(found) if is_readable and (choices or _is_lopsided(found)) else None
    if choices:
        offset = min(choices, key=lambda choice: abs(choice.value - (measured or 0)))
        found.geometry["offset_cm"] = offset
        others = " or ".join(f"{choice.value:.5g}" for choice in choices if choice is not offset)
        reason = "the projections cannot tell" if measured is None else f"the projections give {measured:.5g}"
        found.notes.append(f"offset_cm is {offset.value:.5g}. The header could also mean {others}; {reason}.")
    stated = known(found.geometry.get("offset_cm")) or 0.0
    # Less than this is left to calibrate.geometry, and the image's margin holds it.
    if measured is not None and abs(measured - stated) > 0.04 * found.shape["detectors"] * pitch:
        found.geometry["offset_cm"] = Fact(float(f"{measured:.5g}"), "from opposite rays in the middle row")
        found.notes.append(
            f"The axis lies {abs(measured) / pitch:.0f} pixels from the detector's middle, as in a half "
            "acquisition. The header does not say so, so offset_cm is measured."
        )


def sampled(found: Found, views: int, geometry: Any, **data: Any) -> tuple[Geometry, Floats]:
    """The rays and the log-transmission of about this many views, with these keys changed under `data`."""
    data = values(found.data) | data | {"views": {"step": max(found.shape["views"] // views, 1)}}
    # Reading does not depend on the spectrum, which may still be unknown.
    keys = {"data": data, "spectrum": {"kvp": 100}, "geometry": geometry}
    config = validated(ChannelConfig, keys, origin=found.kind)
    layout = replace(read_layout(config), is_sample=True)
    return used_geometry(config.geometry, layout), read_readings(config, layout)[0].log_transmission()


def _middle_row(found: Found, views: int, angles: Any) -> tuple[Geometry, Floats]:
    """In the file's direction and without an offset. Unknown distances make it a parallel beam."""
    distances = {key: known(found.geometry.get(key)) for key in DISTANCES}
    beam = {"beam": "fan", **distances} if all(distances.values()) else {"beam": "parallel"}
    row = {"row": found.shape["rows"] // 2} if "rows" in found.shape else {}
    beam |= {"pitch_cm": found.geometry["pitch_cm"].value, "angles_deg": angles}
    return sampled(found, views, beam, **row)


def _is_lopsided(found: Found) -> bool:
    """Whether the shadow runs off one end of the detector much more than off the other."""
    depths = -np.nan_to_num(_middle_row(found, 16, {"step": 20})[1]).mean(axis=0)
    end = len(depths) // 20 + 1
    return bool(abs(np.median(depths[:end]) - np.median(depths[-end:])) > max(0.15 * np.ptp(depths), 0.02))


def _measured_offset_cm(found: Found) -> float | None:
    from polyray.calibration._internal import fit_geometry

    rays, logs = _middle_row(found, 180, found.geometry["angles_deg"].value)
    return fit_geometry([rays], [logs]).shift_cm if np.isfinite(logs).any() else None
