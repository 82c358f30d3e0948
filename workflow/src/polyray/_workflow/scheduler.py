"""Keeps Snakemake idle while jobs run, so that it neither slows them nor disturbs their times."""

from typing import Any

_DEFAULT_LIMIT = 100, 1  # jobs, in so many seconds


def stop_polling(scheduler: Any) -> None:
    """Drop the default limit on the rate of jobs, which no local run reaches, and no option turns off.

    For its sake, every job that ends leaves a timer that has the next jobs chosen anew each second. After a
    hundred jobs, that takes a third of a core.
    """
    limiter = getattr(scheduler, "job_rate_limiter", None)
    if limiter and (limiter.max_jobs, limiter.timespan) == _DEFAULT_LIMIT:
        scheduler.job_rate_limiter = None
