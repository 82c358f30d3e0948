"""An object that is wider than every detector. docs/results/zoom.md says how often the bound holds."""

import numpy as np

from polyray._common import Floats
from polyray.calibration._internal import central_ray, filled, noise_of, shadows
from polyray.scan import Finding, Scan
from polyray.scan._internal import warning

# The bound holds within this share of the radius that is seen. Towards the rim, errors grow without limit.
_INNER = 0.75
# A detector's end is in a shadow that is at least this deep, in log-transmission.
_FAINTEST = 0.05
# Over the last detectors, a shadow deepens by more than this share of the object's.
_LEVEL = 0.005
_EDGE_DETECTORS, _EDGE_VIEWS = 3, 3
# The error in g/cm³ for each g/cm³ of x, the mass along the outermost rays over their radius, and of x².
_LINEAR, _QUADRATIC = 0.2, 0.008
_NEGLIGIBLE = 0.02


def truncation_warnings(scan: Scan) -> list[Finding]:
    """The channel that sees furthest decides."""
    radius_cm, cut = max(_cut_off(scan, bins[-1]) for bins in scan.sources.values())
    if (error := _LINEAR * cut + _QUADRATIC * cut**2) < _NEGLIGIBLE:
        return []
    return [
        warning(
            "truncated",
            f"Unless the flat field is far too large, the object is wider than the {2 * radius_cm:.3g} cm "
            f"that the detector sees (truncation). Within {_INNER * radius_cm:.3g} cm of the axis, densities "
            f"can be off by up to {error:.2g} g/cm³, and further out by more. The 95 % intervals do not "
            "include this. Scan with a wider or an offset detector, or with less magnification.",
            density_error=error,
            radius_cm=_INNER * radius_cm,
        )
    ]


def _cut_off(scan: Scan, index: int) -> tuple[float, float]:
    """How far a channel sees, and x at the height where it is largest."""
    channel = scan.model.channels[index]
    _, depths = shadows(scan.grid, channel.geometry, scan.data[index])
    is_alive = np.isfinite(depths).any(axis=(0, 1))
    distances = np.abs(channel.geometry.axis_distances_cm[is_alive])
    if len(distances) < 4 * _EDGE_DETECTORS:
        return 0.0, 0.0
    depths = filled(depths[..., is_alive])
    # Of an offset detector, the opposite views see what its near end does not.
    ends = [side for side in (1, -1) if distances[::side][0] > 0.9 * distances.max()]
    # The lightest material needs the most mass for a shadow.
    signal = central_ray(channel.spectrum, channel.geometry)
    rates = scan.model.attenuation[np.argmin(scan.model.attenuation @ signal)]
    masses = np.geomspace(1e-4, 1e2, 200) / (rates @ signal)
    shadow = -np.log(np.exp(-np.outer(masses, rates)) @ signal + 1e-300)

    largest = 0.0
    for band in depths.swapaxes(0, 1):
        if len(band := band[np.isfinite(band).all(axis=1)]) >= _EDGE_VIEWS:
            edges = np.interp([_matter_at_the_end(band[:, ::side]) for side in ends], shadow, masses, left=0)
            largest = max(largest, float(np.sqrt(np.mean(edges**2))))
    return float(distances.max()), largest / float(distances.max())


def _matter_at_the_end(depths: Floats) -> Floats:
    """The attenuation at the first detectors in each view, as far as it is not that of a wrong flat field."""
    edge = np.median(depths[:, :_EDGE_DETECTORS], axis=1)
    least = _FAINTEST + 4 * noise_of(depths[:, : 4 * _EDGE_DETECTORS])
    floor, inwards = np.quantile(edge, 0.1), depths[:, _EDGE_DETECTORS - 1] - depths[:, 0]
    # Air is level, and far brighter than the object.
    deep = np.quantile(depths, 0.9)
    if np.median(inwards[edge <= floor + least]) < _LEVEL * deep and floor < 0.5 * deep:
        edge = edge - floor
    return np.where(edge > least, edge, 0)
