from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import chords
import cone_oracles
from polyray import InputError
from polyray.geometry import ConeBeam, FanBeam, ImageGrid
from polyray.operators import Projector, fbp
from polyray.operators._fbp import Fbp, hann
from polyray.operators._kernels.threads import set_threads
from polyray.operators._projector import make_backend

GRID = ImageGrid(40, 10, slices=28)
SHAPES = (
    chords.Shape((0.2, -0.1, 0.1), (4.2, 3.6, 3.0), {"water": 1.0}, turn_deg=25),
    chords.ball(1.8, 1.0, 1.2, 1.1, water=1.0),
)
VARIANTS = {
    "plain": {},
    "offsets": {"offset_cm": 1.1, "row_offset_cm": -0.7, "row_pitch_cm": 0.4},
    "tilted": {"tilt_rad": 0.15, "offset_cm": -0.2, "row_offset_cm": 0.5},
    "curved": {"curved": True, "offset_cm": 0.1},
}


def cone(views=60, arc_deg=360, **changes):
    keys = {
        "detectors": 64,
        "pitch_cm": 0.3,
        "rows": 44,
        "source_to_axis_cm": 30,
        "source_to_detector_cm": 48,
    }
    return ConeBeam(np.radians(7 + np.arange(views) * arc_deg / views), **keys | changes)


def exact(beam, shapes=SHAPES):
    return chords.line_integrals(shapes, *cone_oracles.keys_of(beam))["water"].astype(np.float32)


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def in_groups_of(size):
    return patch("polyray.operators._panel.UprightPanel.group", return_value=size)


@st.composite
def setups(draw, **fixed):
    """Sizes around the vectors' lengths, and rows from far finer than the voxels to far coarser."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    grid = ImageGrid(draw(st.integers(1, 11)), 4, draw(st.integers(1, 35)), draw(st.sampled_from([0, 1.3])))
    keys = {
        "detectors": draw(st.integers(1, 19)),
        "pitch_cm": 0.5,
        "rows": draw(st.integers(1, 41)),
        "row_pitch_cm": grid.pixel_cm * draw(st.sampled_from([0.07, 0.6, 1.1, 1.5, 2.4, 7])),
        "offset_cm": rng.uniform(-0.4, 0.4),
        "row_offset_cm": rng.uniform(-1, 3),
        "curved": draw(st.booleans()),
        "source_to_axis_cm": draw(st.sampled_from([3.5, 8])),
        "source_to_detector_cm": 12,
    }
    for key, spread in (("heights_cm", 4), ("offset_cm", 0.3), ("row_offset_cm", 0.3)):
        if draw(st.booleans()):
            keys[key] = keys.get(key, 0) + rng.uniform(-spread, spread, 5)
    return grid, ConeBeam(rng.uniform(0, 7, 5), **keys | fixed), rng


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-11)])
@given(setup=setups(), group=st.integers(1, 4), open_ends=st.booleans())
def test_projection_equals_the_plain_version(setup, group, open_ends, dtype, tolerance):
    grid, beam, rng = setup
    volume = rng.random(grid.shape)
    with in_groups_of(group):
        found = make_backend(grid, beam, has_open_ends=open_ends)(volume[None].astype(dtype))[0]
    assert found.dtype == dtype
    np.testing.assert_allclose(
        found, cone_oracles.joseph(grid, beam, volume, open_ends, group), tolerance, tolerance
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-12)])
@given(setup=setups(), group=st.integers(1, 4), open_ends=st.booleans(), tilt=st.sampled_from([0, -0.3]))
def test_the_adjoint_is_exact(setup, group, open_ends, tilt, dtype, tolerance):
    grid, beam, rng = setup
    projector = make_backend(
        grid, replace(beam, tilt_rad=0 if beam.curved else tilt), has_open_ends=open_ends
    )
    x, y = rng.random((2, *grid.shape), dtype), rng.random((2, *beam.shape), dtype)
    with in_groups_of(group):
        forth, back = projector(x), projector.adjoint(y)
    assert back.dtype == dtype
    assert np.vdot(back, x.astype(float)) == pytest.approx(np.vdot(forth, y.astype(float)), tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-11)])
@given(setup=setups(curved=False, heights_cm=0.7), group=st.integers(1, 4))
def test_fdk_equals_the_plain_version(setup, group, dtype, tolerance):
    grid, beam, rng = setup
    beam = replace(beam, angles_rad=0.3 + np.arange(5) * 2 * np.pi / 5)
    projections = rng.random(beam.shape)
    with in_groups_of(group):
        found = fbp(grid, beam, projections.astype(dtype))
    wanted = cone_oracles.fdk(grid, beam, projections, group)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, wanted, atol=tolerance * (1 + np.abs(wanted).max()))


@pytest.mark.parametrize("variant", VARIANTS)
def test_projection_matches_exact_chords(variant):
    beam = cone(5, **VARIANTS[variant])
    found, wanted = Projector(GRID, beam)(cone_oracles.painted(GRID, SHAPES)), exact(beam)
    # Voxels blur the outline, where chords change fastest.
    assert error(found, wanted) < 0.035
    assert error(found[wanted > 4], wanted[wanted > 4]) < 0.01
    assert found.sum() == pytest.approx(wanted.sum(), 2e-3)


@pytest.mark.parametrize(
    "changes",
    [
        *VARIANTS.values(),
        {"arc_deg": 215},
        {"arc_deg": -215, "offset_cm": 0.9},
        {"detectors": 40, "offset_cm": 3.5},
        {"detectors": 40, "offset_cm": -3.5, "tilt_rad": 0.03},
    ],
    ids=[*VARIANTS, "short scan", "short and offset", "half a panel", "the other half, tilted"],
)
def test_fdk_finds_the_densities_from_exact_chords(changes):
    beam = cone(**changes)
    volume = fbp(GRID, beam, exact(beam))
    for centre, radius, density in (((-2, -1, 0), 1, 1), ((2, -1.5, 0), 0.7, 1), ((1.8, 1, 1.2), 0.6, 2)):
        np.testing.assert_allclose(chords.region_mean(volume, 10, centre, radius), density, atol=0.015)
    within = np.hypot(GRID.centres_cm, GRID.centres_cm[:, None]) < 4.8
    assert error(volume * within, cone_oracles.painted(GRID, SHAPES)) < 0.11


def test_a_large_volume_in_single_precision_stays_close_to_double():
    """There, steps and views share their heights. The slab is far from the orbit, where that costs most."""
    grid = ImageGrid(128, 10, slices=24, z_offset_cm=2)
    beam = cone(180, detectors=176, pitch_cm=0.1, rows=48, row_offset_cm=3.2)
    few = Projector(grid, replace(beam, angles_rad=beam.angles_rad[::40]))
    volume, projections = cone_oracles.painted(grid, SHAPES, fine=1), exact(beam)
    assert 1e-5 < error(few(volume.astype("f")), few(volume)) < 3e-3
    assert 1e-5 < error(fbp(grid, beam, projections), fbp(grid, beam, projections.astype(float))) < 1e-2


def test_fdk_is_exact_for_an_endless_object_even_beyond_the_cone():
    beam = cone(rows=20)
    volume = fbp(GRID, beam, exact(beam, [chords.disc(0.5, 0, 4, water=1)]))
    np.testing.assert_allclose(chords.region_mean(volume, 10, (0, 0), 2.5), 1, atol=0.003)


def test_a_window_and_a_streak_gain_act_as_on_a_fan():
    beam, flat = cone(24, rows=3), ImageGrid(40, 10)
    sinogram = np.random.default_rng(0).random((1, *beam.fan.shape))
    volume = Fbp(replace(GRID, slices=1), beam, hann(beam, 0.8), 0.7)(np.repeat(sinogram[:, :, None], 3, 2))
    np.testing.assert_allclose(
        volume[:, 0], Fbp(flat, beam.fan, hann(beam.fan, 0.8), 0.7)(sinogram), atol=1e-12
    )


def test_results_do_not_depend_on_the_threads(monkeypatch):
    beam, rng = cone(20, tilt_rad=0.02), np.random.default_rng(0)
    projector, x, y = Projector(GRID, beam), rng.random(GRID.shape, "f"), rng.random(beam.shape, "f")
    results = []
    monkeypatch.setattr("polyray.operators._panel._RAYS_PER_PIECE", 1)
    for threads in (1, 3):
        set_threads(threads)
        try:
            results.append((projector(x), projector.adjoint(y), fbp(GRID, beam, y)))
        finally:
            set_threads(None)
    for one, several in zip(*results, strict=True):
        np.testing.assert_array_equal(one, several)


def test_grid_and_beam_must_agree_on_the_dimension():
    with pytest.raises(InputError, match="detector covers 33"):
        Projector(ImageGrid(40, 10), cone())
    with pytest.raises(InputError, match="needs a ConeBeam, not a FanBeam"):
        fbp(GRID, FanBeam([0], 8, 1, source_to_axis_cm=30, source_to_detector_cm=40), np.ones((1, 8)))
    with pytest.raises(InputError, match="no cone beam"):
        Projector(GRID, cone(), "astra")
