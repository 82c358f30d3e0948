"""`converged`, `stalled` and the warnings, on data that our projectors had no part in."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import chords
from exact_scans import exact_scan
from polyray.physics import Spectrum
from polyray.solvers import solve

METHODS = pytest.mark.parametrize("method", ["raywise", "raywise-tv"])


@cache
def scan(views=128, photons=1e5):
    return exact_scan(chords.BODY, pixels=48, views=views, detectors=80, photons=photons)


@METHODS
@pytest.mark.parametrize("photons", [None, 3e3])
def test_noise_pixels_and_plausible_spectra_are_no_cause_for_doubt(method, photons):
    model, data = scan(photons=photons)
    guesses = chords.tube(72, al_mm=4, every_kev=5), chords.tube(135, cu_mm=0.6, every_kev=5)
    channels = [
        replace(each, spectrum=Spectrum(chords.KEV, tube))
        for each, tube in zip(model.channels, guesses, strict=True)
    ]
    solution = solve(model.with_channels(channels), data, method)
    assert (solution.status, solution.warnings) == ("converged", ())


@METHODS
def test_images_at_rest_far_from_the_data_have_stalled(method):
    model, data = scan()
    solution = solve(model, np.roll(data, 5, axis=-1), method)
    assert solution.status == "stalled"
    assert "noise and pixels allow" in solution.reason


@pytest.mark.parametrize("draw", ["random", "standard_normal"])
def test_random_data_do_not_converge(draw):
    model, data = scan()
    solution = solve(model, -getattr(np.random.default_rng(0), draw)(np.shape(data)))
    assert solution.status == "stalled"
    assert "look like noise" in solution.warnings[0]


@pytest.mark.parametrize(
    ("kept", "method", "warns"),
    [
        (slice(None, None, 4), "raywise", True),
        (slice(None, None, 3), "raywise-tv", False),
        (slice(None, None, 10), "raywise-tv", True),
        (slice(36), "raywise-tv", True),
        (slice(76), "raywise", False),
    ],
    ids=["32 views", "a prior makes up", "too few for a prior", "100 degrees", "a short scan"],
)
def test_too_few_directions_get_a_warning(kept, method, warns):
    model, data = scan()
    thinned = np.full(np.shape(data), np.nan)
    thinned[:, kept] = np.array(data)[:, kept]
    assert any("directions" in each for each in solve(model, thinned, method, iterations=1).warnings) == warns
