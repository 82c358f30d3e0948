"""A fine part inside fixed surroundings, and grids off the axis."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import chords
from polyray import InputError
from polyray.geometry import ConeBeam, FanBeam, ImageGrid
from polyray.geometry._regions import ball_mask
from polyray.operators import Channel, ForwardModel
from polyray.operators._zoom import zoomed
from polyray.physics import Spectrum

DISTANCES = {"source_to_axis_cm": 30.0, "source_to_detector_cm": 48.0}
ANGLES = np.arange(12) * 30.0 + 7
FAN = FanBeam(np.radians(ANGLES), 40, 0.5, **DISTANCES)
CONE = ConeBeam(np.radians(ANGLES), 40, 0.5, rows=24, **DISTANCES)


def model_on(grid):
    spectrum = Spectrum(chords.KEV, chords.tube(80, every_kev=10))
    return ForwardModel(grid, [Channel(CONE if grid.slices else FAN, spectrum)], ["water"])


def blob(grid):
    """A Gaussian at (1, -0.5, 0.5), sampled at the true places of the pixels."""
    x, y = grid.centre_cm[0] + grid.centres_cm, grid.centre_cm[1] - grid.centres_cm[:, None]
    z = grid.heights_cm[:, None, None] if grid.slices else 0.5
    return np.exp(-((x - 1) ** 2 + (y + 0.5) ** 2 + (z - 0.5) ** 2) / 3)[None]


@pytest.mark.parametrize("slices", [None, 32])
def test_a_grid_off_the_axis_sees_the_same_object(slices):
    whole = ImageGrid(48, 12, slices and 48)
    part = ImageGrid(32, 8, slices, centre_cm=(1, -0.5, 0.5 if slices else 0))
    (expected,), (found,) = (model_on(each)(blob(each)) for each in (whole, part))
    assert np.abs(found - expected).max() < 0.005 * np.abs(expected).max()


@pytest.mark.parametrize(
    "wanted",
    [
        ImageGrid(16, 2, centre_cm=(1.3, -1)),
        ImageGrid(16, 2, 8, centre_cm=(1.3, -1, 0.7)),
        ImageGrid(48, 12, 6, 1.0),
    ],
)
def test_the_part_and_its_surroundings_add_up_to_the_whole(wanted):
    coarse = ImageGrid(32, 12, wanted.slices and 32)
    zoom = zoomed(model_on(wanted), coarse, blob(coarse))
    model, outside = pickle.loads(pickle.dumps(zoom.model)), zoom.model.surroundings
    assert zoom.inside(np.zeros(model.image_shape)).shape == (1, *wanted.shape)

    fine = blob(replace(model.grid, centre_cm=wanted.centre_cm[:2]))
    assert np.abs(outside.on(model.grid) - fine).max() < (0.04 if wanted.slices else 0.15)
    (expected,), (found,) = model_on(coarse)(blob(coarse)), model.with_channels(model.channels)(fine)
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.015 * np.abs(expected).max()
    assert np.array_equal(model.without_object()[0], model.predict(np.zeros(fine.shape, model.dtype))[0])

    step = 1e-4 * np.random.default_rng(0).normal(size=fine.shape)
    change = (model(fine + step)[0] - model(fine - step)[0]) / 2
    for derivative in (model.jvp(fine, step), model.jacobian(fine)(step)):
        assert np.allclose(derivative[0], change, atol=1e-9)


def test_regions_are_placed_from_the_axis():
    grid = ImageGrid(4, 4, 4, centre_cm=(10, -5, 3))
    assert np.argwhere(ball_mask(grid, (11.5, -3.5, 1.5), 0.4)).tolist() == [[0, 0, 3]]
    with pytest.raises(InputError, match="x runs from 8 to 12 cm and y from -7 to -3 cm, and z from 1 to 5"):
        ball_mask(grid, (0, 0, 0), 1)


@pytest.mark.parametrize("centre", [(1,), (1, 2, 3), (1, np.nan), "middle"])
def test_a_bad_centre_is_refused(centre):
    with pytest.raises(InputError, match="centre_cm"):
        ImageGrid(4, 4, centre_cm=centre)
