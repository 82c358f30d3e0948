import tracemalloc

import pytest

from oracles import solve, standard_case
from polyray._config.method import SOLVERS, parse_method
from polyray.solvers._memory import BASE_BYTES, solving_bytes


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_estimate_for_a_slice_bounds_what_a_solver_allocates(solver):
    case = model, scan, _ = standard_case()
    solve(case, solver, 1)  # Loads the kernels.
    tracemalloc.start()
    solve(case, solver, 10)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    sizes = {"rays": sum(g.size for g in scan.data), "voxels": model.grid.pixels**2, "materials": 2}
    estimate = solving_bytes(parse_method(solver), **sizes, piece=None) - BASE_BYTES
    assert peak < estimate < 5 * peak
