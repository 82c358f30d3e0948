import numpy as np
import pytest

from polyray._common.errors import InputError
from polyray.io._formats.runs import read_metrics, read_run
from synthetic_results import phantom, run, write_experiment

HEADER = "iteration,seconds,re_f,re_g,delta_f,delta_g\n"


def test_a_run_comes_back_exactly(tmp_path):
    written = run("mine", phantom(), rate=0.37, iterations=5, status="diverged")
    write_experiment(tmp_path, phantom(), [written])
    read = read_run(tmp_path / "mine")
    assert (read.method, read.iterations, read.diverged) == ("mine", 5, True)
    np.testing.assert_equal(read.metrics, written.metrics)


@pytest.mark.parametrize("text", ["", HEADER, "a,b\n1,2\n", HEADER + "0,x,,,,\n", HEADER + "3,0,1,1,,\n"])
def test_a_damaged_file_is_named(tmp_path, text):
    (tmp_path / "metrics.csv").write_text(text)
    with pytest.raises(InputError, match=r"metrics\.csv"):
        read_metrics(tmp_path / "metrics.csv")
