import h5py
import numpy as np
import pandas as pd
import pytest

from polyray._config.experiment import SpectrumErrorsConfig
from polyray._config.studies import EnsembleConfig
from polyray._paper.studies import figures
from polyray._paper.studies.maps import write_maps
from polyray._paper.studies.outcome import read_point
from polyray._paper.studies.wrong_spectra import Moments, drawn_errors
from polyray.geometry import ImageGrid
from polyray.io._experiments.simulation import Simulation
from small_studies import measured, plain, planned

NO_ERRORS = {"kvp_errors": [], "filter_errors_mm": [], "bowtie_errors": []}


def studied(folder, study, settings):
    """The study's table, its figure and its point files."""
    files = measured(folder, **{study: settings})
    outcomes = [read_point(path) for path in files]
    rows = pd.DataFrame([row for each in outcomes for row in each.rows])
    return (
        rows,
        getattr(figures, study)(rows, pd.DataFrame([row for each in outcomes for row in each.curves])),
        files,
    )


def test_only_afire_suffers_from_a_bowtie(tmp_path):
    rows, figure, _ = studied(tmp_path, "ray_dependence", {"bowtie_mm": [20, 0], "iterations": 60})
    errors = rows.set_index(["method", "bowtie_mm"])["re_f"]
    assert errors["afire", 20] > 0.01 and errors.drop(("afire", 20)).max() < 1e-6
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), errors["afire"].sort_index())


def test_divergence_is_shown_as_divergence(tmp_path):
    settings = {"views_per_pixel": [0.25, 3], "detectors_per_pixel": 3, "offsets": [], "methods": "proposed"}
    rows, figure, _ = studied(tmp_path, "sampling", settings)
    assert list(rows["status"]) == ["diverged", "limit"]
    assert list(rows["iterations_to_1e-6"].isna()) == [True, False]
    assert [text.get_text() for text in figure.axes[0].texts].count("diverged") == 1


def test_each_option_reaches_the_solver(tmp_path):
    rows, _, _ = studied(
        tmp_path, "options", {"constants": 1, "art_sweeps": 1, "cg_steps": 9, "iterations": 8}
    )
    assert list(rows["option"]) == ["constant", "constant", "art", "cg"]
    assert rows["re_f"].round(8).is_unique and rows["re_f"].max() < 0.05


def test_strip_data_are_close_to_the_model_but_not_its_own(tmp_path):
    rows, _, _ = studied(tmp_path, "inverse_crime", {"refinements": [1, 3], "methods": "proposed"})
    own, strip, finer = rows["re_g_of_truth"]
    assert own == 0 and 1e-4 < strip < finer < 0.1
    assert rows["re_f"][0] < 1e-8 and rows["re_f"][1:].between(1e-3, 0.5).all()


def test_bias_and_maps(tmp_path):
    ensembles = {"_few": {"members": 3, "filter_sd_mm": 0.2, "detector_sd": 0.01}}
    settings = NO_ERRORS | {"filter_errors_mm": [-0.1, 0.1], "ensembles": ensembles, "vmi_kev": 60}
    rows, _, files = studied(tmp_path, "wrong_spectra", settings)
    assert rows[rows["error"] == "none"]["rms"].max() < 1e-4
    bias = rows[rows["error"] == "filter_mm"].pivot(index="size", columns="image", values="bias")
    np.testing.assert_allclose(bias.loc[0.1], -bias.loc[-0.1], rtol=0.1)
    # NIST's cm²/g at 60 keV: water 0.2059, cortical bone 0.3148.
    expected_hu = 1000 * (bias["water"] + bias["bone"] * 0.3148 / 0.2059)
    np.testing.assert_allclose(bias["VMI 60 keV"], expected_hu, rtol=0.01)

    write_maps(files, maps=tmp_path / "maps.h5", pdf=tmp_path / "maps.pdf", png=tmp_path / "maps.png")
    members = rows[rows["error"] == "ensemble"].groupby("image", sort=False)["bias"]
    with h5py.File(tmp_path / "maps.h5") as file:
        body, ensemble = file["body"][()], file["ensemble__few"]
        assert list(file.attrs["image_units"]) == ["g/cm³", "g/cm³", "HU"]
        np.testing.assert_allclose(ensemble["bias"][()][:, body].mean(axis=1), members.mean())
        # The deviation of a mean is at most the mean of the deviations.
        assert (ensemble["deviation"][()][:, body].mean(axis=1) >= members.std()).all()


def test_a_diverged_run_has_no_bias(tmp_path):
    config = {"methods": {"wild": {"solver": "proposed", "constants": [500, 0]}}}
    rows = read_point(measured(tmp_path, config=config, wrong_spectra=NO_ERRORS | {"method": "wild"})[0]).rows
    assert all(row["status"] == "diverged" and np.isnan(row["bias"]) for row in rows)


def test_errors_give_the_scanner_that_was_built_so():
    def scan(**studies):
        return Simulation(**plain(planned(theory={}, **studies)["theory"]["cases"].settings["scan"]))

    true, grid = scan(), ImageGrid(12, 10)
    assumed = true.model(grid, SpectrumErrorsConfig(kvp={"low": 2}, filter_mm={"low": 1}, bowtie=0.2))
    spectra = dict(true.spectra, low={"kvp": 82, "filters_mm": {"Al": 3.5}})
    built = scan(spectra=spectra, perturbation={"bowtie_mm": 12}).model(grid)
    for ours, theirs in zip(assumed.channels, built.channels, strict=True):
        np.testing.assert_allclose(ours.spectrum.dense(), theirs.spectrum.dense(), atol=1e-4)


def test_draws_have_the_configured_spread():
    ensemble, rng = EnsembleConfig(kvp_sd=2, filter_sd_mm=0.3, bowtie_sd=0.1), np.random.default_rng(0)
    draws = [drawn_errors(ensemble, ["a", "b"], rng) for _ in range(1000)]
    values = np.array([[*each.kvp.values(), each.filter_mm["a"], each.bowtie] for each in draws])
    np.testing.assert_allclose(np.cov(values.T / [[2], [2], [0.3], [0.1]]), np.eye(4), atol=0.12)


@pytest.mark.parametrize("count", [2, 3, 40])
def test_moments_match_numpy(count):
    values, moments = 1e3 + np.random.default_rng(count).standard_normal((count, 5)), Moments((5,))
    for each in values:
        moments.add(each)
    np.testing.assert_allclose(moments.mean, values.mean(axis=0))
    np.testing.assert_allclose(moments.deviation, values.std(axis=0, ddof=1))


def test_a_helix_repeats_each_cone_and_leaves_the_circles_job_alone(tmp_path):
    circles = {"half_angles_deg": 20, "pixels": 12, "methods": "proposed", "iterations": 8}
    both = circles | {"helix_pitch": 0.5}
    assert (
        planned(cone_angle=both)["cone_angle"]["angles"]
        == planned(cone_angle=circles)["cone_angle"]["angles"]
    )
    rows, figure, _ = studied(tmp_path, "cone_angle", both)
    assert list(rows["helix_pitch"].isna()) == [True, False] and rows["re_f"][1] < rows["re_f"][0]
    finals = [axes.lines[0].get_ydata()[0] for axes in figure.axes if "Final" in axes.get_title()]
    np.testing.assert_allclose(finals, rows["re_f"])
    curves = pd.DataFrame(read_point(tmp_path / "angles.h5").curves)
    assert len(figures.cone_angle(rows[:1].drop(columns="helix_pitch"), curves).axes) == 2
    with pytest.raises(ValueError, match=r"cone_angle\.helix_pitch: .* limit of"):
        planned(cone_angle=circles | {"helix_pitch": 0.05, "pixels": 128})
