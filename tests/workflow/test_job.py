import errno
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from polyray._common.errors import InputError
from polyray._workflow.job import job


@pytest.fixture
def snakemake(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.delitem(sys.modules, "polyray.operators._kernels.threads", raising=False)
    return SimpleNamespace(rule="rule", wildcards=["a", "b"], threads=3, log=[tmp_path / "logs/job.log"])


def test_output_reaches_the_console_and_the_log(snakemake, capsys):
    with job(snakemake):
        print("one", "line")
        print("another", file=sys.stderr)
        assert os.environ["NUMBA_NUM_THREADS"] == "3"
    assert capsys.readouterr() == ("[rule a b] one line\n", "[rule a b] another\n")
    assert snakemake.log[0].read_text() == "one line\nanother\n"


@pytest.mark.parametrize(
    ("error", "shown", "has_traceback"),
    [
        (InputError("the spectrum is empty"), "Error: the spectrum is empty", False),
        (OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), "no room on the disk", False),
        (KeyboardInterrupt(), "Interrupted", False),
        (ZeroDivisionError("a bug"), "ZeroDivisionError: a bug", True),
    ],
)
def test_only_bugs_get_a_traceback(snakemake, capsys, error, shown, has_traceback):
    with pytest.raises(SystemExit) as stop, job(snakemake):
        raise error
    assert stop.value.code
    for text in (capsys.readouterr().err, snakemake.log[0].read_text()):
        assert shown in text
        assert ("Traceback" in text) == has_traceback


def test_jobs_that_run_no_kernel_do_not_load_numba():
    jobs = "make_source, make_phantom, make_channels, make_attenuation, save_paper_figures, write_claims"
    code = f"import sys; from polyray._snakemake import {jobs}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
