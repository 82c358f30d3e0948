"""Hides Snakemake's bookkeeping from the console. Its own `--quiet rules` would hide errors too."""

import logging

_BOOKKEEPING = {"job_info", "job_started", "job_finished"}


def shorten_console(logger: logging.Logger) -> None:
    """Show only progress, the jobs' output and errors. Log files and plugins still get everything."""
    for handler in getattr(logger, "handlers", ()):
        if handler.name == "DefaultStreamHandler":
            handler.addFilter(_is_news)


def _is_news(record: logging.LogRecord) -> bool:
    event = str(getattr(record, "event", "")).lower().rpartition(".")[2]
    return event not in _BOOKKEEPING and not str(record.msg).startswith("Select jobs")
