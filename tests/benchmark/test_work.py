import numpy as np
import pytest

from polyray.geometry import FanBeam, ImageGrid, ParallelBeam
from polyray.operators._projector import make_backend
from polyray_benchmark.peaks import multiply_add, read
from polyray_benchmark.work import Work, projection, spans

GRID = ImageGrid(20, 5.0)
ANGLES = np.random.default_rng(0).uniform(0, 2 * np.pi, 30)


@pytest.mark.parametrize(
    "geometry",
    [
        ParallelBeam(ANGLES, 40, 0.2),
        FanBeam(ANGLES, 40, 0.45, source_to_axis_cm=10, source_to_detector_cm=20),
    ],
)
def test_spans_are_the_sides_of_each_chord(geometry):
    chords = make_backend(GRID, geometry, "astra")(np.ones((1, 20, 20)))[0] / GRID.pixel_cm
    along, across = spans(GRID, geometry)
    np.testing.assert_allclose(np.hypot(along, across), chords, atol=2e-3)
    assert (along >= across).all()


def test_projection_reads_32_bytes_for_each_column_crossed():
    diagonal = ParallelBeam(np.array([np.pi / 4, 0.0]), 1, 0.1)
    assert projection(GRID, diagonal, materials=2).bytes == pytest.approx(32 * 20)
    assert projection(GRID, diagonal, materials=3, is_adjoint=True).bytes == pytest.approx(2 * 64 * 20)


@pytest.mark.parametrize(
    ("work", "expected"),
    [
        (Work(900, 100, 10, 500), ("arithmetic", 9)),
        (Work(100, 200, 10, 500), ("L1", 4)),
        (Work(100, 100, 60, 500), ("L2", 6)),
        (Work(100, 100, 60, 5000), ("memory", 30)),
    ],
)
def test_the_slowest_limit_binds(work, expected):
    rates = {"arithmetic": 100, "L1": 50, "L2": 10, "memory": 2}
    assert work.bound(rates, {"L1": 100, "L2": 1000}) == expected


def test_the_peak_kernels_do_all_the_work_they_are_credited_with():
    assert multiply_add(1.0, 10) == multiply_add(1.0, 0) + 10 * 64
    assert read(np.arange(256.0), 3) == 3 * np.arange(256).sum()
