"""Offset detectors over a full turn, on single slices. The data are exact chords."""

import numpy as np
import pytest

import chords
from polyray.geometry import FanBeam, ImageGrid, ParallelBeam
from polyray.geometry._coverage import ray_weights
from polyray.operators import Channel, ForwardModel, fbp
from polyray.operators._matched_fbp import MatchedFbp
from polyray.physics import Spectrum
from polyray.solvers import solve

GRID = ImageGrid(64, 18)
FULL_TURN = 2.0 * np.arange(180)
KINDS = ["parallel", "flat", "curved"]


def scanner(kind, degrees, offset, detectors=80):
    """The beam, and the arguments for its chords. `offset` is in detectors."""
    keys = chords.PARALLEL if kind == "parallel" else chords.FAN
    rays = np.radians(degrees), detectors, keys["pitch_cm"], offset * keys["pitch_cm"]
    source = {"source_to_axis_cm": 50, "source_to_detector_cm": 80, "curved": kind == "curved"}
    beam = ParallelBeam(*rays) if kind == "parallel" else FanBeam(*rays, **source)
    return beam, (keys | {"offset_cm": rays[3], "detector": kind}, degrees, detectors)


def disc_image(beam, rays, radius_cm, **options):
    integrals = chords.line_integrals([chords.disc(0.3, 0, radius_cm, water=1)], *rays)["water"]
    return chords.region(fbp(GRID, beam, integrals, **options), 18, (0.3, 0), radius_cm - 1)


@pytest.mark.parametrize("kind", [*KINDS, "gridding"])
@pytest.mark.parametrize("offset", [24, -20.3])
@pytest.mark.parametrize("degrees", [FULL_TURN, 5 - np.arange(362.0), np.arange(240) * 137.508])
def test_a_disc_that_is_wider_than_the_overlap_is_one(kind, offset, degrees):
    beam, rays = scanner(kind.replace("gridding", "parallel"), degrees, offset)
    image = disc_image(beam, rays, 7.5, gridding=kind == "gridding")
    assert image.mean() == pytest.approx(1, abs=0.002)
    np.testing.assert_allclose(image, 1, atol=0.03)


@pytest.mark.parametrize("kind", KINDS)
def test_a_disc_that_just_passes_the_near_edge_of_a_slightly_offset_detector_is_one(kind):
    np.testing.assert_allclose(disc_image(*scanner(kind, FULL_TURN, 2.3), 5.7), 1, atol=0.01)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("arc", [230, 300, 340])
def test_a_short_scan_of_a_disc_inside_the_overlap_is_one(kind, arc):
    np.testing.assert_allclose(disc_image(*scanner(kind, np.arange(arc), 14), 3.3), 1, atol=0.01)


@pytest.mark.parametrize(
    "degrees", [np.arange(180), np.arange(4) * 45, np.r_[0:60, 120:180, 240:300], np.arange(200), [0]]
)
def test_parallel_views_without_opposites_are_weighted_as_on_a_centred_detector(degrees):
    offset, centred = (ray_weights(scanner("parallel", degrees, each)[0]) for each in (20, 0))
    np.testing.assert_array_equal(offset, centred)


@pytest.mark.parametrize("kind", KINDS)
def test_an_offset_leaves_the_solvers_their_filter(kind):
    centred, offset = (MatchedFbp(GRID, scanner(kind, FULL_TURN, each)[0], 0.7) for each in (0, 20))
    np.testing.assert_allclose(offset.ceilings, centred.ceilings)


@pytest.mark.parametrize("offset", [0, 2, 20])
def test_every_view_has_a_ceiling_though_three_share_a_direction(offset):
    ceilings = MatchedFbp(GRID, scanner("parallel", np.linspace(0, 360, 91), offset)[0], 0.7).ceilings
    np.testing.assert_allclose(ceilings, 0.7 / (np.radians(2) * GRID.width_cm))


@pytest.mark.parametrize("kind", KINDS)
def test_proposed_finds_the_densities(kind):
    channels, data = [], []
    for start, photons in enumerate((chords.tube(80, every_kev=5), chords.tube(140, cu_mm=1, every_kev=5))):
        beam, rays = scanner(kind, FULL_TURN + start, 24.3)
        channels.append(Channel(beam, Spectrum(chords.KEV, photons)))
        data.append(np.log(chords.transmission(chords.BODY, photons, *rays)))
    basis = solve(ForwardModel(GRID, channels, ["water", "bone"]), data, "proposed", iterations=20).basis
    np.testing.assert_allclose(chords.region_mean(basis, 18, (0, -3), 2), [1, 0], atol=0.02)
    np.testing.assert_allclose(chords.region_mean(basis, 18, (4, -1), 0.8), [0, 1.5], atol=0.08)
