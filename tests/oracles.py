"""Plain NumPy versions of the compiled kernels, and small problems to try solvers on."""

from functools import cache

import numpy as np
from scipy.special import logsumexp, softmax

from polyray._config.method import parse_method
from polyray._config.workflow import WorkflowConfig
from polyray.geometry import FanBeam
from polyray.io._experiments.simulation import Simulation
from polyray.io._methods import run


def ray_lines(geometry):
    """Each ray's foot point and direction, from the positions of source and detector element."""
    angle, place = geometry.angles_rad[:, None], geometry.positions_cm[None, :]
    forward, sideways = 1j * np.exp(1j * angle), np.exp(1j * angle)
    if not isinstance(geometry, FanBeam):
        return place * sideways, np.broadcast_to(forward, geometry.shape)
    distance = geometry.source_to_detector_cm
    ray = (
        forward * np.exp(-1j * place / distance) if geometry.curved else distance * forward + place * sideways
    )
    return np.broadcast_to(-geometry.source_to_axis_cm * forward, geometry.shape), ray / np.abs(ray)


def chords(geometry, left, right, bottom, top):
    """The length of each ray inside boxes, as (views, detectors, *boxes); for rays along no axis."""
    extra = (...,) + (None,) * np.ndim(left)
    point, direction = (values[extra] for values in ray_lines(geometry))
    x = np.sort([(left - point.real) / direction.real, (right - point.real) / direction.real], axis=0)
    y = np.sort([(bottom - point.imag) / direction.imag, (top - point.imag) / direction.imag], axis=0)
    return np.maximum(np.minimum(x[1], y[1]) - np.maximum(x[0], y[0]), 0)


def projection_matrix(grid, geometry):
    """(views, detectors, rows, columns)"""
    x, y = np.meshgrid(grid.centres_cm, -grid.centres_cm)
    half = grid.pixel_cm / 2
    return chords(geometry, x - half, x + half, y - half, y + half)


def fbp(grid, geometry, sinogram):
    """For evenly spaced views over 180° (parallel) or 360° (flat fan)."""
    views, detectors = geometry.shape
    pitch, steps = geometry.axis_pitch_cm, np.arange(1 - detectors, detectors)
    kernel = np.where(steps == 0, 0.25, -(steps % 2) / (np.pi * np.maximum(np.abs(steps), 1)) ** 2) / pitch
    places = np.pad(geometry.positions_cm, 1, "reflect", reflect_type="odd") * pitch / geometry.pitch_cm
    radius = getattr(geometry, "source_to_axis_cm", np.inf)
    x, y = np.meshgrid(grid.centres_cm, -grid.centres_cm)
    image = np.zeros_like(x)
    for angle, row in zip(geometry.angles_rad, sinogram, strict=True):
        filtered = np.convolve(row * np.cos(geometry.fan_angles_rad), kernel, "valid")
        zoom = 1 / (1 + (y * np.cos(angle) - x * np.sin(angle)) / radius)
        image += zoom**2 * np.interp(
            zoom * (x * np.cos(angle) + y * np.sin(angle)), places, np.pad(filtered, 1)
        )
    return image * np.pi / views


def spectral_sum(spectra, attenuation, line_integrals):
    """K and its weights, from dense spectra (views, detectors, energies)."""
    with np.errstate(divide="ignore"):
        exponents = np.log(spectra) - np.einsum("dm,dvu->vum", attenuation, line_integrals)
    return logsumexp(exponents, axis=2), -np.einsum("dm,vum->dvu", attenuation, softmax(exponents, axis=2))


def simulated(phantom=None, **experiment):
    """(model, scan, phantom) of a small FORBILD experiment, with these keys changed."""
    config = {
        "spectra": {"counting": {"kvp": 120, "filters_mm": {"Al": 2.5}, "detector": FOUR_BINS}},
        "phantoms": {"object": {"source": "forbild", "pixels": 32, "width_cm": 10} | (phantom or {})},
        "experiments": {"case": {"phantom": "object"} | experiment},
    }
    scan, truth = Simulation.of(WorkflowConfig.model_validate(config), "case").scan()
    return scan.model, scan, truth


FOUR_BINS = {"thresholds_kev": [20, 34, 50, 70], "fwhm_kev": 8}
standard_case = cache(simulated)


def solve(case, method, iterations=50, **options):
    model, scan, phantom = case
    method = parse_method({"solver": method} | options)
    return run(scan.changed(model=model), method, iterations, truth=phantom.basis)
