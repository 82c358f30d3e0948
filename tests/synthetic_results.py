"""Small made-up results, for the tests of figures and claims."""

from dataclasses import replace

import numpy as np

from polyray.geometry import ImageGrid, ParallelBeam
from polyray.io._formats.results import Images, write_images, write_metrics, writing
from polyray.io._formats.runs import Run
from polyray.operators import Channel
from polyray.physics import Spectrum


def phantom(materials=("water", "bone"), energies=(60.0, 100.0), pixels=16):
    grid = ImageGrid(pixels, 10.0)
    x, y = np.meshgrid(grid.centres_cm, -grid.centres_cm)
    basis = np.array([1.0 * (np.hypot(x, y - d) < 4 / (1 + 2 * d)) for d in range(len(materials))])
    vmi = np.array([basis.sum(axis=0) * 12 / energy for energy in energies]).reshape(-1, pixels, pixels)
    return Images(basis, tuple(materials), grid, np.array(energies), vmi, vmi)


def volume():
    """Noise, in which any turn or mirroring shows: 10 slices of 16 × 16 pixels of 2.5 mm."""
    basis = np.random.default_rng(0).uniform(0.2, 1, (2, 10, 16, 16)).astype(np.float32)
    vmi = 0.2 * basis[:1]
    return Images(basis, ("water", "bone"), ImageGrid(16, 4.0, 10), np.array([60.0]), vmi, 5000 * vmi - 1000)


def channel(name, peak_kev):
    rng, energies = np.random.default_rng(0), np.arange(10.0, 141)
    table = np.exp(-(((energies - peak_kev) / 15) ** 2)) * rng.uniform(0.5, 1, (1, 8, len(energies)))
    spectra = Spectrum(energies, table, rng.uniform(0.5, 1, (6, len(energies))))
    return Channel(ParallelBeam(np.linspace(0, 3, 6), 8, 1.0), spectra, name)


def run(method, truth, *, rate=0.5, floor=1e-15, iterations=100, step_s=0.1, status="limit", **columns):
    """A run whose errors go from 1 to `floor` by the factor `rate` per iteration."""
    k = np.arange(iterations + 1.0)
    error = floor + (1 - floor) * rate**k
    step = np.where(k > 0, np.maximum(rate**k, 1e-16), np.nan)
    metrics = {
        "iteration": k,
        "seconds": step_s * k,
        "re_f": error,
        "re_g": error * 0.5 ** np.minimum(k, 1),
        "delta_f": np.where(k > 1, step, np.nan),
        "delta_g": step,
    }
    wrong = 1 + error[-1] * np.random.default_rng(0).choice([-1, 1], truth.basis.shape[1:])
    reason = "The residual grew a thousandfold." if status == "diverged" else "It used all its iterations."
    images = replace(truth, basis=truth.basis * wrong, vmi=truth.vmi * wrong, status=status, reason=reason)
    return Run(method, images, metrics | columns)


def write_experiment(folder, truth, runs, snr=()):
    with writing(folder / "data.h5", "data", units="", materials=truth.materials, settings={}) as file:
        file.attrs.update(snr)
    write_images(folder / "truth.h5", truth)
    for each in runs:
        write_images(folder / each.method / "images.h5", each.images)
        write_metrics(folder / each.method / "metrics.csv", each.metrics)
