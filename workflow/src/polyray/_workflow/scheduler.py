"""Keeps Snakemake idle while jobs run, so that it neither slows them nor disturbs their times."""

from typing import Any

_DEFAULT_LIMIT = 100, 1  # jobs, in so many seconds


def stop_polling(scheduler: Any) -> None:
    """Remove Snakemake's default job rate limit, which no local run reaches and no option turns off.

    To enforce the limit, every finished job leaves a timer that reruns the scheduler each second. After a
    hundred jobs, that takes a third of a core.
    """
    limiter = getattr(scheduler, "job_rate_limiter", None)
    if limiter and (limiter.max_jobs, limiter.timespan) == _DEFAULT_LIMIT:
        scheduler.job_rate_limiter = None
