"""The user's own terms for a scan, so that findings can speak in them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from polyray._common import Floats
from polyray.geometry._internal import Geometry

if TYPE_CHECKING:
    from polyray.scan._scan import Scan


class Statement:
    """Those of a scan made from arrays, which are the library's. `io` supplies those of a description.

    A `source` is a name in `Scan.sources`.
    """

    truth: Floats | None = None  # the images that `re_f` is measured against

    def geometry(self, source: str, rays: Geometry) -> dict[str, float]:
        """The values to which the user would set the keys of these rays."""
        return {
            "offset_cm": rays.mean_offset_cm,
            "tilt_deg": float(np.degrees(getattr(rays, "tilt_rad", 0.0))),
        }

    def is_cumulative(self, source: str) -> bool:
        """Whether the energy bins were given as counts above each threshold."""
        return False

    def gives_scatter(self, source: str) -> bool:
        """Whether the user said how much scatter there is, even if that is none."""
        return False

    def gives_centre(self) -> bool:
        """Whether the user placed the image, and may so mean a zoom. A grid always has a place."""
        return True

    def resolved(self, keys: Mapping[str, Any], scan: "Scan") -> Mapping[str, Any]:
        """The keys of `calibrate`, with the content of any files that they name."""
        return keys
