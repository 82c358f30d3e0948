from pathlib import Path

import pytest

from polyray._config.experiment import ExperimentConfig
from polyray._config.loading import load_yaml
from polyray._config.workflow import WorkflowConfig
from polyray._paper.claims.settings import departures
from polyray._paper.contents import METHODS

SHIPPED = Path(__file__).parents[3] / "config" / "config.yaml"


@pytest.mark.parametrize("experiment", METHODS)
def test_the_shipped_experiments_are_the_papers(experiment):
    assert departures(WorkflowConfig(**load_yaml(SHIPPED)), experiment) == []


def changed(changes, experiment="noiseless"):
    raw = load_yaml(SHIPPED) | {"studies": None}
    for key, value in changes.items():
        *parents, last = key.split(".")
        section = raw
        for parent in parents:
            section = section.setdefault(parent, {})
        section[last] = value
    return departures(WorkflowConfig(**raw), experiment)


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("backend", "astra", "backend astra, not numba"),
        ("phantoms.forbild.pixels", 32, "pixels 32, not 128"),
        ("phantoms.forbild.source", "shepp-logan", "phantom shepp-logan, not forbild"),
        ("phantoms.forbild.width_cm", 20, "width_cm 20, not 10"),
        ("phantoms.forbild.split.bone_density", 1.5, "split.bone_density 1.5, not 1.92"),
        (
            "phantoms.forbild.split",
            {"soft_material": "bone", "bone_material": "water"},
            "split.soft_material bone, not water",
        ),
        ("phantoms.forbild.ellipses", [{"material": "bone", "density": 1, "radius_cm": 1}], "other ellipses"),
        ("experiments.noiseless.views", 96, "views 96, not 384"),
        ("experiments.noiseless.detector_width_cm", 20, "detector_width_cm 20, not 14.1"),
        ("experiments.noiseless.channels.low.offset_cm", 0.1, "offset_cm 0.1, not 0"),
        ("experiments.noiseless.iterations", 20, "iterations 20, not 100"),
        ("experiments.noiseless.preset", "matched", "other view angles"),
        ("experiments.noiseless.preset", "kv-switching", "beam fan, not parallel"),
        ("experiments.noiseless.ray_dependence", False, "ray dependence off, not on"),
        (
            "experiments.noiseless.ray_dependence",
            {"bowtie_mm": 0, "detector_noise": 0, "view_noise": 0},
            "ray dependence off, not on",
        ),
        ("experiments.noiseless.noise", {"snr_db": 30}, "noise 30 dB, not none"),
        ("experiments.noiseless.vmi_kev", [70], "other vmi_kev"),
        ("experiments.noiseless.spectra", ["high", "low", "counting"], "spectra 3, not 2"),
        ("experiments.noiseless.spectra", ["low", "high"], "spectrum 1: kvp 80, not 140"),
        ("spectra.high.filters_mm", {"Al": 2.5}, "spectrum 1: filters_mm.Cu none, not 1"),
        ("spectra.low.detector", "integrating", "spectrum 2: detector.kind integrating, not counting"),
        ("materials.bone.compound", "iodine", "materials iodine and water, not bone and water"),
        ("methods.proposed.anderson", 5, "proposed: anderson 5, not 0"),
        ("methods.nkm.iterations", 5, "iterations 5, not 100"),
        ("methods.nkm-plain.relaxation", 0.5, "nkm-plain: relaxation 0.5, not 1"),
    ],
)
def test_a_changed_setting_is_named(key, value, expected):
    assert expected in changed({key: value})


def test_the_aggregation_phantom_keeps_its_densities():
    assert changed({"phantoms.abdomen.scale_to_unit": True}, "aggregation") == ["scale_to_unit on, not off"]


@pytest.mark.parametrize(
    "changes",
    [
        {"experiments.noisy.ray_dependence": {"bowtie_mm": 0, "detector_noise": 0.3}},
        {"experiments.noisy.seed": 3, "experiments.noisy.noise": {"snr_db": 27.2, "seed": 1}},
        {"experiments.noisy.method_options": {"nkm": {"view_order": "sequential"}, "ncpd": {"balance": 10}}},
        {"experiments.noisy.views": None, "experiments.noisy.detector_width_cm": 14.1},
        {"phantoms.torso.materials": ["bone", "water"], "materials.water.compound": "water"},
        {"methods.raywise.anderson": 2, "timed_threads": 1, "results": "elsewhere"},
    ],
)
def test_open_choices_and_other_ways_to_say_the_same_are_no_departure(changes):
    assert changed(changes, "noisy") == []


def test_a_key_that_is_added_later_counts():
    class Extended(ExperimentConfig):
        scatter: float = 0.1

    class Config(WorkflowConfig):
        experiments: dict[str, Extended]

    assert departures(Config(**load_yaml(SHIPPED)), "noisy") == ["scatter 0.1, not none"]
