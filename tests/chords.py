"""Scans of ellipses and ellipsoids from their exact chords. Nothing here comes from polyray.

    description = chords.scan()                        # for polyray.reconstruct, with arrays for files
    description = chords.scan(true={"offset_cm": 1})   # the same description of a scanner that is off centre
    chords.region_mean(result.basis, 18, (0, -3), 2)   # each material's density there

Directions are ASTRA's: at angle 0 the rays travel along +y, the detector index grows with x and the row index
with z, and the source turns counter-clockwise. Units are cm, keV and g/cm³.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xraylib

KEV = np.arange(10.0, 141.0)
_BONE = dict(H=0.034, C=0.155, N=0.042, O=0.435, Na=0.001, Mg=0.002, P=0.103, S=0.003, Ca=0.225)  # noqa: C408
_MASS_FRACTIONS = {"water": {"H2O": 1.0}, "bone": _BONE, "iron": {"Fe": 1.0}, "iodine": {"I": 1.0}}

PARALLEL = {"beam": "parallel", "pitch_cm": 0.15}
FAN = {"beam": "fan", "pitch_cm": 0.24, "source_to_axis_cm": 50.0, "source_to_detector_cm": 80.0}
CONE = FAN | {"beam": "cone"}


@dataclass(frozen=True)
class Shape:
    """With two radii an ellipse, endless along z; with three an ellipsoid. Densities of shapes add."""

    centre_cm: tuple
    radii_cm: tuple
    density: dict  # by "water", "bone", "iron", "iodine" or a formula
    turn_deg: float = 0.0  # counter-clockwise about z


def disc(x, y, radius, **density):
    return Shape((x, y), (radius, radius), density)


def ball(x, y, z, radius, **density):
    return Shape((x, y, z), (radius, radius, radius), density)


# The rods displace the water around them.
BODY = (
    Shape((0.3, 0.0), (7.5, 6.5), {"water": 1.0}, turn_deg=20),
    disc(-3, 2, 1.2, water=-1.0, bone=1.5),
    disc(4, -1, 1.2, water=-1.0, bone=1.5),
)


@cache
def mass_attenuation(material):
    """cm²/g at KEV."""
    parts = _MASS_FRACTIONS.get(material, {material: 1.0})
    return sum(w * np.array([xraylib.CS_Total_CP(part, kev) for kev in KEV]) for part, w in parts.items())


def tube(kvp, al_mm=2.5, cu_mm=0.0, every_kev=1):
    """Photons at KEV by Kramers' law. A comb with `every_kev=5` makes volumes five times as fast."""
    filters = 0.2699 * al_mm * mass_attenuation("Al") + 0.896 * cu_mm * mass_attenuation("Cu")
    return np.maximum(kvp - KEV, 0) / KEV * np.exp(-filters) * (KEV % every_kev == 0)


def rays(geometry, angles_deg, detectors, rows=None):
    """A point on each ray and its unit direction: both (views, detectors, 3) or (views, rows, detectors, 3).

    `geometry` has a scan's keys. `offset_cm` and `row_offset_cm` move the detector's middle along x and z (at
    angle 0). `tilt_deg` then turns it about the central ray, raising the end with the higher indices.
    `heights_cm` lifts source and detector. It and the offsets may be lists by view, or {"start", "step"}.
    """
    along = (np.arange(detectors) - (detectors - 1) / 2) * geometry["pitch_cm"]
    up = (np.arange(rows or 1) - ((rows or 1) - 1) / 2) * geometry.get("row_pitch_cm", geometry["pitch_cm"])
    offset, row_offset, lift = (
        _by_view(geometry.get(key, 0.0), len(angles_deg))
        for key in ("offset_cm", "row_offset_cm", "heights_cm")
    )
    on_panel = along + offset + 1j * (up[:, None] + row_offset)
    tilted = on_panel * np.exp(1j * np.radians(geometry.get("tilt_deg", 0.0)))
    u, z = tilted.real, tilted.imag
    # At angle 0, with the plane of the turn as complex numbers x + iy.
    if geometry["beam"] == "parallel":
        start, start_z, heading, rise = u + 0j, z, 1j + 0 * u, 0 * z
    else:
        far = geometry["source_to_detector_cm"]
        heading = 1j * far * np.exp(-1j * u / far) if geometry.get("detector") == "curved" else u + 1j * far
        start, start_z, rise = -1j * geometry["source_to_axis_cm"] + 0 * u, 0 * z, z
    turn = np.exp(1j * np.radians(np.asarray(angles_deg, dtype=float)))[:, None, None]
    points, directions = (
        np.stack(np.broadcast_arrays((turn * xy).real, (turn * xy).imag, height), axis=-1)
        for xy, height in ((start, start_z + lift), (heading, rise))
    )
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    return (points, directions) if rows else (points[:, 0], directions[:, 0])


def _by_view(given, views):
    values = given["start"] + given["step"] * np.arange(views) if isinstance(given, dict) else given
    return np.reshape(values, (-1, 1, 1))


def chord(shape, points, directions):
    """The length of each ray inside the shape, which is the unit ball in its own coordinates."""
    cos, sin = np.cos(np.radians(shape.turn_deg)), np.sin(np.radians(shape.turn_deg))
    to_own = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) / (*shape.radii_cm, np.inf)[:3]
    p, d = (points - (*shape.centre_cm, 0)[:3]) @ to_own, directions @ to_own
    pp, pd, dd = (np.einsum("...i,...i->...", a, b) for a, b in ((p, p), (p, d), (d, d)))
    return 2 * np.sqrt(np.maximum(pd**2 - dd * (pp - 1), 0)) / dd


def line_integrals(shapes, geometry, angles_deg, detectors, rows=None):
    """g/cm² along each ray, by material."""
    lines = rays(geometry, angles_deg, detectors, rows)
    integrals = {}
    for shape in shapes:
        length = chord(shape, *lines)
        for material, density in shape.density.items():
            integrals[material] = integrals.get(material, 0) + density * length
    return integrals


def transmission(shapes, photons, geometry, angles_deg, detectors, rows=None):
    """I/I0 of each ray. `photons` is (energies,) at KEV, or has leading axes that broadcast to one view."""
    integrals = line_integrals(shapes, geometry, angles_deg, detectors, rows)
    lit = np.reshape(photons, (-1, len(KEV))).any(axis=0)
    weights = photons[..., lit] / photons.sum(axis=-1, keepdims=True)
    attenuation = np.array([mass_attenuation(material)[lit] for material in integrals])
    paths = np.stack(list(integrals.values()), axis=-1)
    return np.array([np.einsum("...e,...e->...", np.exp(-view @ attenuation), weights) for view in paths])


def scan(
    shapes=BODY,
    geometry=FAN,
    *,
    views=180,
    arc_deg=360.0,
    detectors=128,
    rows=None,
    pixels=64,
    width_cm=18.0,
    spectra=None,
    materials=("water", "bone"),
    interleaved=True,
    flat=1e6,
    seed=None,
    true=None,
):
    """A description with counts for data, and Poisson noise if there is a `seed`.

    `spectra` maps channel names to photons at KEV; by default `low` and `high`. `true` says how the scanner
    differs from its description: any key of the geometry, `spectra`, `arc_deg` (negative for the other
    sense), or `turn_deg`, which maps channel names to an angle added to all their views.
    """
    spectra = spectra or {"low": tube(80), "high": tube(140, cu_mm=1.0)}
    true = true or {}
    # These data have lines, not bins, which matters at a K-edge.
    lines = {"photons": "lines"} if "iodine" in materials else {}
    step, channels, rng = arc_deg / views, {}, np.random.default_rng(seed)
    for index, (name, photons) in enumerate(spectra.items()):
        start = interleaved * step * index / len(spectra)
        angles = (start + step * np.arange(views)) * true.get("arc_deg", arc_deg) / arc_deg
        angles += true.get("turn_deg", {}).get(name, 0.0)
        emitted = true.get("spectra", {}).get(name, photons)
        counts = flat * transmission(shapes, emitted, geometry | true, angles, detectors, rows)
        channels[name] = {
            "data": {
                "file": counts if seed is None else rng.poisson(counts).astype(float),
                "values": "counts",
                "flat": flat,
                "axes": ["views", "rows", "detectors"] if rows else ["views", "detectors"],
            },
            "spectrum": {"file": np.column_stack([KEV, photons])} | lines,
            "geometry": geometry | {"angles_deg": {"start": start, "step": step}},
        }
    return {
        "image": {"pixels": pixels, "width_cm": width_cm},
        "materials": {material: material for material in materials},
        "channels": channels,
    }


def region(images, width_cm, centre_cm, radius_cm):
    """The values (..., pixels inside) in a disc at (x, y) of slices, or in a ball at (x, y, z) of volumes."""
    shape = images.shape[-len(centre_cm) :]
    pixel_cm = width_cm / shape[-1]
    *z, down, x = np.meshgrid(*((np.arange(n) - (n - 1) / 2) * pixel_cm for n in shape), indexing="ij")
    squared = sum((axis - centre) ** 2 for axis, centre in zip((x, -down, *z), centre_cm, strict=True))
    return images[..., squared <= radius_cm**2]


def region_mean(images, width_cm, centre_cm, radius_cm):
    return region(images, width_cm, centre_cm, radius_cm).mean(axis=-1)
