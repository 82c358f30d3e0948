"""How often a solution's status and warnings are wrong, on random scans from exact chords.

Run `python tests/measure_verdicts.py`; docs/results/raywise.md has its figures. The thresholds were set on
other seeds.
"""

from collections import Counter

import numpy as np

import chords
from polyray.geometry import FanBeam, ImageGrid, ParallelBeam
from polyray.operators import Channel, ForwardModel
from polyray.physics import Spectrum
from polyray.solvers import solve

HEALTHY = ("plain", "wrong spectra", "scatter", "metal", "low dose", "gaps", "thin sample")
FAULTY = ("offset", "shuffled views", "outside the image", "angle step", "one scaled", "one reversed")


def body(rng, size):
    radii, centre = rng.uniform(5, 7.5, 2) * size, rng.uniform(-0.8, 0.8, 2) * size
    shapes = [chords.Shape(tuple(centre), tuple(radii), {"water": 1}, rng.uniform(0, 180))]
    for rod in range(rng.integers(2, 6)):
        angle = 2 * np.pi * (rod + rng.uniform(0, 0.2)) / 5
        place = centre + 0.62 * radii.min() * np.array([np.cos(angle), np.sin(angle)])
        shapes.append(
            chords.disc(*place, rng.uniform(0.4, 1.4) * size, water=-1, bone=rng.choice([0, 1, 1.8]))
        )
    return shapes


def solved(seed, kind, views_per_pixel=None, *, noisy=True):
    """The method, drawn at random too, and its solution. Views count per half turn."""
    rng = np.random.default_rng(seed)
    method, pixels = str(rng.choice(["raywise", "raywise-tv"])), int(rng.choice([32, 48, 64, 96]))
    size = 0.03 if kind == "thin sample" else rng.choice([0.3, 1, 1.6])
    shapes = body(rng, size)
    if kind == "metal":
        shapes.append(chords.disc(*shapes[0].centre_cm, rng.uniform(0.1, 0.4), water=-1, iron=7.87))
    is_fan, detectors, wrong = rng.random() < 0.6, int(pixels * rng.uniform(1.2, 2.2)), rng.uniform(0.5, 0.7)
    span, stagger, pixel_cm = (
        360 if is_fan or rng.random() < 0.3 else 180,
        rng.choice([0, 0.5]),
        18 * size / pixels,
    )
    usual, offset_cm = rng.uniform(1, 2), rng.uniform(2, 6) * pixel_cm * (1.6 if is_fan else 1)
    views = max(6, int(pixels * (views_per_pixel or usual) * span / 180))
    pitch_cm = 19.8 * size / detectors * (1.6 if is_fan else 1)
    distances = {"source_to_axis_cm": 50 * size, "source_to_detector_cm": 80 * size} if is_fan else {}
    photons = 10 ** rng.uniform(*((3, 3.6) if kind in ("low dose", "thin sample") else (4, 7)))

    channels, data = [], []
    for index, (kvp, cu_mm) in enumerate([(rng.integers(70, 95), 0), (140, rng.uniform(0.4, 1))]):
        degrees = (np.arange(views) + index * stagger) * span / views
        true = {
            "beam": "fan" if is_fan else "parallel",
            "offset_cm": offset_cm * (kind == "offset"),
            **distances,
        }
        true["pitch_cm"] = pitch_cm * (wrong + 0.2 if kind == "one scaled" and index else 1)
        turned = degrees * {"angle step": wrong, "one reversed": (-1) ** index}.get(kind, 1)
        turned = rng.permutation(turned) if kind == "shuffled views" else turned
        tube = chords.tube(kvp, 2.5, cu_mm, 5)
        passed = chords.transmission(shapes, tube, true, turned, detectors)
        passed += rng.uniform(0.002, 0.02) * (1 - passed) * (kind == "scatter")
        passed = rng.poisson(photons * passed) / photons if noisy else passed
        data.append(np.log(np.where(passed > 0, passed, np.nan)))
        if kind == "gaps":
            data[-1][:, rng.integers(detectors, size=3)] = data[-1][rng.integers(views, size=3)] = np.nan
        if kind == "wrong spectra":
            tube = chords.tube(
                kvp + rng.integers(-10, 11), rng.uniform(1, 5), cu_mm * rng.uniform(0.6, 1.4), 5
            )
        beam = (FanBeam if is_fan else ParallelBeam)(np.radians(degrees), detectors, pitch_cm, **distances)
        channels.append(Channel(beam, Spectrum(chords.KEV, tube)))
    grid = ImageGrid(pixels, 18 * size * (wrong if kind == "outside the image" else 1))
    return method, solve(ForwardModel(grid, channels, ["water", "bone"]), data, method)


def main():
    for number, kind in enumerate(HEALTHY + FAULTY):
        solutions = [solved([1, number, draw], kind)[1] for draw in range(20)]
        endings = Counter("unfit" if " But " in each.reason else each.status for each in solutions)
        print(f"{kind}: {dict(endings)}, {sum(bool(each.warnings) for each in solutions)} warned", flush=True)
    found = Counter()
    for draw, views in enumerate(np.geomspace(0.1, 1.5, 100)):
        (method, few), (_, many) = (solved([2, draw], "plain", each, noisy=False) for each in (views, 2))
        change = np.linalg.norm(few.basis - many.basis) / np.linalg.norm(many.basis)
        found[
            method,
            "over 0.2" if change > 0.2 else "under 0.1" if change < 0.1 else "between",
            bool(few.warnings),
        ] += 1
    for (method, change, is_warned), count in sorted(found.items()):
        print(f"few views, {method}, change {change}, {'warned' if is_warned else 'silent'}: {count}")


if __name__ == "__main__":
    main()
