"""All that the workflow takes from Snakemake's internals, with what to do should they change.

pyproject.toml bounds Snakemake's version for the sake of this module.
"""

import logging
import warnings
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

_DEFAULT_LIMIT = 100, 1  # jobs, in so many seconds
_BOOKKEEPING = {"job_info", "job_started", "job_finished"}


class Invocation:
    """How Snakemake was called. Some of it is known only once the Snakefile has been read."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    def _get(self, path: str, fallback: Any) -> Any:
        try:
            return attrgetter(path)(self._workflow)
        except AttributeError:
            warnings.warn(f"this Snakemake has no workflow.{path}, so polyray does without", stacklevel=1)
            return fallback

    def config_layers(self, main: Path, merged: dict[str, Any]) -> tuple[list[Path], dict[str, Any]]:
        """The config's files, and the settings of `--config`. `merged` is Snakemake's merge of both."""
        files, settings = (self._get(f"config_settings.{name}", None) for name in ("configfiles", "config"))
        if files is None or settings is None:
            return [main], merged
        # Early versions of Snakemake 9 lack this flag.
        is_replaced = files and getattr(self._workflow.config_settings, "replace_workflow_config", False)
        return [*([] if is_replaced else [main]), *map(Path, files)], settings

    @property
    def targets(self) -> set[str] | None:
        """None in a job on a cluster, which is not told."""
        targets = self._get("dag_settings.targets", ())
        return set(targets) if self._get("is_main_process", True) else None

    @property
    def on_cluster(self) -> bool:
        return self._get("remote_exec", False) or self._get("non_local_exec", False)

    @property
    def uses_conda(self) -> bool:
        return any(each.name == "CONDA" for each in self._get("deployment_settings.deployment_method", ()))

    def limit(self, resource: str, amount: int) -> None:
        """As `--resources` does."""
        self._get("register_resource", lambda *_: None)(resource, amount)

    def default_to_all_cores(self) -> None:
        """Use all cores unless `--cores` or `--jobs` is given.

        `cores: all` in the default profile would also override `--jobs 1`, and cap the threads on a cluster.
        """
        with suppress(AttributeError, ImportError):
            from snakemake.utils import available_cpu_count

            settings = self._workflow.resource_settings
            if settings.cores is None and settings.nodes is None:
                self._workflow.register_resource("_cores", available_cpu_count())
                settings.cores = available_cpu_count()

    def shorten_messages(self) -> None:
        """By default, Snakemake would list every library file that a job depends on."""
        for rule in self._get("rules", ()):
            rule.message = "{rule}: {output}"

    def start(self, logger: logging.Logger) -> None:
        if not self._get("output_settings.verbose", False):
            shorten_console(logger)
        if not self.on_cluster:
            stop_polling(self._get("scheduler", None))


def stop_polling(scheduler: Any) -> None:
    """Remove Snakemake's default job rate limit, which no local run reaches and no option turns off.

    To enforce the limit, every finished job leaves a timer that reruns the scheduler each second. After a
    hundred jobs, that takes a third of a core.
    """
    with suppress(AttributeError):
        if (scheduler.job_rate_limiter.max_jobs, scheduler.job_rate_limiter.timespan) == _DEFAULT_LIMIT:
            scheduler.job_rate_limiter = None


def shorten_console(logger: logging.Logger) -> None:
    """Show only progress, the jobs' output and errors. Log files and plugins still get everything."""
    for handler in getattr(logger, "handlers", ()):
        if handler.name == "DefaultStreamHandler":
            handler.addFilter(_is_news)


def _is_news(record: logging.LogRecord) -> bool:
    event = str(getattr(record, "event", "")).lower().rpartition(".")[2]
    return event not in _BOOKKEEPING and not str(record.msg).startswith("Select jobs")
