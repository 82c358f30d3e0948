"""The config and the software versions, as text for the report and the claims."""

import os
import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, requires, version
from pathlib import Path

import yaml

from polyray._config import WorkflowConfig


class Provenance:
    """Computes nothing until the report asks, since the workflow is loaded for every job on a cluster."""

    def __init__(self, config: WorkflowConfig) -> None:
        self._config = config

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Snakemake pickles its config into every job, which has no use for this."""
        return dict, ()

    @property
    def config_lines(self) -> list[str]:
        settings = self._config.model_dump(mode="json", exclude_none=True)
        text = yaml.safe_dump(
            settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=60
        )
        return text.splitlines()

    @property
    def version_lines(self) -> list[str]:
        return [f"{name:<20} {number}" for name, number in _versions()]


def software_versions() -> list[str]:
    """A line for the processor, and one for each library."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        processor = next(
            iter(re.findall(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())), processor
        )
    return [f"{processor} with {os.cpu_count()} cores", *map(" ".join, _versions())]


def _versions() -> Iterator[tuple[str, str]]:
    yield "polyray", version("polyray")
    yield "python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    for requirement in requires("polyray") or ():
        if "extra ==" not in requirement:
            name = re.split(r"[^\w.-]", requirement)[0]
            with suppress(PackageNotFoundError):
                yield name, version(name)
