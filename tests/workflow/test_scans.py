import pytest

import polyray
from polyray._config.workflow import WorkflowConfig
from polyray._workflow.scans import scan_jobs


@pytest.fixture
def scan(tmp_path):
    return polyray.simulate(tmp_path, pixels=16, preset="photon-counting")


def test_methods_limits_and_sizes(scan):
    config = WorkflowConfig(
        methods={"short": {"solver": "nkm", "iterations": 2}},
        scans={"a": scan, "b": {"file": scan, "methods": ["short", "afire"], "iterations": 9}},
    )
    jobs = scan_jobs(config)
    assert {key: (job.scan.method.solver, job.scan.iterations) for key, job in jobs.items()} == {
        ("a", "raywise-tv"): ("raywise-tv", 50),
        ("b", "short"): ("nkm", 2),
        ("b", "afire"): ("afire", 9),
    }
    assert jobs["a", "raywise-tv"].size.rays == 4 * 48 * 48


def test_a_damaged_data_file_stops_the_workflow_before_any_job(scan):
    (scan.parent / "counter.npy").write_text("not an array")
    with pytest.raises(polyray.InputError, match=r"scans\.a: .*counter\.npy"):
        scan_jobs(WorkflowConfig(scans={"a": scan}))
