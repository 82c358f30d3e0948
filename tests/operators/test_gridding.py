import numpy as np
import pytest

import chords
from polyray import InputError
from polyray.geometry import FanBeam, ImageGrid, ParallelBeam
from polyray.operators import fbp
from polyray_benchmark.timing import threads

ANGLES_DEG = np.arange(200) * 0.9 + np.random.default_rng(0).uniform(-0.4, 0.4, 200)


def exact(offset_cm=0.0):
    described = chords.PARALLEL | {"offset_cm": offset_cm}
    integrals = chords.line_integrals(chords.BODY, described, ANGLES_DEG, 180)
    return ParallelBeam(np.radians(ANGLES_DEG), 180, 0.15, offset_cm), np.array(list(integrals.values()))


@pytest.mark.parametrize(("pixels", "offset_cm"), [(64, 0.0), (65, 0.4), (90, -0.07)])
def test_it_gives_the_densities_of_exact_chords_and_the_plain_fbps_image(pixels, offset_cm):
    grid, (rays, sinograms) = ImageGrid(pixels, 18), exact(offset_cm)
    images, plain = fbp(grid, rays, sinograms, gridding=True), fbp(grid, rays, sinograms)
    np.testing.assert_allclose(chords.region_mean(images, 18, (0, -3), 2), [1, 0], atol=0.005)
    np.testing.assert_allclose(chords.region_mean(images, 18, (-3, 2), 0.6), [0, 1.5], atol=0.01)
    # The plain one has the aliases of its linear interpolation too.
    assert np.linalg.norm(images - plain) < 0.03 * np.linalg.norm(plain)


def test_neither_the_scale_nor_the_threads_matter():
    grid, (rays, sinograms) = ImageGrid(48, 18), exact()
    images = fbp(grid, rays, sinograms, gridding=True)
    np.testing.assert_allclose(fbp(grid, rays, 1e-60 * sinograms, gridding=True) * 1e60, images, atol=1e-5)
    assert not fbp(grid, rays, 0 * sinograms, gridding=True).any()
    with threads(1):
        np.testing.assert_array_equal(fbp(grid, rays, sinograms, gridding=True), images)


def test_a_fan_is_refused():
    fan = FanBeam([0, 1], 8, 1, source_to_axis_cm=50, source_to_detector_cm=80)
    with pytest.raises(InputError, match="gridding needs a ParallelBeam"):
        fbp(ImageGrid(8, 8), fan, np.zeros(fan.shape), gridding=True)
