"""Helices and stacks from exact chords, as descriptions. Nothing here comes from polyray."""

import numpy as np

import chords

SPECTRA = {"low": chords.tube(80, every_kev=10), "high": chords.tube(140, cu_mm=1.0, every_kev=10)}
WIDTH_CM = 12.0
# An endless body with a rod of bone.
LONG = (chords.Shape((0.2, 0), (4.8, 4.3), {"water": 1.0}, 20), chords.disc(-2, 1, 1.3, water=-1.0, bone=1.5))
WATER, BONE = (0.5, -1.0), (-2.0, 1.0)


def beads(length_cm, seed=0, every_cm=0.7):
    """Structure along z, clear of WATER and BONE."""
    rng, heights = np.random.default_rng(seed), np.arange(-length_cm / 2, length_cm / 2, every_cm)
    angles = rng.choice([0.3, 0.9, 1.4, 4.0], len(heights))
    return tuple(
        chords.ball(3.2 * np.cos(angle), 3.2 * np.sin(angle), z, rng.uniform(0.6, 0.9), water=0.6)
        for angle, z in zip(angles, heights, strict=True)
    )


def cone(pixels=32, to_axis_cm=40.0):
    """With rays as wide as the voxels at the axis."""
    distances = {"source_to_axis_cm": to_axis_cm, "source_to_detector_cm": 1.6 * to_axis_cm}
    return {"beam": "cone", "pitch_cm": 1.6 * WIDTH_CM / pixels} | distances


def helix(shapes, pitch=0.7, turns=3, *, pixels=32, rows=16, views=48, geometry=None, true=None, **keys):
    """`pitch` is the feed in heights of the panel at the axis. `views` are those of a turn."""
    step = pitch * rows * WIDTH_CM / pixels / views
    heights = {"start": -step * (turns * views - 1) / 2, "step": step}
    return chords.scan(
        shapes,
        cone(pixels) | {"heights_cm": heights} | (geometry or {}),
        true=true,
        **_sizes(pixels, rows) | {"views": turns * views, "arc_deg": 360.0 * turns} | keys,
    )


def stack(shapes, heights_cm, *, pixels=32, rows=20, views=48, geometry=None, true=None, **keys):
    """Each circle has another flat field. `true` has an entry for each: see `chords.scan`."""
    flat, seed, circles = keys.pop("flat", 1e6), keys.pop("seed", None), []
    for index, height in enumerate(heights_cm):
        own = {"flat": flat * (1 + 0.2 * index), "seed": seed and seed + index, "true": true and true[index]}
        rays = cone(pixels) | (geometry or {}) | {"heights_cm": height}
        circles.append(chords.scan(shapes, rays, **_sizes(pixels, rows) | {"views": views} | own | keys))
    for name, channel in circles[0]["channels"].items():
        parts = [
            {key: each["channels"][name]["data"][key] for key in ("file", "flat")} | {"heights_cm": height}
            for each, height in zip(circles, heights_cm, strict=True)
        ]
        channel["data"] = {"values": "counts", "parts": parts}
        del channel["geometry"]["heights_cm"]
    return circles[0]


def _sizes(pixels, rows):
    return {"pixels": pixels, "width_cm": WIDTH_CM, "detectors": pixels + 4, "rows": rows, "spectra": SPECTRA}


def by_slice(basis, centre_cm, radius_cm):
    """(materials, slices)"""
    return chords.region_mean(basis, WIDTH_CM, centre_cm, radius_cm)
