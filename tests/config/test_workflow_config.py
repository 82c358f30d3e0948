import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from polyray._common.errors import InputError
from polyray._config.layers import layered_config
from polyray._config.reference import refreshed
from polyray._config.workflow import WorkflowConfig
from polyray.io._sizes import experiment_sizes

FOLDER = Path(__file__).parents[2] / "config"


@pytest.fixture
def configured(tmp_path, monkeypatch):
    """Loads an overlay on the shipped config, or a config that stands alone."""
    monkeypatch.chdir(tmp_path)
    Path("slice.dcm").write_text("not an image")

    def load(text, alone=False, settings=None):
        Path("mine.yaml").write_text(text, encoding="utf-8")
        return layered_config([*([] if alone else [FOLDER / "config.yaml"]), Path("mine.yaml")], settings)

    return load


@pytest.mark.parametrize(
    ("name", "pixels", "samples", "detector_cm", "iterations", "first"),
    [
        ("noiseless", 128, 384, 14.1, 100, "high"),
        ("noisy", 256, 768, 14.1, 50, "high"),
        ("aggregation", 512, 1280, 42.3, 100, "low"),
    ],
)
def test_shipped_experiments_are_the_papers(
    configured, name, pixels, samples, detector_cm, iterations, first
):
    config = configured("")
    experiment = config.experiments[name]
    phantom = config.phantoms[experiment.phantom]
    assert (phantom.pixels, experiment.iterations, experiment.spectra[0]) == (pixels, iterations, first)
    for start, spectrum in zip((0, 90 / samples), experiment.spectra, strict=True):
        rays = experiment.rays(spectrum, pixels, phantom.width_cm)
        assert rays["angles_deg"] == pytest.approx([start + view * 180 / samples for view in range(samples)])
        assert (rays["detectors"], rays["detector_width_cm"]) == (samples, pytest.approx(detector_cm))


def test_a_lone_phantom_is_a_whole_config(configured):
    config = configured("phantoms: {mine: {source: forbild}}", alone=True)
    assert list(config.experiments) == ["mine"]
    assert config.experiments["mine"].methods == ["proposed", "raywise"]
    assert list(config.materials_of("mine")) == ["water", "bone"]
    assert config.spectra_of("mine") == configured("").spectra_of("noiseless")
    assert config.method("nkm").solver == "nkm"


@pytest.mark.parametrize("text", ["# nothing", "phantoms:"])
def test_an_empty_config_is_an_error(configured, text):
    with pytest.raises(InputError, match="sets nothing"):
        configured(text, alone=True)


def test_a_misspelt_folder_gets_a_near_match(configured):
    Path("data").mkdir()
    with pytest.raises(InputError, match=r"There is no folder 'dta'\. Did you mean 'data'"):
        configured("phantoms: {mine: {source: dta/slice.dcm}}")


def test_spare_materials_and_the_papers_presets_need_nothing_more(configured):
    config = configured(
        "materials: {water2: water, iodine: I, bone-icru: bone}\nphantoms: {p: {source: forbild}}\n"
        "experiments: {e: {phantom: p, methods: [proposed-median]}}",
        alone=True,
    )
    assert config.method("proposed-median", "e").aggregate == "median"


def test_no_reconstruction_of_the_shipped_config_asks_for_2_gb(configured):
    config = configured("")
    for name, size in experiment_sizes(config).items():
        assert all(size.memory_mb(config.method(each)) < 2000 for each in config.experiments[name].methods)


def test_an_overlay_merges_removes_and_replaces(configured):
    config = configured(
        "phantoms: {forbild: {pixels: 64}}\n"
        "spectra: {low: {file: slice.dcm}}\n"
        "methods: {nkm: {relaxation: 0.5, tolerance: 1e-12}}\n"
        "experiments: {aggregation: null, noisy-strong: null, noisy: {noise: {photons: 1e5}, views: null}}"
    )
    assert (config.phantoms["forbild"].pixels, config.phantoms["forbild"].width_cm) == (64, 10)
    assert (config.spectra["low"].kvp, config.spectra["low"].filters_mm) == (None, {"Al": 2.5})
    assert (config.method("nkm").relaxation, config.method("nkm").tolerance) == (0.5, 1e-12)
    assert not {"aggregation", "noisy-strong", "abdomen"} & {*config.experiments, *config.phantoms}
    noisy = config.experiments["noisy"]
    assert (noisy.noise.photons, noisy.noise.snr_db_centred, noisy.views) == (1e5, None, None)


def test_removing_all_experiments_leaves_the_users_phantom(configured):
    assert list(configured("experiments: null\nphantoms: {mine: {source: forbild}}").experiments) == ["mine"]


def test_command_line_settings_come_last_and_as_text(configured):
    settings = {"experiments": {"fan": "null", "noisy": {"views": "20", "ray_dependence": "false"}}}
    config = configured("experiments: {noisy: {views: 10}}", settings=settings)
    assert "fan" not in config.experiments
    assert (config.experiments["noisy"].views, config.experiments["noisy"].ray_dependence) == (20, False)


def noisy(keys):
    return f"experiments: {{noisy: {{{keys}}}}}"


def method(keys):
    return f"methods: {{proposed-median: {{{keys}}}}}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("phantom: {}", "unknown key 'phantom'. Did you mean 'phantoms'"),
        ("phantoms: [a]", "phantoms: expected `key: value` pairs"),
        ("phantoms: {a: {pixels: 8}}", "phantoms.a.source: this is required"),
        ("phantoms: {a: {source: slize.dcm}}", "phantoms.a.source: .*no file.*Did you mean 'slice.dcm'"),
        ("phantoms: {a: {source: slice.dcm}}", "phantoms.a: 'slice.dcm' is not a DICOM"),
        (
            "phantoms: {a: {source: forbild, pixels: 100000}}",
            "phantoms.a.pixels: must be .* 8192, not 100000",
        ),
        ("phantoms: {a: {source: forbild, pixels: 8192}}", "experiments.a: .* pass the limit"),
        ("phantoms: {../a: {source: forbild}}", "'../a' becomes part of a path"),
        ("phantoms: {Forbild: {source: forbild}}", "only in letter case"),
        ("phantoms: {noisy: {source: forbild}}", "phantoms.noisy: .*exists already"),
        ("phantoms: {inserts: {materials: [water, bone, iodin]}}", "phantoms.inserts: 'iodin'.*iodine"),
        ("phantoms: {forbild: null}", "experiments.noiseless.phantom: there is no phantom 'forbild'"),
        ("spectra: {low: {kvp: 900}}", "spectra.low: kvp of 900 is outside"),
        ("spectra: {low: {filters_mm: {Alu: 1}}}", "spectra.low: filters_mm: .*'Alu'.*'aluminium'"),
        ("spectra: {low: {file: .}}", "spectra.low.file: '.' is a folder"),
        ("spectra: {low: {file: ~no-such-user/a.csv}}", "spectra.low.file: there is no file"),
        ("spectra: {low: {file: 'data\\a.csv'}}", "Write / between folders"),
        ("materials: {water: {compound: Water, Liquid}}", "unknown key 'Liquid'.*put quotes"),
        ("materials: {Water: {compound: Fe}}", "materials.Water: no phantom uses .*'water'"),
        ("materials: {iodien: {compound: I}}", "materials.iodien: no phantom uses .*'iodine'"),
        (noisy("pixels: 32"), "experiments.noisy: unknown key 'pixels'. It belongs to the phantom"),
        ("experiments: {noisey: null}", "no such entry to remove. Did you mean 'noisy'"),
        (noisy("veiws: 3"), "experiments.noisy: unknown key 'veiws'. Did you mean 'views'"),
        (noisy("phantom: torzo"), "experiments.noisy.phantom: .*Did you mean 'torso'"),
        (noisy("methods: [propsed]"), "experiments.noisy.methods: .*Did you mean 'proposed'"),
        (noisy("methods: [nkm, nkm]"), "'nkm' is listed twice"),
        (noisy("methods: []"), "experiments.noisy.methods: .*at least 1"),
        (noisy("spectra: [hihg, low]"), "experiments.noisy.spectra: .*Did you mean 'high'"),
        (noisy("spectra: [low]"), "experiments.noisy: the 2 materials .* give 1"),
        (noisy("views: many"), "experiments.noisy.views: must be a valid integer, not 'many'"),
        (noisy("views: true"), "experiments.noisy.views: expected a number"),
        (noisy("iterations: 0"), "experiments.noisy.iterations: must be"),
        (noisy("vmi_kev: [60, .nan]"), r"experiments.noisy.vmi_kev\[1\]"),
        (noisy("preset: dual-sorce"), "Did you mean 'dual-source'"),
        (noisy("preset: dual-source, spectra: [low, high, counting]"), "needs two spectra"),
        (noisy("source_to_axis_cm: 50"), "add 'beam: fan'"),
        (noisy("beam: fan, source_to_axis_cm: 6"), "experiments.noisy: the source is inside the image"),
        (noisy("beam: fan, source_to_axis_cm: 50, source_to_detector_cm: 20"), "less than source_to_axis_cm"),
        (noisy("offset_cm: 8"), "off the axis"),
        (noisy("angles_deg: [0, 90], views: 2"), "one or the other"),
        (noisy("channels: {lo: {views: 8}}"), "Did you mean 'low'"),
        (noisy("noise: {snr_db: 20, photons: 1e4}"), "experiments.noisy.noise: give exactly one"),
        (
            noisy("ray_dependence: {bowtie: 3}"),
            "ray_dependence: unknown key 'bowtie'. Did you mean 'bowtie_mm'.$",
        ),
        (
            noisy("ray_dependence: {bowtie_mm: -3}"),
            "yaml: experiments.noisy.ray_dependence.bowtie_mm: must be",
        ),
        (method("aggregate: medain"), "methods.proposed-median.aggregate: .*Did you mean 'median'"),
        (method("constants: [1, 2, 3]"), "constants: experiment 'aggregation' needs 2 numbers"),
        (method("constants: [[1, 2]]"), "or 2 such lists"),
        (method("aggregate_over: {views: [2000, null, 1]}"), "selects none of the 1280 views"),
        ("methods: {data.h5: nkm}", "methods.data.h5: .*clash"),
        ("methods: {NKM: nkm}", "only in letter case"),
        ("methods: {proposed: {solver: nkm}}", "a solver's name"),
        ("backend: cuda", "backend: must be 'numba' or 'astra'"),
        ("results: slice.dcm/out", "results: 'slice.dcm' is a file"),
    ],
)
def test_bad_input_names_the_key_and_the_cause(configured, text, message):
    with pytest.raises(InputError, match=message):
        experiment_sizes(configured(text))


def test_a_dump_means_the_same_and_fits_the_schema(configured):
    config = configured(noisy("ray_dependence: false") + "\nmethods: {nkm: {relaxation: 0.5}}")
    dump = config.model_dump(mode="json")
    assert WorkflowConfig.model_validate(dump) == config
    jsonschema.validate(dump, WorkflowConfig.model_json_schema())


def test_the_readme_documents_every_key_of_the_schema():
    page = (FOLDER / "README.md").read_text(encoding="utf-8")
    assert page == refreshed(page, WorkflowConfig), (
        "run: python -m polyray._config.reference config/README.md"
    )
    schema = WorkflowConfig.model_json_schema()
    for section in (schema, *schema["$defs"].values()):
        for key, entry in section.get("properties", {}).items():
            assert f"| `{key}` |" in page
            assert entry.get("description"), key


def test_shipped_jobs_ask_for_at_most_2_gb(configured):
    config = configured("")
    for name, size in experiment_sizes(config).items():
        assert all(size.memory_mb(config.method(key)) <= 2000 for key in config.experiments[name].methods)


def test_loading_the_config_imports_nothing_heavy():
    code = (
        "import sys, pathlib; from polyray._config.layers import layered_config;"
        "layered_config([pathlib.Path(sys.argv[1])]); print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, FOLDER / "config.yaml"], capture_output=True, check=True
    )
    assert not {"numba", "spekpy", "scipy", "pandas", "matplotlib", "astra"} & set(
        done.stdout.decode().split()
    )


def with_method_options(options):
    experiments = {"a": {"phantom": "head", "method_options": options}, "b": {"phantom": "head"}}
    methods = {"slow": {"solver": "nkm", "view_order": "sequential"}}
    phantoms = {"head": {"source": "forbild"}}
    return WorkflowConfig.model_validate(
        {"phantoms": phantoms, "methods": methods, "experiments": experiments}
    )


def test_an_experiments_method_options_hold_for_it_alone():
    config = with_method_options({"slow": {"relaxation": 0.1}})
    assert (config.method("slow", "a").relaxation, config.method("slow", "a").view_order) == (
        0.1,
        "sequential",
    )
    assert config.method("slow", "b").relaxation == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nkn": {}}, "method_options: there is no method 'nkn'. Did you mean 'nkm'"),
        ({"nkm": {"relaxaton": 1}}, "method_options.nkm: unknown key 'relaxaton'. Did you mean"),
        ({"nkm": {"relaxation": 3}}, "method_options.nkm.relaxation: Input should be less than 2"),
        ({"nkm": {"solver": "ncpd"}}, "method_options.nkm: another solver"),
        ({"proposed": {"constants": [1]}}, "needs 2 numbers"),
    ],
)
def test_bad_method_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        with_method_options(options)
