"""What `raywise-tv` does to save time and memory on a large volume."""

from functools import cache

import numpy as np
import pytest

import chords
from exact_scans import WIDTH_CM, exact_scan, mean_in
from polyray.geometry import ImageGrid
from polyray.operators import Projector
from polyray.operators._internal import MatchedFbp
from polyray.solvers import _coarse, _denoiser, _large, _metrics, solve
from polyray.solvers._denoiser import Denoiser
from polyray.solvers._residual import Residual

FOAM, WIRE = (-5.5, -5.5), (6.2, 5.1)
BODY = (
    chords.Shape((0.3, 0, 0), (4.5, 4, 30), {"water": 1}, 20),
    chords.Shape((-1.5, 1, 0), (1.4, 1.4, 25), {"water": -1, "bone": 1.5}),
    chords.disc(*FOAM, 1, water=0.03),
    chords.disc(*WIRE, 0.12, water=1),
)
REGIONS = (((1, -2), 1, [1, 0]), ((-1.5, 1), 0.8, [0, 1.5]), (FOAM, 0.5, [0.03, 0]))


@cache
def scan():
    return exact_scan(BODY, pixels=64, views=96, detectors=88, rows=10, photons=1e5)


@cache
def solved():
    return solve(*scan(), "raywise-tv")


def means(solution):
    return np.array([mean_in(solution.basis, centre, radius).mean(axis=1) for centre, radius, _ in REGIONS])


def test_a_coarse_start_gives_the_regions_of_plain_steps_in_fewer_iterations(monkeypatch):
    coarse = solved()
    monkeypatch.setattr(_large, "LARGE_PIXELS", 65)
    plain = solve(*scan(), "raywise-tv")
    assert coarse.status == plain.status == "converged"
    assert len(coarse.metrics["re_g"]) < len(plain.metrics["re_g"]) - 2
    np.testing.assert_allclose(means(coarse), means(plain), atol=0.005)
    np.testing.assert_allclose(means(coarse), [density for *_, density in REGIONS], atol=0.012)


def test_air_is_left_out_but_foam_and_a_thin_wire_are_not():
    basis = solved().basis
    assert basis.any(axis=(0, 1)).mean() < 0.85
    attenuation = np.array([chords.mass_attenuation(each)[50] for each in ("water", "bone")])
    as_water = np.tensordot(attenuation / attenuation[0], basis.mean(axis=1), 1)
    assert mean_in(as_water, FOAM, 0.5) == pytest.approx(0.03, rel=0.3)  # The prior takes some off.
    area_cm2 = chords.region(as_water, WIDTH_CM, WIRE, 0.8).sum() * (WIDTH_CM / 64) ** 2
    assert area_cm2 == pytest.approx(np.pi * 0.12**2, rel=0.3)


def test_fewer_weights_and_a_sampled_history_change_little(monkeypatch):
    whole = solved()
    monkeypatch.setattr(_coarse, "thinning_for", lambda _: 4)
    monkeypatch.setattr(_metrics, "_MOST_KEPT_RAYS", 100_000)
    lean = solve(*scan(), "raywise-tv")
    assert lean.status == "converged"
    np.testing.assert_allclose(means(lean), means(whole), atol=0.003)
    np.testing.assert_allclose(lean.metrics["delta_g"][1:4], whole.metrics["delta_g"][1:4], rtol=0.15)


def test_a_poor_start_and_an_empty_scan_do_no_harm():
    model, data = scan()
    started = solve(model, data, "raywise-tv", start=np.full(model.image_shape, 0.5))
    np.testing.assert_allclose(means(started), means(solved()), atol=0.005)
    assert not solve(model, [0 * each for each in data], "raywise-tv").basis.any()


def test_missing_rows_in_the_middle_do_not_spoil_the_tuning():
    model, data = exact_scan(BODY[:1], pixels=64, views=48, detectors=66, rows=40, photons=1e5)
    for each in data:
        each[:, 6:34] = np.nan
    solution = solve(model, data, "raywise-tv", iterations=2)
    assert min(noise["level"] for noise in solution.tuning["noises"]) > 1e-3


def test_the_kernels_skip_only_what_is_empty_or_unwanted():
    rng, beam = np.random.default_rng(0), scan()[0].channels[0].geometry
    grid, kept = ImageGrid(24, WIDTH_CM, slices=3), np.zeros((24, 24), bool)
    kept[3:9, 15:22] = kept[17, 0] = kept[23, 11] = True
    images, everywhere = rng.random((2, 3, *grid.shape), np.float32)
    project = Projector(grid, beam)
    sinograms = project(images * kept)
    np.testing.assert_allclose(
        sinograms, project(images * kept + everywhere) - project(everywhere), atol=1e-4
    )
    np.testing.assert_array_equal(sinograms[2], project(images[2] * kept))

    back = MatchedFbp(grid, beam, 0.7)
    whole, some = (
        super(MatchedFbp, back).of_views(lambda views: sinograms[:, views], 3, each) for each in (None, kept)
    )
    np.testing.assert_array_equal(some[..., kept], whole[..., kept])
    assert not some[..., 12, :].any()


@pytest.mark.parametrize("widest", [None, 2])
def test_views_are_bridged_apart_as_they_are_together(widest):
    rng = np.random.default_rng(0)
    data, predicted = rng.random((2, 16, 5, 9))
    data[rng.random(data.shape) < 0.2] = data[[0, 5, 6, 7, 15]] = data[:, 2] = data[10:12, 4] = np.nan
    residual = Residual([data])
    pieces = [residual.bridged_in(0, predicted, slice(first, first + 2), widest) for first in range(0, 16, 2)]
    np.testing.assert_array_equal(np.concatenate(pieces), residual.bridge(0, data - predicted, widest))


@pytest.mark.parametrize("shape", [(37, 37), (11, 19, 19), (1, 33, 33)])
def test_the_denoiser_gives_the_same_in_any_pieces_and_either_precision(shape, monkeypatch):
    noisy = np.random.default_rng(0).normal(0.3, 0.5, (2, *shape))

    def denoised(dtype):
        denoise = Denoiser(np.array([[30.0, 20], [20, 16]]), shape[-1], 0.3, np.eye(2), dtype)
        return denoise(noisy, 2, denoise.start(noisy), 8, 0.1)

    whole = denoised(np.float32)
    np.testing.assert_allclose(whole, denoised(np.float64), atol=1e-4)
    for pixels, slices in (1, 1), (150, 2), (2000, 1):
        monkeypatch.setattr(_denoiser, "_PIXELS_PER_PIECE", pixels)
        monkeypatch.setattr(_denoiser, "_FEWEST_SLICES", slices)
        np.testing.assert_allclose(denoised(np.float32), whole, atol=1e-5)


def test_the_denoiser_treats_rows_and_columns_alike():
    noisy = np.random.default_rng(0).normal(0.3, 0.5, (2, 3, 37, 37))
    denoise = Denoiser(np.array([[30.0, 20], [20, 16]]), 37, 0.3, np.eye(2))
    one, other = (denoise(each, 2, denoise.start(each), 8) for each in (noisy, noisy.swapaxes(2, 3)))
    np.testing.assert_allclose(one, other.swapaxes(2, 3), atol=1e-4)


def test_a_fine_grid_settles_further(monkeypatch):
    quick = solved()
    monkeypatch.setattr(_large, "_FINE_PIXELS", 64)
    fine = solve(*scan(), "raywise-tv")
    assert fine.status == "converged" and fine.metrics["delta_f"][-1] < quick.metrics["delta_f"][-1]
    np.testing.assert_allclose(means(fine), [density for *_, density in REGIONS], atol=0.012)


def test_allowing_for_blur_along_z_undoes_it():
    sharp = np.random.default_rng(0).random((1, 6, 4, 4))
    blurred = sharp + 0.1 * np.diff(np.pad(sharp, [(0, 0), (1, 1), (0, 0), (0, 0)], "edge"), 2, axis=1)
    denoise = Denoiser(np.eye(1), 4, 0.3, np.empty((0, 1)))
    np.testing.assert_allclose(denoise(blurred, 1e-6, denoise.start(blurred), 200, 0.1), sharp, atol=1e-4)
