"""Two interleaved voltages on exact chords of objects that are longer than the scan."""

from dataclasses import replace

import numpy as np
import pytest

import chords
import cone_oracles
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._crop import Crop
from polyray.operators import Channel, ForwardModel
from polyray.physics import Spectrum
from polyray.solvers import solve

GRID = ImageGrid(32, 10, slices=45)
# The panel covers 5 cm of the axis.
PANEL = {"detectors": 48, "pitch_cm": 0.4, "rows": 20, "source_to_axis_cm": 20, "source_to_detector_cm": 32}
TUBES = chords.tube(80, every_kev=10), chords.tube(140, cu_mm=1.0, every_kev=10)
RODS = chords.disc(0, 0, 4.4, water=1.0), chords.disc(-1.5, 1, 1.6, water=-1.0, bone=1.5)
VIEWS = 40
# A pitch of 0.69. Five slices are a whole number of views, so rays meet the edges of all the discs alike.
FEED_CM = 5 * GRID.pixel_cm * VIEWS / 18


def helix(start):
    turns = (np.arange(4 * VIEWS) + start) / VIEWS
    return ConeBeam(2 * np.pi * turns, **PANEL, heights_cm=FEED_CM * (turns - 2))


def stack(start):
    angles = 2 * np.pi * (np.arange(3 * VIEWS) + start) / VIEWS
    return ConeBeam(angles, **PANEL, heights_cm=np.repeat([-3.5, 0, 3.5], VIEWS))


def solved(make, shapes, method="raywise-tv", **options):
    """The images in the covered slices, and those slices' heights."""
    pairs = list(zip((make(0), make(0.5)), TUBES, strict=True))
    data = [np.log(chords.transmission(shapes, tube, *cone_oracles.keys_of(beam))) for beam, tube in pairs]
    channels = [Channel(beam, Spectrum(chords.KEV[tube > 0], tube[tube > 0])) for beam, tube in pairs]
    solution = solve(
        ForwardModel(GRID, channels, ["water", "bone"]), data, method, **{"iterations": 12} | options
    )
    covered = np.logical_and(*(beam.covered_slices(GRID) for beam, _ in pairs))
    return solution.basis[:, covered], GRID.heights_cm[covered]


@pytest.mark.parametrize("make", [helix, stack])
def test_densities_are_right_in_every_covered_slice(make):
    basis, covered = solved(make, RODS)
    assert len(covered) >= 33
    for centre, density in (((2, -1.5), (1, 0)), ((-1.5, 1), (0, 1.5))):
        errors = chords.region_mean(basis, 10, centre, 0.9).T - density
        assert np.abs(errors).max() < 0.02
        assert np.abs(np.diff(errors, axis=0)).max() < 0.005


def test_algorithm_1_does_on_a_helix_what_it_does_on_a_circle():
    def circle(start):
        return replace(helix(start).take(Crop(slice(VIEWS))), heights_cm=0)

    found, wanted = (
        solved(make, RODS, "proposed", iterations=4, hann_cutoff=0.5)[0] for make in (helix, circle)
    )
    assert np.abs(chords.region_mean(found - wanted[:, :1], 10, (-1.5, 1), 0.9)).max() < 0.002


def test_thin_discs_far_from_the_middle_are_as_good_as_there():
    heights = GRID.heights_cm[7:38:5]
    discs = [chords.Shape((0, 0, z), (3.5, 3.5, 0.4), {"water": -1.0, "bone": 1.5}) for z in heights]
    basis, covered = solved(helix, [RODS[0], *discs])
    bone = chords.region_mean(basis[1], 10, (0, 0), 1.5)
    at = np.searchsorted(covered, heights)
    # The disc, its flanks and the gap on either side.
    profiles = bone[at[:, None] + np.arange(-2, 3)]
    np.testing.assert_allclose(profiles[:, 1:4], np.tile(profiles[3, 1:4], (7, 1)), atol=0.03)
    assert profiles[:, 2].min() > 1.4 and profiles[:, [0, 4]].max() < 0.1


def test_many_turns_do_not_make_up_for_too_few_views_in_each():
    turns = np.arange(150) / 4.37
    beam = ConeBeam(2 * np.pi * turns, **PANEL, heights_cm=4 * (turns - turns.mean()))
    model = ForwardModel(replace(GRID, slices=420), [Channel(beam, Spectrum([60], [1]))], ["water"])
    data = np.log(chords.transmission(RODS, TUBES[0], *cone_oracles.keys_of(beam)))
    assert any("the views cover" in each for each in solve(model, [data], "raywise", iterations=1).warnings)
