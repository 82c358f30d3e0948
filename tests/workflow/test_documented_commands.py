"""The commands and configs that the manual shows. Those of `polyray` itself are run by the scans' tests."""

import re
import shlex
import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from polyray._cli.commands import app
from polyray._config.layers import layered_config
from polyray._config.workflow import WorkflowConfig
from workflow_project import ROOT, Project

PAGES = [
    ROOT / "README.md",
    ROOT / "config/README.md",
    ROOT / "results/README.md",
    *ROOT.glob("docs/**/*.md"),
]


def blocks(languages, pages=PAGES):
    pattern = rf"^```(?:{languages})\n(.*?)^```"
    return [
        block
        for page in pages
        for block in re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S)
    ]


def commands(program):
    lines = "".join(blocks("sh|bash|shell")).replace("\\\n", " ").splitlines()
    split = [shlex.split(part, comments=True) for line in lines for part in line.split(" && ")]
    return sorted({shlex.join(words[1:]) for words in split if words and Path(words[0]).name == program})


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("manual"))


def test_the_manual_shows_commands():
    assert all(map(commands, ("snakemake", "make", "polyray", "conda", "pip")))


@pytest.mark.parametrize("arguments", commands("snakemake"))
def test_snakemake_commands_plan_jobs(project, arguments):
    words = shlex.split(arguments)
    if {"--report", "--unlock", "--profile", "--sdm"} & set(words):
        # These need a finished run, a lock, a cluster or conda. Other tests have all but the last.
        from snakemake.cli import get_argument_parser

        parsed = get_argument_parser().parse_args(words)
        assert all((ROOT / profile / "config.yaml").exists() for profile in parsed.profile or ())
    else:
        assert project.planned(*words)


@pytest.mark.parametrize("arguments", commands("make"))
def test_make_commands_have_a_recipe(arguments):
    command = ["make", "--dry-run", "--always-make", *shlex.split(arguments)]
    assert (
        ".venv/bin/" in subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    )


@pytest.mark.parametrize("arguments", commands("polyray"))
def test_polyray_commands_use_its_options(arguments):
    name, *words = shlex.split(arguments)
    command = get_command(app).commands[name]
    options = {option for parameter in command.params for option in parameter.opts}
    assert {word for word in words if word.startswith("--")} <= options | {"--help"}


def test_installation_commands_name_what_exists():
    text = " ".join([*commands("conda"), *commands("pip"), *commands("python")])
    assert all((ROOT / path).exists() for path in re.findall(r"envs/\S+", text))
    assert all(find_spec(module) for module in re.findall(r"-m (\S+)", text))
    environment = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())
    assert set(re.findall(r"activate (\S+)", text)) == {environment["name"]}


@pytest.mark.parametrize("example", blocks("yaml", PAGES[:2]), ids=lambda example: example.split()[0])
def test_config_examples_are_valid_overlays(example, tmp_path, monkeypatch):
    if not set(yaml.safe_load(example)) <= set(WorkflowConfig.model_fields):
        pytest.skip("a scan's description, not a config")
    monkeypatch.chdir(tmp_path)
    for name in re.findall(r"[\w/-]+\.(?:dcm|csv|nii\.gz|nii|npy|yaml)", example):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    Path("my_solver.py").write_text("def my_solver(model, data):\n    yield from ()\n")
    Path("example.yaml").write_text(example, encoding="utf-8")
    shipped = layered_config([ROOT / "config/config.yaml"])
    assert layered_config([ROOT / "config/config.yaml", Path("example.yaml")]) != shipped
