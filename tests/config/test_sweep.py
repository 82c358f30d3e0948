import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from polyray._common.errors import InputError
from polyray._config.layers import layered_config
from polyray._config.sweep import folder_name, value_text
from polyray.io._sizes import experiment_sizes

HEAD = {"source": "shepp-logan", "pixels": 16, "width_cm": 15}


def configured(text, **phantoms):
    experiment = {"phantom": "head"} | yaml.safe_load(text)
    experiment = {key: value for key, value in experiment.items() if value is not None}
    config = layered_config([], {"phantoms": {"head": HEAD} | phantoms, "experiments": {"e": experiment}})
    experiment_sizes(config)
    return config


def test_every_combination_is_an_experiment_with_the_other_keys_kept():
    config = configured("{noise: {photons: 5, seed: 7}, sweep: {seed: [0, 1], noise.photons: [1e3, 10.5]}}")
    found = {name: config.experiments[name] for name in config.runs["e"]}
    assert {name: (each.seed, each.noise.photons, each.noise.seed) for name, each in found.items()} == {
        "e/noise.photons~1000/seed~0": (0, 1000, 7),
        "e/noise.photons~10.5/seed~0": (0, 10.5, 7),
        "e/noise.photons~1000/seed~1": (1, 1000, 7),
        "e/noise.photons~10.5/seed~1": (1, 10.5, 7),
    }
    assert not any(each.timed for each in found.values())


def test_phantoms_sections_and_a_methods_options_can_be_swept():
    sweep = "phantom: [head, other], noise: [null, {snr_db: 30}], method_options.nkm.relaxation: [0.1, 0.2]"
    config = configured(f"{{phantom: null, methods: nkm, sweep: {{{sweep}}}}}", other=HEAD)
    assert list(config.runs) == ["e"]  # No phantom gets an experiment of its own.
    found = {
        (each.phantom, bool(each.noise), config.method("nkm", name).relaxation)
        for name, each in config.experiments.items()
        if name != "e"
    }
    assert found == {(p, n, r) for p in ("head", "other") for n in (False, True) for r in (0.1, 0.2)}


@given(st.lists(st.text() | st.floats() | st.lists(st.text()), min_size=2, max_size=2, unique_by=value_text))
def test_each_value_gets_a_safe_folder_of_its_own(values):
    first, second = (folder_name({"key": value}) for value in values)
    assert first != second and not set(first) & set("/\\{}*?,: '\"\0") and len(first.encode()) < 255


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sweep: {noise.photon: [10]}", "e.sweep, with noise.photon: 10: noise: .*Did you mean 'photons'"),
        ("sweep: {sead: [1]}", "unknown key 'sead'. Did you mean 'seed'"),
        ("sweep: {seed: []}", "e.sweep: 'seed' has an empty list"),
        ("sweep: {seed: 3}", "e.sweep.seed: expected a list"),
        ("sweep: {seed: [1, -1]}", "with seed: -1: seed: must be greater"),
        ("sweep: {noise.photons: [1e3, 1000]}", "lists 1000 twice"),
        ("sweep: {phantom.pixels: [8]}", "'phantom' has no keys of its own"),
        ("sweep: {phantom: [haed]}", "no phantom 'haed'. Did you mean 'head'"),
        ("sweep: {sweep.seed: [1]}", "cannot be swept"),
        ("sweep: {method_options.raywise.anderso: [1]}", "Did you mean 'anderson'"),
        ("sweep: {method_options.nkm.relaxation: [1]}", "not among the experiment's methods"),
        (f"sweep: {{seed: {[*range(99)]}, views: {[*range(8, 58)]}}}", "9,900 runs.*max_runs: 9900"),
        ("regions: {far: {centre_cm: [30, 0], radius_cm: 1}}", "experiments.e.regions.far"),
        ("spectrum_errors: {kvp: {lo: 1}}", "spectrum_errors: .*Did you mean 'low'"),
        ("spectrum_errors: {kvp: -75}", "takes spectrum 'low' out of its range"),
        ("{beam: cone, data: {projector: strip}}", "`strip` needs a slice"),
    ],
)
def test_mistakes_are_named_before_any_job(text, message):
    with pytest.raises(InputError, match=message):
        configured(text)
