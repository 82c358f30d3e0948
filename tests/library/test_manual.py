"""Runs the manual's examples of the library."""

import re
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

import polyray
from workflow_project import ROOT

TUTORIAL, OWN_SOLVER, REFERENCE = (
    (ROOT / "docs" / page).read_text(encoding="utf-8")
    for page in ("tutorials/library.md", "how-to/own-solver.md", "reference/api.md")
)
EXAMPLES = "\n".join(re.findall(r"```python\n(.*?)```", TUTORIAL + OWN_SOLVER, re.DOTALL))

# Python's audit hook sees every file that is opened, wherever it is.
WATCHED = """
import os, sys
import numba
sys.modules.pop("yaml", None)  # Numba loads it for its own config.
WRITES = os.O_WRONLY | os.O_RDWR
sys.dont_write_bytecode, written = True, []
sys.addaudithook(lambda event, a: event == "open" and a[2] & WRITES and written.append(a[0]))
{examples}
solve(model, [each + np.random.default_rng(0).normal(0, 0.01, each.shape) for each in g], "raywise-tv")
assert not {{"h5py", "yaml", "matplotlib", "snakemake"}} & set(sys.modules)
caches = ("__pycache__", os.environ.get("NUMBA_CACHE_DIR") or "__pycache__", os.devnull)
assert not [path for path in written if isinstance(path, str) and not any(each in path for each in caches)]
np.savez("found", truth=truth, images=images, water=water, basis=solution.basis,
         **{{name: metrics["re_f"] for name, metrics in race.items()}})
"""


def test_the_examples_work_without_loading_a_file_format_or_writing_a_file(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", WATCHED.format(examples=EXAMPLES)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = np.load(tmp_path / "found.npz")
    truth = found["truth"]
    assert np.linalg.norm(found["images"] - truth) < 0.25 * np.linalg.norm(truth)
    np.testing.assert_allclose(found["water"], truth[0], atol=1e-3)
    np.testing.assert_allclose(found["basis"], truth, atol=1e-10)
    assert found["raywise"][-1] < found["Algorithm 1"][-1] < found["mine"][-1] < 0.7


@pytest.mark.parametrize("package", polyray._PACKAGES)
def test_every_public_name_is_documented(package):
    for name in import_module(f"polyray.{package}").__all__:
        assert re.search(rf"`({package}\.)?{name}[(`]", REFERENCE), name
        assert getattr(getattr(polyray, package), name).__doc__
