"""Random cone-beam scans of exact chords, with and without scatter. Run it to measure the scatter warning."""

import sys

import numpy as np

from polyray import Scan
from polyray.calibration import calibrate
from polyray.checks._scatter import scatter_warnings
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators import Channel, ForwardModel, object_scatter
from polyray.physics import Spectrum
from polyray.solvers import solve

KEV = np.arange(20.0, 121, 2)


class Case:
    """A long cylinder of water with a rod of bone. Lengths are in units of `radius_cm`."""

    def __init__(
        self, radius_cm=4.0, zoom=1.6, fill=0.75, centre=(0.05, 0.0), rows=24, kvps=(70, 120), bone=1.5
    ):
        width, to_axis = 2 * radius_cm / fill, max(7 * radius_cm, 10)
        x, y = radius_cm * np.array(centre)
        self.discs = [(x, y, radius_cm, (1.0, 0.0)), (x + 0.45 * radius_cm, y, 0.3 * radius_cm, (-1.0, bone))]
        self.regions = [(x - 0.35 * radius_cm, y, 0.4 * radius_cm), (*self.discs[1][:2], 0.17 * radius_cm)]
        self.densities = np.array([[1, 0], [0, bone]])
        distances = {"source_to_axis_cm": to_axis, "source_to_detector_cm": zoom * to_axis}
        cone = ConeBeam(np.arange(60) * np.pi / 30, 48, 1.02 * zoom * width / 48, rows=rows, **distances)
        filters = np.exp(-((24 / KEV) ** 3)), np.exp(-((45 / KEV) ** 3))
        spectra = [Spectrum(KEV, (kvp - KEV).clip(0) * each) for kvp, each in zip(kvps, filters, strict=True)]
        channels = [Channel(cone, each, name) for each, name in zip(spectra, ("low", "high"), strict=True)]
        self.model = ForwardModel(ImageGrid(36, width, slices=4), channels, ["water", "bone"])

        phi, paths = cone.angles_rad[:, None] - cone.fan_angles_rad, 0
        slant = np.hypot(1, cone.row_positions_cm[:, None] / cone.reaches_cm)
        for x, y, radius, densities in self.discs:
            offsets = cone.axis_distances_cm - x * np.cos(phi) - y * np.sin(phi)
            chords = 2 * np.sqrt((radius**2 - offsets**2).clip(0))[:, None] * slant
            paths = paths + np.multiply.outer(densities, chords)
        self.primary = np.exp(self.model.transmit([paths, paths]))

    def disc(self, grid, x, y, radius):
        return np.hypot(grid.centres_cm - x, -grid.centres_cm[:, None] - y) < radius

    def scatter(self, **keys):
        fine = self.model.with_channels(
            self.model.channels, ImageGrid(128, self.model.grid.width_cm, slices=1)
        )
        basis = sum(np.multiply.outer(each[3], self.disc(fine.grid, *each[:3])[None]) for each in self.discs)
        fields = object_scatter(fine, basis, seed=99, **keys)
        return np.array([field.on(self.model.channels[0].geometry) for field in fields])

    def scan(self, signal, photons=1e6, seed=0):
        counts = np.random.default_rng(seed).poisson(photons * signal)
        return Scan(self.model, np.log(np.maximum(counts, 1) / photons), [photons, photons])

    def read(self, scan):
        """(regions, materials) in g/cm³."""
        basis = solve(scan.model, scan.data, "raywise", iterations=8).basis.mean(axis=1)
        return np.array([basis[:, self.disc(scan.grid, *each)].mean(axis=1) for each in self.regions])


def random_case(rng):
    fill = rng.uniform(0.4, 0.92)
    return Case(
        radius_cm=np.exp(rng.uniform(np.log(0.4), np.log(12))),
        zoom=np.exp(rng.uniform(np.log(1.35), np.log(5))),
        fill=fill,
        centre=rng.uniform(-0.5, 0.5, 2) * (1 / fill - 1),
        rows=rng.integers(8, 48),
        kvps=(rng.uniform(60, 85), rng.uniform(105, 122)),
        bone=rng.uniform(0.8, 1.9),
    )


def measure(first, count, with_correction=False):
    """For each scan: the errors in water and bone, the warnings, and what the correction leaves."""
    for seed in range(first, first + count):
        case = random_case(rng := np.random.default_rng(seed))
        photons, scatter = 10 ** rng.uniform(4.3, 6), case.scatter(photons=1024 if with_correction else 256)
        drift = 1 + rng.normal(0, 0.005) + rng.normal(0, 0.002, (60, 1, 1))
        clean, veiled, drifted = (
            case.scan(each, photons) for each in (case.primary, case.primary + scatter, case.primary * drift)
        )
        warned, right = scatter_warnings(veiled), case.read(clean)
        row = [
            f"{seed} radius {case.discs[0][2]:.1f} error {np.abs(case.read(veiled) - right).max(1).round(3)}",
            f"expected {max(warned[0].values['typical'].values()) if warned else 0:.3f}",
            f"clean {len(scatter_warnings(clean))} drifted {len(scatter_warnings(drifted))}",
        ]
        if with_correction:
            calibration = calibrate(veiled, scatter={"photons": 1024})
            row.append(f"left {np.abs(case.read(calibration.apply(veiled)) - right).max(1).round(3)}")
            row += [each.code for each in calibration.findings if each.level == "warning"]
        print(*row, flush=True)


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:]))
