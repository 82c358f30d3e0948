import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from oracles import simulated, solve
from polyray.operators._kernels.threads import in_pieces, set_threads


@pytest.fixture(autouse=True)
def default_threads():
    yield
    set_threads(None)


@pytest.mark.parametrize("method", ["proposed", "ncpd", "raywise", "raywise-tv"])
def test_results_do_not_depend_on_the_thread_count(method):
    case = simulated(views=200, noise={"snr_db": 50})
    results = []
    for threads in (1, 3):
        set_threads(threads)
        results.append(solve(case, method, 7).basis)
    np.testing.assert_array_equal(*results)


def test_every_piece_is_done_once_and_errors_reach_the_caller():
    set_threads(4)
    done = []
    in_pieces(lambda start, stop: done.extend(range(start, stop)), 103, 10)
    assert sorted(done) == list(range(103))
    with pytest.raises(ZeroDivisionError):
        in_pieces(lambda start, stop: 1 / (start - 50), 103, 10)


def test_kernels_run_without_wide_vectors_or_fused_arithmetic(tmp_path):
    script = "from oracles import *; print(solve(standard_case(), 'raywise').metrics['re_f'][-1])"
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    environment = os.environ | plain | {"PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True)
    assert float(output.stdout) < 1e-12


def test_a_piece_may_hand_out_pieces_of_its_own():
    done, both_inside = [], threading.Barrier(2, timeout=30)

    def outer(first, _):
        both_inside.wait()
        in_pieces(lambda second, _: done.append((first, second)), 2, 1)

    set_threads(2)
    try:
        in_pieces(outer, 2, 1)
    finally:
        set_threads(None)
    assert sorted(done) == [(0, 0), (0, 1), (1, 0), (1, 1)]


def test_helpers_share_the_callers_errstate():
    both, seen = threading.Barrier(2, timeout=30), []

    def work(*_):
        both.wait()
        seen.append(np.geterr()["over"])

    set_threads(2)
    try:
        with np.errstate(over="ignore"):
            in_pieces(work, 2, 1)
    finally:
        set_threads(None)
    assert seen == ["ignore"] * 2
