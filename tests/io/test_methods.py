"""A user's solver as `file.py:function`. tests/workflow runs one in the workflow."""

import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import polyray
from polyray import InputError
from polyray._config.method import solver_module
from polyray._config.workflow import WorkflowConfig
from polyray._workflow.sources import sources

SOLVERS = """
import numpy as np
from my_levels import LEVEL

def constant(model, data, factor=1):
    yield np.full(model.image_shape, LEVEL * factor)

def careless(model, data):
    yield model(np.zeros(3))

def start(problem):
    return np.full(problem.model.image_shape, LEVEL)

def inverse(channel, residual):
    return np.zeros(channel.grid.shape)

def denoiser(basis):
    return 2 * basis
"""


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return polyray.simulate(tmp_path_factory.mktemp("scan"), pixels=16)


@pytest.fixture(autouse=True)
def with_solvers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(SOLVERS)
    Path("my_levels.py").write_text("LEVEL = 0.125")


def test_it_gets_its_options_and_its_neighbours(scan):
    result = polyray.reconstruct(scan, method={"solver": "mine.py:constant", "options": {"factor": 2}})
    np.testing.assert_array_equal(result.basis, 0.25)
    assert sources(solver_module("mine.py:constant")) == ["mine.py", "my_levels.py"]


def test_our_error_inside_it_keeps_its_traceback(scan):
    with pytest.raises(RuntimeError, match="basis must have the shape") as caught:
        polyray.reconstruct(scan, method="mine.py:careless")
    assert isinstance(caught.value.__cause__, InputError)
    with pytest.raises(InputError, match=r"no function 'constnat'. Did you mean 'constant'"):
        polyray.reconstruct(scan, method="mine.py:constnat")


def test_a_misspelt_option_is_named(scan):
    with pytest.raises(InputError, match=r"constant has no option 'factr'. Did you mean 'factor'"):
        polyray.reconstruct(scan, method={"solver": "mine.py:constant", "options": {"factr": 2}})


def test_a_broken_file_does_not_stop_the_planning_of_other_jobs():
    Path("mine.py").write_text("def (")
    config = WorkflowConfig.model_validate({"methods": {"mine": "mine.py:constant"}})
    assert sources(solver_module(config.method("mine").solver)) == ["mine.py"]


@pytest.mark.parametrize(
    ("solver", "cause"), [("mien.py:constant", "Did you mean"), ("mine.py", "file.py:f")]
)
def test_a_slip_in_its_name_is_caught_in_the_config(solver, cause):
    with pytest.raises(ValueError, match=cause):
        WorkflowConfig.model_validate({"methods": {"mine": {"solver": solver}}})


@pytest.mark.parametrize("method", ["mine.py:constant", {"solver": "mine.py:constant"}])
def test_a_scans_description_cannot_name_code(scan, method):
    described = scan.with_name("with code.yaml")
    described.write_text(yaml.safe_dump(yaml.safe_load(scan.read_text()) | {"method": method}))
    with pytest.raises(InputError, match="cannot name code"):
        polyray.reconstruct(described)


def test_parts_come_from_files_and_are_tracked(scan):
    method = {"solver": "proposed", "iterations": 1, "inputs": ["my_levels.py"], "label": "Ours"}
    method |= {part: f"mine.py:{part}" for part in ("start", "inverse", "denoiser")}
    np.testing.assert_array_equal(polyray.reconstruct(scan, method=method).basis, 0.25)
    config = WorkflowConfig.model_validate({"methods": {"mine": method}}).method("mine")
    assert "mine.py" in sources(*config.code)
    assert config.files() == [Path("my_levels.py")]


@pytest.mark.parametrize("key", ["start", "inverse", "denoiser", "solver"])
@pytest.mark.parametrize("code", ["mine.py:start", b"mine.py:start"])
def test_a_scans_description_cannot_name_parts(scan, key, code):
    described = scan.with_name("with parts.yaml")
    method = {"solver": "proposed"} | {key: code}
    described.write_text(yaml.safe_dump(yaml.safe_load(scan.read_text()) | {"method": method}))
    with pytest.raises(InputError, match="cannot name code"):
        polyray.reconstruct(described)


def test_a_users_method_keeps_the_name_of_a_baseline():
    config = WorkflowConfig.model_validate({"methods": {"mechlem": {"solver": "mine.py:constant"}}})
    assert config.method("mechlem").solver == "mine.py:constant"


def test_only_a_users_solver_may_have_more_materials_than_channels():
    def config(*methods):
        experiment = {"phantom": "head", "spectra": ["low"], "methods": methods}
        keys = {"phantoms": {"head": {"source": "forbild", "pixels": 8}}, "experiments": {"one": experiment}}
        return WorkflowConfig.model_validate(keys | {"methods": {"mine": "mine.py:constant"}})

    assert config("mine").channel_count("one") == 1
    with pytest.raises(ValueError, match="at least as many channels"):
        config("mine", "raywise")


def test_only_a_users_solver_takes_a_scan_with_more_materials_than_channels(scan):
    described, keys = scan.with_name("three materials.yaml"), yaml.safe_load(scan.read_text())
    described.write_text(yaml.safe_dump(keys | {"materials": keys["materials"] | {"iodine": "iodine"}}))
    assert (
        len(
            polyray.reconstruct(
                described, method={"solver": "mine.py:constant", "options": {"factor": 0}}
            ).basis
        )
        == 3
    )
    with pytest.raises(InputError, match="at least as many channels"):
        polyray.reconstruct(described)
