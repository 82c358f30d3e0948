"""What the workflow does if Snakemake's internals have changed, and that they have not."""

import logging
from pathlib import Path
from types import SimpleNamespace

import pytest

from polyray._workflow.invocation import Invocation, stop_polling
from workflow_project import Project


def test_without_any_internals_the_flags_still_count_and_the_run_is_local():
    invocation, main = Invocation(object()), Path("config.yaml")
    with pytest.warns(UserWarning, match="this Snakemake has no workflow"):
        assert invocation.config_layers(main, {"results": "out"}) == ([main], {"results": "out"})
        assert (invocation.targets, invocation.on_cluster, invocation.uses_conda) == (set(), False, False)
        invocation.limit("timed_jobs", 1)
        invocation.default_to_all_cores()
        invocation.shorten_messages()
        invocation.start(logging.getLogger(__name__))


@pytest.mark.parametrize(("max_jobs", "is_kept"), [(100, False), (5, True)])
def test_only_the_default_rate_limit_is_removed(max_jobs, is_kept):
    scheduler = SimpleNamespace(job_rate_limiter=SimpleNamespace(max_jobs=max_jobs, timespan=1))
    stop_polling(scheduler)
    assert (scheduler.job_rate_limiter is not None) == is_kept


def test_the_installed_snakemake_needs_no_fallback(tmp_path):
    project = Project(tmp_path)
    with (tmp_path / "Snakefile").open("a") as file:
        file.write(
            "import warnings\nwarnings.filterwarnings('error', 'this Snakemake')\n"
            "INVOCATION.config_layers(Path(), {}), INVOCATION.limit('a', 1), INVOCATION.shorten_messages()\n"
            "def seen(wildcards):\n    return str([INVOCATION.targets, INVOCATION.uses_conda])\n"
            "rule probe:\n    params: seen\n    shell: 'echo {params:q} > seen'\n"
        )
    project.snakemake("probe")
    assert (tmp_path / "seen").read_text().strip() == "[{'probe'}, False]"
