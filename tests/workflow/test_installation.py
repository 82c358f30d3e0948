import re
import subprocess
import sys
import tomllib
import zipfile

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from snakemake.utils import available_cpu_count

from polyray._cli.scaffold import init, workflow_files
from polyray._common.errors import InputError
from polyray.geometry import ImageGrid, ParallelBeam
from polyray.operators import Projector
from workflow_project import ROOT, Project

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_the_wheel_alone_writes_a_workflow_that_plans_its_jobs(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = {name.partition("/_template/")[2] for name in wheel.namelist()} - {""}
    assert shipped == {name.as_posix() for name in workflow_files()}

    project = Project(tmp_path / "from checkout")
    project.folder = tmp_path / "from wheel"
    project.environment["PYTHONPATH"] = str(tmp_path / "site")
    command = [sys.executable, "-m", "polyray", "init", project.folder]
    subprocess.run(command, check=True, capture_output=True, env=project.environment, cwd=tmp_path)
    plan = project.snakemake("--dry-run", "--detailed-summary")
    assert "results/figures/fig11_" in plan
    assert str(ROOT / "workflow") not in plan


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    init(tmp_path)
    (tmp_path / "Snakefile").unlink()
    init(tmp_path)
    (tmp_path / "Snakefile").unlink()
    (tmp_path / "config/config.yaml").write_text("edited")
    with pytest.raises(InputError, match=r"already has its own config/config\.yaml"):
        init(tmp_path)
    assert (tmp_path / "config/config.yaml").read_text() == "edited"
    assert not (tmp_path / "Snakefile").exists()
    with pytest.raises(InputError, match="cannot write"):
        init(tmp_path / "notes.txt")


def conda_file(name):
    environment = yaml.safe_load((ROOT / "envs" / name).read_text())
    assert environment["channels"] == ["conda-forge", "nodefaults"]
    *conda, pip = environment["dependencies"]
    assert pip["pip"][-1] == "--editable .."
    return [entry.replace("matplotlib-base", "matplotlib") for entry in conda], pip["pip"][:-1]


def pins():
    lines = (ROOT / "envs/requirements.txt").read_text().splitlines()
    matches = [
        re.fullmatch(r"([\w.-]+)==([\w.]+)(;[^/]*)?", line) for line in lines if not line.startswith("#")
    ]
    assert all(matches)
    return {canonicalize_name(match[1]): match[2] for match in matches}


def test_the_conda_environments_keep_step_with_pyproject_and_the_pins():
    (python, *libraries, pip), _ = conda_file("environment.yaml")
    assert python.startswith(f"python{PROJECT['requires-python']}")
    assert pip == "pip"
    assert set(libraries) <= set(PROJECT["dependencies"])
    _, (constraint, *exact) = conda_file("environment-pinned.yaml")
    assert constraint == "--constraint requirements.txt"
    assert [(each.name, str(each.specifier), each.marker) for each in map(Requirement, exact)] == [
        (each.name, f"=={pins()[each.name]}", each.marker)
        for each in map(Requirement, PROJECT["dependencies"])
    ]


def test_the_rules_environment_has_every_library_that_a_job_may_import():
    python, *conda, _, pip = yaml.safe_load((ROOT / "envs/rules.yaml").read_text())["dependencies"]
    assert python == conda_file("environment.yaml")[0][0]
    listed = {entry.replace("matplotlib-base", "matplotlib") for entry in conda + pip["pip"]}
    assert listed == {each for each in PROJECT["dependencies"] if not each.startswith("snakemake")}


@pytest.mark.parametrize(("flags", "cores"), [((), available_cpu_count()), (("--jobs", "1"), 1)])
def test_snakemake_uses_all_cores_unless_told_otherwise(tmp_path, flags, cores):
    project = Project(tmp_path)
    with (tmp_path / "Snakefile").open("a") as file:
        file.write("rule probe:\n    threads: 9999\n    shell: 'echo {threads} > threads'\n")
    project.snakemake("probe", *flags)
    assert int((tmp_path / "threads").read_text()) == cores


def test_the_pins_cover_pyproject_and_name_no_url():
    extras, pinned = PROJECT["optional-dependencies"], pins()
    wanted = [*PROJECT["dependencies"], *extras["test"], *extras["dev"][1:], *extras["slurm"]]
    for requirement in map(Requirement, wanted):
        assert pinned[canonicalize_name(requirement.name)] in requirement.specifier


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [
        ("linux", "x86_64", True),
        ("win32", "AMD64", True),
        ("linux", "aarch64", False),
        ("darwin", "arm64", False),
    ],
)
def test_astra_is_required_only_where_it_has_a_wheel(system, machine, has_wheel):
    astra = Requirement(PROJECT["dependencies"][0])
    assert astra.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_wheel


def test_without_astra_asking_for_it_says_what_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "astra", None)
    monkeypatch.delitem(sys.modules, "polyray.operators._astra", raising=False)
    with pytest.raises(InputError, match="needs ASTRA"):
        Projector(ImageGrid(4, 1), ParallelBeam([0], 4, 1), backend="astra")
