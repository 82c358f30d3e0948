import sys

import numpy as np
import pytest

from polyray._common.errors import InputError
from polyray._config.layers import layered_config
from polyray._config.method import SOLVERS
from polyray._config.studies import STUDIES
from polyray._config.workflow import WorkflowConfig
from polyray._paper.studies.points import study_points
from polyray.io._experiments.simulation import Simulation
from polyray.solvers._internal import BASELINES
from small_studies import DISC, plain, planned
from workflow_project import ROOT, Project

SHIPPED = ROOT / "config/config.yaml"
ALL = {name: {} for name in STUDIES}


def settings_by_point(studies):
    return {(study, name): plain(each.settings) for study in studies for name, each in studies[study].items()}


def test_only_the_shipped_config_runs_studies():
    shipped = study_points(layered_config([SHIPPED]))
    assert tuple(shipped) == STUDIES
    assert {method.solver for method in shipped["inverse_crime"]["strip_4"].methods} == {*SOLVERS} - {
        *BASELINES
    }
    assert all(each.memory_mb < 2000 for points in shipped.values() for each in points.values())
    assert study_points(layered_config([SHIPPED, ROOT / "config/quick.yaml"])) == {}
    assert study_points(WorkflowConfig()) == planned() == {}


@pytest.mark.parametrize(
    ("config", "change", "expected"),
    [
        ({}, {"wrong_spectra": {"kvp_errors": [3, 1, 0]}}, {"kvp_3"}),
        ({}, {"wrong_spectra": {"ensembles": {"a": {"kvp_sd": 1}}}}, {"ensemble_a"}),
        ({}, {"sampling": {"offsets": [0.5, 0.3]}}, {"offset_0.3"}),
        ({}, {"options": {"cg_steps": 7, "constants": [2, 2.0000001]}}, {"cg_7", "constant_2.0000001"}),
        ({"methods": {"nkm": {"relaxation": 0.5}}}, {}, {"own_model", "strip_1", "strip_4"}),
        ({"spectra": {"low": {"kvp": 70}}, "phantoms": {"mine": {"source": "forbild"}}}, {}, set()),
    ],
)
def test_an_edit_changes_only_its_own_points(config, change, expected):
    before, after = settings_by_point(planned(**ALL)), settings_by_point(planned(config, **ALL | change))
    assert {key[1] for key, settings in after.items() if before.get(key) != settings} == expected


def test_without_astra_the_other_studies_still_run(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "astra", None)
    assert list(planned(inverse_crime={}, theory={})) == ["theory"]
    assert "inverse_crime is left out" in capsys.readouterr().err


def test_sampling_gives_the_rays_that_it_reports():
    point = planned(sampling={"views_per_pixel": 1.5, "offsets": 0.25})["sampling"]["offset_0.25"]
    rays = Simulation(**plain(point.settings["cases"][0]["scan"])).acquisition
    high, low = (rays.rays(name, 12, 10) for name in ("high", "low"))
    assert high["detectors"] == 36
    np.testing.assert_allclose(high["angles_deg"], np.arange(18) * 10)
    np.testing.assert_allclose(low["angles_deg"], np.arange(18) * 10 + 2.5)


@pytest.mark.parametrize(
    ("studies", "message"),
    [
        ({"wrong-spectra": {}}, "unknown key 'wrong-spectra'.*wrong_spectra"),
        ({"sampling": {"methods": ["raywse"]}}, "studies.sampling: there is no method 'raywse'.*raywise"),
        ({"wrong_spectra": {"method": "none"}}, "there is no method 'none'"),
        ({"sampling": {"offsets": [0.5, 0.5]}}, "offsets: 0.5 is listed twice"),
        ({"wrong_spectra": {"kvp_errors": [-75]}}, "-75 kV takes spectrum 'low' out of its range"),
        ({"wrong_spectra": {"ensembles": {"a": {"kvp_sd": 20}}}}, "takes spectrum 'low' out of its range"),
        ({"wrong_spectra": {"ensembles": {"a": {}}}}, "ensembles.a: give at least one"),
        ({"wrong_spectra": {}, "spectra": {"a": {"file": __file__}, "b": {"kvp": 80}}}, "no voltage"),
        ({"theory": {"pixels": 128}}, "studies.theory.pixels"),
        ({"spectra": {"one": {"kvp": 80}}}, "2 materials.*gives 1"),
        ({"phantom": DISC | {"materials": ["water", "bone", "xyzzy"]}}, "3 materials"),
        ({"theory": {}, "phantom": {"source": __file__}}, "studies.phantom: .* is not a DICOM"),
    ],
)
def test_bad_settings_are_named_before_any_job(studies, message):
    with pytest.raises(InputError, match=message):
        planned(**studies)


def test_the_paper_needs_the_theory_and_no_sweep(tmp_path):
    jobs = Project(tmp_path / "project").planned("paper")
    assert [file for rule, file in jobs if rule == "study_point"] == ["studies/points/theory/cases.h5"]
    assert ("theory_claims", "studies/theory_claims.csv") in jobs


def test_the_claims_wait_for_the_choices_unless_the_target_is_the_paper(tmp_path):
    jobs = Project(tmp_path / "project").planned("results/claims.md")
    assert ("study_point", "studies/points/choices/noiseless_128.h5") in jobs
