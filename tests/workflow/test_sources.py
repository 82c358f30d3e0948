import subprocess
import sys
from pathlib import Path

import pytest

from polyray._config.method import SOLVERS, solver_module
from polyray._workflow.sources import PACKAGE, sources

STAGES = [
    f"polyray._workflow.{name}"
    for name in ("tube", "phantom", "channels", "attenuation", "simulate", "reconstruct")
]


def within_package(paths):
    return {Path(path).resolve().relative_to(PACKAGE).as_posix() for path in paths}


def test_every_module_that_python_loads_is_found():
    code = (
        f"import sys, {', '.join(STAGES)}\n"
        "print(*(m.__file__ for n, m in sys.modules.items() if n.startswith('polyray.')), sep='\\n')"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    # The package's own __init__ brings two modules along that compute nothing.
    unused = ("__init__.py", "_internal.py", "_reconstruction/api.py", "_released.py")
    modules = {path for path in within_package(loaded.splitlines()) if not path.endswith(unused)}
    assert len(modules) > 20
    assert modules <= within_package(sources(*STAGES))


def test_imports_inside_functions_count():
    assert "physics/_substances.py" in within_package(sources("polyray._config.physics"))


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_reconstruction_depends_on_plots_scans_or_other_sections(solver):
    found = within_package(sources(*STAGES, solver_module(solver)))
    unrelated = ("_paper/", "_report/", "io/_scans/", "_reconstruction/", "_config/workflow.py", "_cli/")
    assert not [path for path in found if path.startswith(unrelated)]
    assert ("solvers/_nkm.py" in found) == (solver == "nkm")


def test_a_scans_job_depends_on_all_the_code_that_makes_its_files(tmp_path):
    """Drawing code is left out of its inputs, so it must not run any."""
    code = """
import sys, polyray
from made_up_results import small_scan
from pathlib import Path
from polyray._snakemake import describe, reconstruct_scan, write_result
keys = small_scan(regions={"a": {"centre_cm": [0, 0], "radius_cm": 3}}, iterations=2)
write_result(Path("out"), reconstruct_scan(describe(keys)), [], preview=False)
assert not [name for name in sys.modules if name.startswith(("polyray._report", "polyray._paper"))]
"""
    tests = str(Path(__file__).parents[1])
    subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path.append({tests!r}){code}"], cwd=tmp_path, check=True
    )
