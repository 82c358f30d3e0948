"""Less of Snakemake's bookkeeping on the console. Its own `--quiet rules` would hide errors too."""

import logging

_BOOKKEEPING = {"job_info", "job_started", "job_finished"}


def shorten_console(logger: logging.Logger) -> None:
    """What stays is the count of steps, what the jobs print, and errors. Log files and plugins get all."""
    for handler in getattr(logger, "handlers", ()):
        if handler.name == "DefaultStreamHandler":
            handler.addFilter(_is_news)


def _is_news(record: logging.LogRecord) -> bool:
    event = str(getattr(record, "event", "")).lower().rpartition(".")[2]
    return event not in _BOOKKEEPING and not str(record.msg).startswith("Select jobs")
