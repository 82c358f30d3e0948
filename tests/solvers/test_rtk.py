"""`mechlem` beside RTK's implementation, on data from RTK's projector."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import chords
from exact_scans import TUBES
from polyray.geometry import ImageGrid, ParallelBeam
from polyray.operators import Channel, ForwardModel
from polyray.operators._kernels.sweeps import spread_order
from polyray.phantoms import shepp_logan
from polyray.physics import Spectrum
from polyray.solvers import solve
from polyray_benchmark.machine import installed_version
from polyray_benchmark.rtk_solver import _PHOTONS, RtkProblem, RtkSettings

pytestmark = pytest.mark.skipif(not installed_version("itk-rtk"), reason="itk-rtk is not installed")


@pytest.mark.parametrize(("subsets", "passes", "tolerance"), [(1, 5, 0.02), (1, 40, 0.01), (4, 10, 0.01)])
def test_mechlem_takes_the_same_course(subsets, passes, tolerance):
    """After 5 passes both are still half-way to the truth, where the projectors differ most."""
    grid, rays = ImageGrid(48, 15), ParallelBeam((np.arange(96) + 0.3) * np.pi / 96, 96, 0.22)
    # The two projectors interpolate differently, and end differently at the border.
    truth = gaussian_filter(np.pad(shepp_logan(ImageGrid(38, 15)), [(0, 0), (5, 5), (5, 5)]), (0, 1.5, 1.5))
    # RTK's subsets are runs of views, and ours interleave.
    order = np.concatenate([np.arange(first, 96, subsets) for first in spread_order(subsets)])
    ours, theirs = (
        ForwardModel(grid, [Channel(beam, Spectrum(chords.KEV, tube)) for tube in TUBES], ["water", "bone"])
        for beam in (rays, replace(rays, angles_rad=rays.angles_rad[order]))
    )
    rtk = RtkProblem(theirs, truth)
    solver = rtk._solver(RtkSettings(subsets, restart_steps=1000), subsets * passes)
    solver.Update()
    expected = np.moveaxis(rtk._itk.array_from_image(solver.GetOutput()).mean(axis=1), 2, 0)

    data = np.log(np.moveaxis(rtk.counts[np.argsort(order)], 2, 0) / _PHOTONS)
    plain = {"strength": 0, "pixel_error": 0, "curvature": "surrogate", "start": 0 * truth}
    found = solve(
        ours, data, "mechlem", iterations=passes, subsets=subsets, air_counts=[_PHOTONS] * 2, **plain
    )
    apart = gaussian_filter(found.basis - expected, (0, 1, 1))[:, 5:-5, 5:-5]
    assert np.linalg.norm(apart) < tolerance * np.linalg.norm(truth)
