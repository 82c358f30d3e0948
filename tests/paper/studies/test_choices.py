import csv

import numpy as np
import pandas as pd
import pytest

from polyray._common.errors import InputError
from polyray._common.settings import validated
from polyray._config.workflow import WorkflowConfig
from polyray._paper.claims.documents import write_claims
from polyray._paper.studies.choices import measure
from polyray._paper.studies.claims import read_trials
from polyray._paper.studies.outcome import run_point
from polyray._paper.studies.points import study_points
from polyray._paper.studies.summary import write_summary
from polyray.io._experiments.simulation import Simulation
from polyray.io._methods import run
from small_studies import DISC, plain

NOTHING = {
    key: []
    for key in (
        *("bowtie_mm", "perturbation_scales", "seeds"),
        *("nkm_orders", "nkm_relaxations", "ncpd_balances", "snr_readings"),
    )
}
NOISY = {"noise": {"snr_db_centred": 27.2}, "methods": ["proposed", "ncpd", "nkm"], "iterations": 6}


def configured(choices, pixels=12, spectra=None, **experiments):
    raw = {
        "spectra": spectra,
        "phantoms": {"disc": DISC | {"pixels": pixels}},
        "experiments": {name: {"phantom": "disc"} | keys for name, keys in experiments.items()},
        "studies": {"choices": choices},
    }
    return validated(WorkflowConfig, raw, folder=".", origin="config")


def points(*arguments, **keys):
    return study_points(configured(*arguments, **keys)).get("choices", {})


def test_a_choice_flips_a_verdict_and_the_files_say_which(tmp_path):
    noisy = NOISY | {"methods": "proposed"}
    (point,) = points(NOTHING | {"snr_readings": "plain", "seeds": [1]}, noisy=noisy).values()
    files = [tmp_path / "point.h5"]
    run_point(files[0], point.module, plain(point.settings))
    outputs = {name: tmp_path / f"choices.{name}" for name in ("table", "curves", "pdf", "png")}
    write_summary("choices", files, **outputs)
    table = pd.read_csv(outputs["table"], dtype=str)
    assert list(table) == ["claim", "choice", "value", "measured", "verdict"]
    accurate = table[table["claim"] == "noisy.accurate"].set_index("value")
    assert accurate["verdict"].to_dict() == {"0": "holds", "1": "holds", "centred": "holds", "plain": "fails"}
    assert "where we ask for 0.1" in accurate["measured"]["plain"]
    write_claims(tmp_path, {}, {}, trials=read_trials(files))
    with (tmp_path / "claims.csv").open(encoding="utf-8") as file:
        depends_on = {row["id"]: row["depends_on"] for row in csv.DictReader(file)}
    assert (depends_on["noisy.accurate"], depends_on["noiseless.converges"]) == ("snr_reading", "not studied")


@pytest.fixture(scope="module")
def outcome():
    few = {"bowtie_mm": [0], "perturbation_scales": [3], "seeds": [2], "nkm_relaxations": [1, 0.1]}
    noisy = NOISY | {"views": 72, "detectors": 72}
    choices = few | {"ncpd_balances": [10], "pixels": 12, "full_size": {}}
    (point,) = points(choices, pixels=24, noisy=noisy).values()
    return measure(plain(point.settings))


@pytest.mark.parametrize(
    ("choice", "value", "method", "keys"),
    [
        ("", "", "proposed", {}),
        ("bowtie_mm", "0", "nkm", {"ray_dependence": {"bowtie_mm": 0}}),
        ("perturbation_scale", "3", "ncpd", {"ray_dependence": {"detector_noise": 0.3, "view_noise": 0.06}}),
        ("seed", "2", "proposed", {"seed": 2}),
        ("snr_reading", "plain", "proposed", {"noise": {"snr_db": 27.2}}),
        ("ncpd_balance", "10", "ncpd", {"method_options": {"ncpd": {"balance": 10}}}),
        (
            "nkm_order_relaxation",
            "sequential 0.1",
            "nkm",
            {"method_options": {"nkm": {"view_order": "sequential", "relaxation": 0.1}}},
        ),
    ],
)
def test_a_trial_is_the_experiment_that_a_user_would_configure(outcome, choice, value, method, keys):
    config = configured(None, noisy=NOISY | keys)
    scan, phantom = Simulation.of(config, "noisy").scan()
    expected = run(scan, config.method(method, "noisy"), 6, truth=phantom.basis).metrics["re_f"]
    curves = pd.DataFrame(outcome.curves).query("choice == @choice and value == @value and method == @method")
    np.testing.assert_allclose(curves["re_f"], expected, rtol=1e-9)


def test_runs_are_shared_and_each_row_names_its_smaller_size(outcome):
    # Five sets of data for three methods, three more settings of NKM and one more of NCPD.
    assert sum(row["iteration"] == 0 for row in outcome.curves) == 5 * 3 + 3 + 1
    assert all(
        row["measured"].startswith("At 12², smaller than the experiment's 24²") for row in outcome.rows
    )
    assert all("nkm" in row["claim"] for row in outcome.rows if row["choice"].startswith("nkm"))


def test_each_choice_has_the_configured_value_at_its_own_size():
    planned = points({}, pixels=128, noisy=NOISY | {"ray_dependence": {"bowtie_mm": 7}})
    trials = [
        {"point": name, "claim": claim} | trial
        for name, point in planned.items()
        for trial in point.settings["trials"]
        for claim in trial["claims"]
    ]
    groups = pd.DataFrame(trials).groupby(["claim", "choice"])
    assert (groups["point"].nunique() == 1).all()
    assert (groups["configured"].sum() == 1).all()
    bowties = groups.get_group(("noisy.settles", "bowtie_mm"))
    assert (list(bowties["value"]), set(bowties["point"])) == (["0", "2", "5", "7", "10"], {"noisy_128"})
    assert [name for name, _ in planned["noisy_128"].settings["methods"]] == ["proposed"]


def test_what_cannot_be_varied_is_left_out(tmp_path):
    assert points({}, mine={}) == points(NOTHING, noisy=NOISY) == {}
    (tmp_path / "bowtie.csv").write_text("axis_cm,Al_mm\n-8,5\n0,0\n8,5\n")
    assert points({}, spectra={"low": {"kvp": 80, "bowtie": str(tmp_path / "bowtie.csv")}}, noisy=NOISY) == {}
    (point,) = points({}, noisy={"ray_dependence": False, "noise": {"photons": 1e5}}).values()
    assert {trial["choice"] for trial in point.settings["trials"]} == {"bowtie_mm", "seed"}


@pytest.mark.parametrize(
    "choices", [{"seeds": [1, 1]}, {"ncpd_balances": [0]}, {"nkm_orders": "random"}, {"full_size": {"x": []}}]
)
def test_bad_values_are_named(choices):
    with pytest.raises(InputError, match=f"studies.choices.{next(iter(choices))}"):
        configured(choices)
