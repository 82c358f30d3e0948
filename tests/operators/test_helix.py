from dataclasses import replace

import numpy as np
import pytest

import chords
import cone_oracles
from polyray import InputError
from polyray.geometry import ConeBeam, FanBeam, ImageGrid
from polyray.geometry._crop import Crop
from polyray.operators import Channel, ForwardModel, Projector, fbp, object_scatter
from polyray.operators._fbp_adjoint import FbpWithAdjoint
from polyray.operators._margins import margins, rays_that_see
from polyray.physics import Spectrum

GRID = ImageGrid(32, 10, slices=56)
# The panel covers 6 cm of the axis, and 5 cm of the whole grid.
PANEL = {"detectors": 56, "pitch_cm": 0.32, "rows": 30, "source_to_axis_cm": 30, "source_to_detector_cm": 48}
ROD = chords.disc(0.3, -0.2, 4, water=1.0)
BALLS = [chords.ball(2 * np.cos(z), 2 * np.sin(z), z, 1.2, water=1.0) for z in (-6, -2.25, 1, 4.5, 7)]


def helix(feed=4.2, per_turn=48, length=24, sense=1, **changes):
    turns = np.arange(round(length / abs(feed) * per_turn)) / per_turn
    heights = feed * (turns - turns.mean())
    return ConeBeam(0.2 + sense * 2 * np.pi * turns, **PANEL | {"heights_cm": heights} | changes)


def stack(step=4.5, views=(48,) * 5, arc_deg=360, **changes):
    angles = np.concatenate([np.radians(np.arange(count) * arc_deg / count) for count in views])
    heights = np.repeat(step * (np.arange(len(views)) - (len(views) - 1) / 2), views)
    return ConeBeam(angles, **PANEL | {"heights_cm": heights} | changes)


def jittered(beam, cm=0.6):
    along, up = np.random.default_rng(0).uniform(-cm, cm, (2, len(beam.angles_rad)))
    return replace(beam, offset_cm=beam.offset_cm + along, row_offset_cm=beam.row_offset_cm + up / 3)


def shuffled(beam):
    return beam.take(Crop(np.random.default_rng(0).permutation(len(beam.angles_rad))))


def exact(beam, shapes):
    return chords.line_integrals(shapes, *cone_oracles.keys_of(beam))["water"].astype(np.float32)


BEAMS = {
    "helix": helix(),
    "angles that never repeat, downwards": helix(-4.2, 47.37),
    "clockwise, on a curved panel": helix(sense=-1, curved=True),
    "many turns at each height": helix(1.1, 40.3),
    "half a panel": helix(detectors=36, offset_cm=3.2),
    "tilted, with jitter": jittered(helix(3.5, tilt_rad=0.05, row_offset_cm=0.5)),
    "dropped views": helix(per_turn=80).take(Crop(np.flatnonzero(np.arange(457) % 37))),
    "stack": stack(),
    "stack in any order": shuffled(stack()),
    "stack of short scans": stack(arc_deg=215),
    "stack of unequal circles": stack(views=(48, 61, 40, 48, 55)),
}


@pytest.mark.parametrize("beam", BEAMS.values(), ids=BEAMS)
def test_fdk_finds_the_densities_at_every_height(beam):
    assert beam.covered_slices(GRID).all()
    volume = fbp(GRID, beam, exact(beam, [ROD, *BALLS]))
    for ball in BALLS:
        assert chords.region_mean(volume, 10, ball.centre_cm, 0.7) == pytest.approx(2, abs=0.03)
    # Every direction counts once in every slice, also beyond the scan, where the outer turns stand in.
    tall = replace(GRID, slices=120)
    endless, allowed = fbp(tall, beam, exact(beam, [ROD])), np.where(beam.covered_slices(tall), 0.006, 0.015)
    for centre in ((0, 0), (2.2, 0), (-1, -2)):
        np.testing.assert_array_less(np.abs(chords.region_mean(endless, 10, centre, 1) - 1), allowed)


@pytest.mark.parametrize("name", ["tilted, with jitter", "clockwise, on a curved panel", "stack"])
def test_projection_matches_exact_chords_and_fdk_has_its_adjoint(name):
    beam, rng = BEAMS[name].take(Crop(slice(None, None, 11))), np.random.default_rng(0)
    shapes = [chords.Shape((0.2, -0.1, 0.4), (4.2, 3.6, 8), {"water": 1.0}), *BALLS]
    found, wanted = Projector(GRID, beam)(cone_oracles.painted(GRID, shapes)), exact(beam, shapes)
    assert np.linalg.norm((found - wanted)[wanted > 4]) < 0.02 * np.linalg.norm(wanted[wanted > 4])
    inverse, x, y = (
        FbpWithAdjoint(GRID, beam),
        rng.normal(size=(1, *GRID.shape)),
        rng.normal(size=(1, *beam.shape)),
    )
    assert np.vdot(inverse.adjoint(x), y) == pytest.approx(np.vdot(x, inverse(y)), 1e-9)


def test_views_of_a_stack_share_their_heights_only_within_a_circle(monkeypatch):
    beam = stack(views=(90,) * 5)
    projections = exact(beam, [ROD, *BALLS])
    alone = fbp(GRID, beam, projections)
    monkeypatch.setattr("polyray.operators._panel.UprightPanel.group", lambda *_: 4)
    assert 1e-5 < np.abs(fbp(GRID, beam, projections) - alone).max() < 0.08


def seen_from_all_sides(beam, grid, per_turn):
    """By following a ring of points at the rim of each slice into each view."""
    rim = grid.width_cm / 2 * np.exp(1j * np.linspace(0, 2 * np.pi, 90, endpoint=False))
    depths = beam.source_to_axis_cm + (rim * np.exp(-1j * beam.angles_rad[:, None])).imag
    up = (grid.heights_cm[:, None] - beam.heights_cm)[..., None] * beam.source_to_detector_cm / depths
    seen = (np.abs(up - beam.row_offset_cm) <= beam.rows * beam.row_pitch_cm / 2).all(axis=-1)
    return seen.reshape(grid.slices, -1, per_turn).any(axis=1).all(axis=1)


@pytest.mark.parametrize(
    ("make", "largest"),
    [
        (lambda feed: helix(feed, length=4 * feed, row_offset_cm=1), 6),
        (stack, 6),
        (lambda feed: helix(feed, length=4 * feed, detectors=36, offset_cm=3.2), 5),
        (lambda step: stack(step, arc_deg=215), 5),
    ],
    ids=["helix", "stack", "half a panel", "short scans"],
)
def test_slices_are_covered_up_to_the_largest_feed(make, largest):
    grid = replace(GRID, slices=101)
    assert make(4).largest_feed_cm(grid) == pytest.approx(largest)
    np.testing.assert_array_equal(make(4.9).covered_slices(grid), seen_from_all_sides(make(4.9), grid, 48))
    assert make(largest).covered_slices(grid)[30:70].all()
    assert not make(1.1 * largest).covered_slices(grid)[30:70].all()


@pytest.mark.parametrize("name", ["helix", "tilted, with jitter", "stack in any order"])
def test_a_slab_keeps_the_rays_that_cross_it_and_the_slices_that_those_cross(name):
    beam, slab = BEAMS[name], GRID.take_slices(40, 46)
    cylinder = np.hypot(GRID.centres_cm, GRID.centres_cm[:, None]) < 4.7
    crop, (below, above) = rays_that_see(slab, beam), margins(slab, [beam])
    shadow = Projector(slab, beam)(np.ones(slab.shape, "f") * cylinder)
    assert crop.of(shadow).size < 0.65 * shadow.size
    assert crop.of(shadow).sum() == pytest.approx(shadow.sum(), 1e-5)
    volume = np.random.default_rng(0).random((120, 32, 32), "f") * cylinder
    whole = Projector(GRID.take_slices(0, 120), beam)(volume)
    part = Projector(GRID.take_slices(40 - below, 46 + above), beam.take(crop))(
        volume[40 - below : 46 + above]
    )
    np.testing.assert_allclose(part, crop.of(whole), atol=1e-3)


def test_numbers_stay_numbers_and_lists_must_fit_the_views():
    beam = ConeBeam([0, 1, 2], **PANEL, offset_cm=0.5, row_offset_cm=[1, 1, 1], heights_cm=range(3))
    assert (beam.offset_cm, beam.row_offset_cm, beam.heights_cm.tolist()) == (0.5, 1.0, [0, 1, 2])
    assert beam.take(Crop(slice(1, 2))).is_circle
    assert beam != replace(beam, heights_cm=[0, 1, 3])
    with pytest.raises(InputError, match="heights_cm must be a number, or list one for each of the 3 views"):
        replace(beam, heights_cm=[0, 1])
    with pytest.raises(InputError, match="row_offset_cm holds 1 NaN"):
        replace(beam, row_offset_cm=[0, np.nan, 1])
    with pytest.raises(InputError, match="only a ConeBeam takes one for each view"):
        FanBeam([0, 1], 8, 1, [0, 1], source_to_axis_cm=30, source_to_detector_cm=40)


def test_scatter_follows_the_source_along_the_object():
    """Against circles at the views' own heights, past the end of a rod."""
    grid, spectrum = ImageGrid(16, 10, slices=32), Spectrum([60], [1])
    rod = cone_oracles.painted(grid, [ROD], fine=1) * (grid.heights_cm < 0)[:, None, None]

    def field(beam):
        model = ForwardModel(grid, [Channel(beam, spectrum)], ["water"])
        return object_scatter(model, rod[None], photons=96, orders=2)[0]

    beam = helix(length=12)
    along = field(beam)
    found = along.on(beam)
    assert found[0].mean() > 20 * found[-1].mean()
    for view in (10, 50, 85):
        circle = replace(beam, heights_cm=beam.heights_cm[view])
        assert np.abs(found[view] - field(circle).on(circle)[view]).mean() < 0.08 * found[0].mean()
        np.testing.assert_allclose(
            along.at_source(circle.heights_cm).on(circle)[view], found[view], atol=1e-12
        )
    crop = Crop(slice(40, 70), slice(5, 20))
    np.testing.assert_allclose(along.on(beam.take(crop)), crop.of(found), atol=1e-12)


def test_fdk_stays_finite_if_jitter_takes_the_panel_off_the_axis():
    beam = jittered(stack(views=(12,), detectors=10, offset_cm=1.5))
    assert np.isfinite(fbp(GRID, beam, np.ones(beam.shape, "f"))).all()
