"""What no option of Snakemake can set. Should its internals change, it keeps its own behaviour."""

from contextlib import suppress
from typing import Any

_DEFAULT_LIMIT = 100, 1  # jobs, in so many seconds


def default_to_all_cores(workflow: Any) -> None:
    """Use all cores unless `--cores` or `--jobs` is given.

    `cores: all` in the default profile would also override `--jobs 1`, and cap the threads on a cluster.
    """
    with suppress(AttributeError, ImportError):
        from snakemake.utils import available_cpu_count

        settings = workflow.resource_settings
        if settings.cores is None and settings.nodes is None:
            workflow.register_resource("_cores", available_cpu_count())
            settings.cores = available_cpu_count()


def stop_polling(scheduler: Any) -> None:
    """Remove Snakemake's default job rate limit, which no local run reaches and no option turns off.

    To enforce the limit, every finished job leaves a timer that reruns the scheduler each second. After a
    hundred jobs, that takes a third of a core.
    """
    limiter = getattr(scheduler, "job_rate_limiter", None)
    if limiter and (limiter.max_jobs, limiter.timespan) == _DEFAULT_LIMIT:
        scheduler.job_rate_limiter = None
