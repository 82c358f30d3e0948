"""Random scanners and objects, with faults that their descriptions do not know. No part is polyray's.

`python tests/random_scanners.py FIRST COUNT` prints how often the intervals hold the truth, for these seeds.
Further words choose references, and `tall` draws helices and stacks in place of slices.
"""

import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import chords
import polyray
from chords import KEV, Shape, disc, mass_attenuation

# Formula and g/cm³. The description always states 0.4 mm of the first.
SENSORS = [("CsI", 4.51), ("Gd2O2S", 7.3), ("CdTe", 5.85)]
SLABS = {
    "Al": ("Al", 2.699, (1, 2, 4, 7, 10, 15, 20, 30)),
    "PMMA": ("C5H8O2", 1.19, (5, 10, 20, 40, 60, 90, 120)),
}
REFERENCES = ("none", "region", "slabs")


@cache
def bare_tube(kvp, anode_deg):
    import spekpy

    return np.interp(KEV, *spekpy.Spek(kvp=kvp, th=anode_deg, dk=1).get_spectrum(), left=0, right=0)


def signal(kvp, anode_deg, al_mm, cu_mm, sensor, sensor_mm):
    filters = 0.2699 * al_mm * mass_attenuation("Al") + 0.896 * cu_mm * mass_attenuation("Cu")
    absorbed = -np.expm1(-mass_attenuation(sensor[0]) * sensor[1] * sensor_mm / 10)
    return bare_tube(kvp, anode_deg) * np.exp(-filters) * absorbed * KEV


def body(rng, size):
    """The shapes, a region to declare as water, and regions to read with their true densities."""
    is_round = rng.random() < 0.4
    radii = size * np.array([0.42, 0.42 if is_round else rng.uniform(0.33, 0.4)])
    shapes = [Shape(tuple(rng.normal(0, 0.01 * size, 2)), tuple(radii), {"water": 1.0}, rng.uniform(0, 180))]
    angles = rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(5) / 5
    rod, known, soft, other, hole = (
        size * rng.uniform(0.17, 0.21) * np.array([np.cos(a), np.sin(a)]) for a in angles
    )
    bone = rng.uniform(0.8, 1.8)
    shapes.append(disc(*rod, size * rng.uniform(0.07, 0.095), water=-1, bone=bone))
    if not is_round:
        shapes.append(disc(*hole, size * rng.uniform(0.03, 0.08), water=-1))
        shapes.append(
            Shape(
                tuple(other), (0.08 * size, 0.035 * size), {"water": -0.5, "bone": 0.6}, rng.uniform(0, 180)
            )
        )
    regions = {"soft": (soft, 0.06, (1, 0)), "middle": ((0, 0), 0.05, (1, 0)), "bone": (rod, 0.04, (0, bone))}
    return (
        shapes,
        (known, 0.08 * size),
        {name: (at, r * size, true) for name, (at, r, true) in regions.items()},
    )


def trajectory(rng, views, rows_cm):
    """The angle and height of each view: of a helix, or of three circles."""
    feed, steps = rows_cm * rng.uniform(0.55, 0.95), np.arange(3 * views)
    turns = steps / views if rng.random() < 0.5 else steps // views
    return steps * 360 / views, feed * (turns - turns.mean())


def scanner(seed, folder, is_tall=False):
    """A description, each region's true densities, and the `calibrate.spectra` of each kind of reference."""
    rng = np.random.default_rng(seed)
    size, photons = rng.uniform(6, 14), 10 ** rng.uniform(4, 6)
    shapes, (known, known_radius), regions = body(rng, size)
    views, detectors, pixels = [(180, 160, 128), (240, 192, 128), (150, 128, 96)][rng.integers(3)]
    views, detectors, pixels, rows = (96, 80, 64, 20) if is_tall else (views, detectors, pixels, None)
    geometry = {
        "beam": "cone" if is_tall else "fan",
        "pitch_cm": 1.75 * size / detectors,
        "source_to_axis_cm": 3 * size,
        "source_to_detector_cm": 4.8 * size,
    }
    turning, lift = np.arange(views) * 360 / views, ()
    if is_tall:
        turning, geometry["heights_cm"] = trajectory(rng, views, rows * geometry["pitch_cm"] / 1.6)
        top = geometry["heights_cm"].max()
        shapes += [chords.ball(*-known, z, 0.05 * size, water=0.5) for z in rng.uniform(-top, top, 5)]
        lift = (rng.uniform(-0.5, 0.5) * top,)
        regions = {
            name: ((*at, rng.uniform(-0.5, 0.5) * top), *rest) for name, (at, *rest) in regions.items()
        }
    sensor, anode_deg, window_mm = (
        (SENSORS[rng.integers(3)], rng.uniform(0.15, 0.7)),
        int(rng.choice([8, 12, 18])),
        rng.uniform(-0.5, 1.5),
    )
    glare, glare_width = rng.choice([0, 1]) * rng.uniform(0, 0.04), detectors * rng.uniform(0.04, 0.25)
    tubes = {
        "low": (int(rng.choice([70, 80])), 2.0, 0.0),
        "high": (int(rng.choice([120, 135])), 2.0, rng.choice([0.3, 0.6])),
    }
    channels, slabs = {}, ["channel,material,thickness_mm,transmission"]
    for index, (name, (kvp, al_mm, cu_mm)) in enumerate(tubes.items()):
        true = signal(
            kvp + int(rng.choice([-3, 0, 3])),
            anode_deg,
            al_mm + window_mm,
            cu_mm * rng.normal(1, 0.05),
            *sensor,
        )
        angles = turning + index / 2 * 360 / views
        move = index * rng.normal(0, 0.5 * size / pixels, 2)
        moved = [
            replace(each, centre_cm=(*each.centre_cm[:2] + move, *each.centre_cm[2:])) for each in shapes
        ]
        real = geometry | {"source_to_axis_cm": 3 * size * (1 + index * rng.normal(0, 0.002))}
        passed = chords.transmission(moved, true, real, angles + index * rng.normal(0, 0.2), detectors, rows)
        passed += glare * (
            gaussian_filter(passed, glare_width, mode="nearest", axes=range(1, passed.ndim)) - passed
        )
        passed *= (
            1
            + rng.normal(0, 0.005)
            + rng.normal(0, 0.003) * np.linspace(-1, 1, len(passed)).reshape(-1, *[1] * (passed.ndim - 1))
        )
        channels[name] = {
            "data": {
                "file": rng.poisson(photons * passed).astype(float),
                "values": "counts",
                "flat": photons,
            },
            "spectrum": {
                "kvp": kvp,
                "filters_mm": {"Al": al_mm, "Cu": float(cu_mm)},
                "detector": {"kind": "integrating", "absorber_mm": {"CsI": 0.4}},
            },
            "geometry": geometry | {"angles_deg": angles},
        } | ({"scatter": 0} if is_tall else {})
        for material, (formula, density, thicknesses) in SLABS.items():
            for mm in thicknesses:
                through = np.average(np.exp(-mass_attenuation(formula) * density * mm / 10), weights=true)
                slabs.append(f"{name},{material},{mm},{through * rng.normal(1, 0.001):.6g}")
    (table := Path(folder) / "slabs.csv").write_text("\n".join(slabs))
    description = {
        "image": {"pixels": pixels, "width_cm": size},
        "materials": {"water": "water", "bone": "bone"},
        "channels": channels,
        "method": "raywise-tv",
        "regions": {name: {"centre_cm": list(at), "radius_cm": r} for name, (at, r, _) in regions.items()},
    }
    water = {"centre_cm": [*known, *lift], "radius_cm": known_radius, "density": {"water": 1.0}}
    references = {"none": None, "region": {"regions": [water]}, "slabs": {"slabs": str(table)}}
    return description, {name: true for name, (*_, true) in regions.items()}, references


def trial(seed, reference, is_tall=False):
    """A row for each region and material: its name, the error, the interval's half-width, and if it holds.

    Odd seeds correct all that they can, and even ones only the spectra.
    """
    with tempfile.TemporaryDirectory() as folder:
        description, truths, references = scanner(seed, folder, is_tall)
        others = dict.fromkeys(["gain", "glare", "alignment"], bool(seed % 2 and references[reference]))
        result = polyray.reconstruct(description | {"calibrate": {"spectra": references[reference]} | others})
    rows = []
    for row in result.regions:
        if row["map"].startswith("basis_"):
            true = truths[row["region"]][row["map"] == "basis_bone"]
            rows.append(
                (
                    row["region"],
                    row["mean"] - true,
                    (row["high"] - row["low"]) / 2,
                    row["low"] <= true <= row["high"],
                )
            )
    return rows, [each.code for each in result.findings if each.level == "warning"]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    for reference in [word for word in sys.argv[3:] if word != "tall"] or REFERENCES:
        rows = []
        for seed in range(first, first + count):
            found, warnings = trial(seed, reference, "tall" in sys.argv)
            print(
                reference,
                seed,
                *(f"{e:+.3f}/{w:.3f}{' !'[not held]}" for _, e, w, held in found),
                *warnings,
                flush=True,
            )
            rows += found
        is_bone, errors, widths, held = np.array([(name == "bone", *rest) for name, *rest in rows]).T
        for kind, own in (("soft", is_bone == 0), ("bone", is_bone == 1)):
            error, width = np.median(np.abs(errors[own])), np.median(widths[own])
            print(
                f"{reference}, {kind}: held {held[own].mean():.1%}, median error {error:.3f}, half-width "
                f"{width:.3f}"
            )
        print(f"{reference}: held {held.mean():.1%} of {len(held)}")
