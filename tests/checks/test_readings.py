"""Readings that are not measurements."""

import numpy as np
import pytest

import chords
from chords import BODY, CONE, FAN, PARALLEL, Shape, disc
from polyray.scan._missing import find_missing

PHOTONS = chords.tube(80, every_kev=10)
TURN = 3.0 * np.arange(120)
IRON = [*BODY, disc(1, 2, 1.5, iron=7.9)]


def signal(shapes=BODY, beam=FAN, angles=TURN, detectors=128, rows=None):
    return chords.transmission(shapes, PHOTONS, beam, angles, detectors, rows)


def of_counts(counts, flat, listed=(), **options):
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(counts) - np.log(flat)
    return find_missing(counts, logs, np.broadcast_to(flat, counts.shape), listed, **options)


def noisy(mean):
    return np.random.default_rng(0).poisson(mean).astype(float)


@pytest.mark.parametrize("sign", [1, -1], ids=["log_transmission", "attenuation"])
@pytest.mark.parametrize("limit", [3.5, 9.0])
def test_a_clipped_logarithm(sign, limit):
    exact = np.log(signal(IRON))
    logs = np.maximum(exact, -limit).astype(np.float32)
    missing = find_missing(sign * logs, logs, None, [])
    np.testing.assert_array_equal(missing.mask, exact <= -limit * (1 - 1e-6))
    assert f"{missing.mask.sum()} on a plateau where the values were clipped" in missing.sentence()


@pytest.mark.parametrize("floor", [1e-6, 1, 5])
def test_counts_that_were_raised_to_a_floor(floor):
    flat = 1e4 * np.linspace(0.8, 1.2, 128)
    counts = noisy(flat * signal(IRON))
    np.testing.assert_array_equal(of_counts(np.maximum(counts, floor), flat).mask, counts <= floor)


@pytest.mark.parametrize(
    ("top", "flat"), [(65535, 1e5), (65535, 65535), (4095, 4500), (65520, 65520), (7e4, 1e5)]
)
def test_saturation(top, flat):
    counts = noisy(max(flat, 1.1 * top) * signal())
    missing = of_counts(np.minimum(counts, top), flat)
    np.testing.assert_array_equal(missing.mask, counts >= top)
    assert "saturated" in missing.sentence()


@pytest.mark.parametrize("level", [0.3, 0.45])
def test_without_noise_saturation_differs_from_too_large_a_flat(level):
    exact = signal()
    np.testing.assert_array_equal(of_counts(np.minimum(exact, level), 1.0).mask, exact >= level)
    assert not of_counts(level * exact, 1.0).mask.any()


@pytest.mark.parametrize("flat", [10, 100, 1e4])
def test_single_photons_behind_metal_are_measurements(flat):
    counts = noisy(flat * signal(IRON))
    np.testing.assert_array_equal(of_counts(counts, flat).mask, counts == 0)


@pytest.mark.parametrize("detectors", [127, 128])
@pytest.mark.parametrize(
    "shapes",
    [
        [disc(0, 0, 6, water=1)],
        [disc(0, 0, 12, water=1)],
        [disc(0, 0, 6, water=1), disc(3, 0, 1, water=-1)],
        [disc(0, 0, 0.1, iron=7.9)],
        [Shape((0, 0), (8, 0.3), {"iron": 7.9})],
        [Shape((0, 0), (40, 2), {"water": 1})],
    ],
    ids=["cylinder", "wider than the detector", "with a hole", "wire", "steel plate", "long slab"],
)
def test_nothing_is_missing_from_exact_data_that_repeat_themselves(shapes, detectors):
    assert not of_counts(signal(shapes, PARALLEL, detectors=detectors), 1.0).mask.any()


@pytest.mark.parametrize("views", [[7], [0, 1, 2], list(range(70, 120)), [5, *range(50, 60)]])
@pytest.mark.parametrize("passing", [0, 1e-4, 0.02, 0.5])
def test_dark_and_blocked_views(views, passing):
    mean = 1e5 * signal() * np.random.default_rng(1).normal(1, 0.02, (120, 1))
    mean[views] *= passing
    missing = of_counts(noisy(mean), 1e5)
    assert missing.dead_views == tuple(views)
    assert missing.mask.sum() == missing.mask[views].size


def test_a_half_blocked_view_and_a_flat_among_the_views():
    mean = 1e5 * signal()
    mean[30, :50] *= 0.05
    mean[60] = 1e5
    assert of_counts(noisy(mean), 1e5).dead_views == (30, 60)


def test_listed_views_count_in_the_file():
    missing = of_counts(
        1e5 * signal()[1::2], 1e5, dead_views=[3, 4, *range(21, 40)], views=np.arange(1, 120, 2)
    )
    assert np.flatnonzero(missing.mask.all(axis=1)).tolist() == [1, *range(10, 20)]
    assert "1408 in 11 dark, blocked or listed view(s) (3, 21, 23," in missing.sentence()


def test_a_panels_dead_pixels_columns_views_and_saturation():
    counts = np.minimum(noisy(7e4 * signal(beam=CONE, angles=TURN[::2], rows=6)), 65535).astype(np.float32)
    expected = counts == 65535
    counts[:, 2, 50], counts[:, 4, 70], counts[:, :, 90], counts[11] = 0, 30000, 0, 3
    expected[:, 2, 50] = expected[:, 4, 70] = expected[..., [60, 90]] = expected[11] = True
    missing = of_counts(counts, 7e4, [60])
    np.testing.assert_array_equal(missing.mask, expected)
    assert (missing.dead_detectors, missing.dead_views, missing.causes["dead_pixel"]) == (
        (60, 90),
        (11,),
        120,
    )
