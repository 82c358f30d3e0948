"""Both of our FBPs at arbitrary angles, beside a plain gridding FBP on FINUFFT."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from polyray._common import Floats
from polyray._config import WorkflowConfig
from polyray.geometry import ImageGrid, ParallelBeam
from polyray.geometry._internal import ray_weights
from polyray.operators import Projector
from polyray.operators._internal import Fbp, _ramp, thread_count
from polyray_benchmark.problems import simulated, with_arbitrary_angles
from polyray_benchmark.tables import Tables
from polyray_benchmark.timing import best_seconds


def measure(config: WorkflowConfig) -> Tables:
    rows = []
    for name in ("noiseless", "noisy", "aggregation"):
        if name not in config.experiments:
            continue
        problem = with_arbitrary_angles(simulated(config, name))
        grid, rays = problem.model.grid, problem.model.channels[0].geometry
        if not isinstance(rays, ParallelBeam):
            continue
        sinograms, exact = Projector(grid, rays)(problem.truth), Fbp(grid, rays)
        expected = exact(sinograms)
        methods: dict[str, Callable[[Floats], Floats]] = {
            "fbp": exact,
            "gridding": Fbp(grid, rays, rough=True),
            "finufft": FinufftFbp(grid, rays, len(sinograms)),
        }
        for method, fbp in methods.items():
            measured = {
                "seconds": best_seconds(partial(fbp, sinograms), 2 * config.benchmark.kernel_seconds),
                "difference": np.linalg.norm(fbp(sinograms) - expected) / np.linalg.norm(expected),
            }
            rows.append({"experiment": name, "method": method, **problem.size, **measured})
    return {"gridding": rows}


class FinufftFbp:
    """One FFT per view, the ramp, and one non-uniform FFT on FINUFFT's own threads, in single precision."""

    def __init__(self, grid: ImageGrid, rays: ParallelBeam, count: int) -> None:
        import finufft

        self._length = 2 * fft.next_fast_len(rays.detectors, real=True)
        per_detector = fft.rfftfreq(self._length)
        per_pixel = 2 * np.pi * per_detector * grid.pixel_cm / rays.pitch_cm
        down, right = (
            np.outer(each, per_pixel) for each in (-np.sin(rays.angles_rad), np.cos(rays.angles_rad))
        )
        self._plan = finufft.Plan(1, grid.shape, count, 1e-3, 1, "complex64", nthreads=thread_count())
        self._plan.setpts(down.astype(np.float32).ravel(), right.astype(np.float32).ravel())
        # The squared sinc is the blur of our linear interpolation, so that the images can be compared.
        response = _ramp(rays, rays.detectors, self._length) * np.sinc(per_detector) ** 2
        response[1:-1] *= 2
        origin = (down + right) * 0.5 * (grid.pixels % 2 == 0)
        phases = np.exp(1j * (origin - 2 * np.pi * per_detector * rays.positions_cm[0] / rays.pitch_cm))
        self._factors = (ray_weights(rays)[:, :1] * response * phases / self._length).astype(np.complex64)

    def __call__(self, sinograms: Floats) -> Floats:
        spectra = fft.rfft(sinograms.astype(np.float32), self._length, workers=thread_count())
        spectra *= self._factors
        return self._plan.execute(spectra.reshape(len(spectra), -1)).real
