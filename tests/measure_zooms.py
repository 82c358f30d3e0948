"""How far zooms are off, and how often the warning of truncation is wrong, on random slices from chords.

Run `python tests/measure_zooms.py`; docs/results/zoom.md has its figures. The constants were set on other
seeds.
"""

import numpy as np

import chords
import polyray
from measure_verdicts import body


def drawn(rng, seen, *, fineness=1, offset=False):
    """Shapes and a description without an image. The detector sees this share of the object's radius."""
    size = rng.choice([0.1, 0.3, 1, 1.6])
    shapes = body(rng, size)
    if rng.random() < 0.3:  # Flatter, and with a part that stands out.
        outline = shapes[0]
        reach = 1.25 * max(outline.radii_cm)
        shapes.append(chords.disc(outline.centre_cm[0] + reach, outline.centre_cm[1], 0.2 * reach, water=1))
    radius_cm = seen * max(np.hypot(*each.centre_cm) + max(each.radii_cm) for each in shapes)
    detectors, is_fan = fineness * int(rng.integers(56, 90)), rng.random() < 0.7
    if is_fan:
        half_cm = 80 * size * np.tan(np.arcsin(radius_cm / (50 * size)))
        geometry = {"beam": "fan", "source_to_axis_cm": 50 * size, "source_to_detector_cm": 80 * size}
    else:
        half_cm, geometry = radius_cm, {"beam": "parallel"}
    width_cm = half_cm * (1.3 if offset else 2)
    geometry |= {"pitch_cm": width_cm / detectors, "offset_cm": half_cm - width_cm / 2}
    tubes = {"low": (rng.integers(70, 95), 2.5, 0, 5), "high": (140, 2.5, rng.uniform(0.4, 1), 5)}
    description = chords.scan(
        shapes,
        geometry,
        views=round(detectors * rng.uniform(1.3, 2) * (1.5 if offset else 1)),
        detectors=detectors,
        spectra={name: chords.tube(*each) for name, each in tubes.items()},
        interleaved=rng.random() < 0.5,
        flat=10 ** rng.uniform(6, 7),
        seed=rng.integers(2**31),
    )
    return shapes, radius_cm, description | {"method": str(rng.choice(["raywise", "raywise-tv"]))}


def densities(shapes, places):
    """Water and bone at these x + iy."""
    total = np.zeros((2, *places.shape))
    for each in shapes:
        own = (places - complex(*each.centre_cm)) * np.exp(-1j * np.radians(each.turn_deg))
        inside = np.hypot(own.real / each.radii_cm[0], own.imag / each.radii_cm[1]) < 1
        total += np.multiply.outer([each.density.get(name, 0) for name in ("water", "bone")], inside)
    return total


def worst_error(rng, shapes, result, radius_cm, reach_cm=np.inf):
    """Over both materials and up to 30 discs in uniform matter, which stay within `reach_cm` of the axis."""
    rim = np.outer([0, 0.5, 1], np.exp(2j * np.pi * np.arange(16) / 16))
    clear_cm, errors = radius_cm + 2 * result.width_cm / result.basis.shape[-1], []
    for at in rng.uniform(-1, 1, (600, 2)) * (result.width_cm / 2 - radius_cm):
        place = complex(*at) + complex(*result.centre_cm)
        truth = densities(shapes, place + clear_cm * rim).reshape(2, -1)
        if abs(place) + radius_cm <= reach_cm and truth.any() and not np.ptp(truth, axis=1).any():
            errors.append(
                np.abs(chords.region_mean(result.basis, result.width_cm, at, radius_cm) - truth[:, 0])
            )
    return np.max(errors[:30]) if errors else np.nan


def truncation(seed, is_cut):
    """The worst error, and the values of the warning if there is one."""
    rng = np.random.default_rng(seed)
    seen = rng.uniform(0.3, 1) if is_cut else rng.uniform(1.02, 1.3)
    shapes, radius_cm, description = drawn(rng, seen, offset=rng.random() < 0.2)
    for channel in description["channels"].values() if not is_cut else ():
        channel["data"]["flat"] *= np.exp(rng.uniform(-0.05, 0.25))  # which also darkens the detector's ends
    share = rng.choice([0.5, 1, 1, 1.4])
    image = {"pixels": round(48 * max(share, 0.8)), "width_cm": 2 * share * radius_cm}
    result = polyray.reconstruct(description | {"image": image, "uncertainty": False})
    found = next((each.values for each in result.findings if each.code == "truncated"), None)
    return worst_error(rng, shapes, result, 0.12 * radius_cm, 0.75 * radius_cm), found


def zoom(seed):
    """The method, and the worst errors of a zoom on a third of the width and of that part of a fine whole."""
    rng = np.random.default_rng(seed)
    shapes, radius_cm, description = drawn(rng, 1.1, fineness=3)
    place = rng.integers(-32, 33, 2)
    pixel_cm, description["uncertainty"] = radius_cm / 72, False
    image = {"pixels": 48, "width_cm": 48 * pixel_cm, "centre_cm": (place * pixel_cm).tolist()}
    part = polyray.reconstruct(description | {"image": image})
    whole = polyray.reconstruct(description | {"image": {"pixels": 144, "width_cm": 144 * pixel_cm}})
    errors = [worst_error(np.random.default_rng(seed), shapes, part, 4 * pixel_cm)]
    part.basis[:] = whole.basis[:, 48 - place[1] :, 48 + place[0] :][:, :48, :48]
    return (
        description["method"],
        *errors,
        worst_error(np.random.default_rng(seed), shapes, part, 4 * pixel_cm),
    )


def volume():
    """The worst error in five balls of a zoom on a third of the width, and its warnings."""
    bones = [chords.ball(*at, 1.2, water=-1, bone=1.5) for at in ((4, -1, 2), (-2, -4, 2), (2, -2, 5.2))]
    spectra = {"low": chords.tube(80, every_kev=10), "high": chords.tube(140, cu_mm=1, every_kev=10)}
    geometry = chords.CONE | {"row_offset_cm": 3.0}
    description = chords.scan(
        (*chords.BODY[:2], *bones), geometry, views=120, rows=48, spectra=spectra, seed=1
    )
    centre = np.array([2.5, -1.5, 2])
    image = {"pixels": 32, "width_cm": 6, "slices": 16, "centre_cm": centre.tolist()}
    result = polyray.reconstruct(description | {"image": image, "method": "raywise-tv"})
    waters = (1.5, 0, 2), (4.5, -3.5, 2.5), (0, -4, 1.5), (2.3, -2.5, 2.5)
    balls = [((4, -1, 2), 0.7, (0, 1.5)), *((at, 0.4, (1, 0)) for at in waters)]
    errors = [chords.region_mean(result.basis, 6, at - centre, radius) - true for at, radius, true in balls]
    return np.abs(errors).max(), result.warnings


def main():
    print("volume:", *volume(), flush=True)
    zooms = [zoom([11, draw]) for draw in range(24)]
    for method in ("raywise", "raywise-tv"):
        errors = np.array([each[1:] for each in zooms if each[0] == method and np.isfinite(each[1])])
        print(
            f"{method}: {len(errors)} zooms; zoom and whole: median {np.median(errors, axis=0).round(4)}, "
            f"worst {errors.max(axis=0).round(4)}, within 0.02 {(errors <= 0.02).sum(axis=0)}",
            flush=True,
        )
    cut = [each for draw in range(100) if np.isfinite((each := truncation([14, draw], True))[0])]
    errors, bounds = np.array([(error, found["density_error"]) for error, found in cut if found]).T
    silent = [error for error, found in cut if not found]
    print(
        f"cut off: {len(cut)}; warned {len(errors)}, with errors of {errors.min():.2g} to {errors.max():.2g}"
    )
    print(f"over the bound: {(errors > bounds).sum()}, at most {(errors / bounds).max():.2g} times")
    print(f"bound over error: quartiles {np.quantile(bounds / errors, [0.25, 0.5, 0.75]).round(1)}")
    print(f"over tenfold: {(bounds > 10 * errors).sum()}; warned under 0.02: {(errors < 0.02).sum()}")
    print(f"silent: {len(silent)}, with errors {np.sort(silent).round(3)}")
    print(f"not cut off: {sum(bool(truncation([15, draw], False)[1]) for draw in range(40))} of 40 warned")


if __name__ == "__main__":
    main()
