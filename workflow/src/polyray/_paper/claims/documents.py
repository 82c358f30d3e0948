"""The claims as CSV, as Markdown, as HTML for the workflow's report, and as JSON for the manual's page."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import jinja2
from markdown_it import MarkdownIt

from polyray._paper.claims.dependence import Trial, standings, statements
from polyray._paper.claims.table import COLUMNS, Row, paper_rows, read_rows
from polyray.io._internal import atomic


def _markdown_text(value: object) -> str:
    # An underscore inside a word, as in RE_f, is no markup, and reads better unescaped.
    return re.sub(r"[\\`*\[\]<>|$&~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", re.sub(r"\s+", " ", str(value)))


# These templates escape every value, so that none is read as markup.
_MARKDOWN = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    finalize=_markdown_text,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for row in rows:
        cells = (getattr(row, column) for column in COLUMNS)
        # A spreadsheet would run such a cell as a formula.
        writer.writerow("'" + cell if re.match(r"\s*[=+@-]", cell) else cell for cell in cells)
    return text.getvalue()


def as_markdown(template: str, rows: Sequence[Row], trials: Sequence[Trial], **content: Any) -> str:
    groups: dict[tuple[str, ...], list[Any]] = {("holds", "every"): [], ("fails", "every"): []}
    found = statements(standings(rows, trials))
    for each in sorted(found, key=lambda each: (each.kind[0] == "depends", len(each.kind), each.kind)):
        groups.setdefault(each.kind, []).append(each)
    return _MARKDOWN.get_template(template).render(
        content, rows=rows, trials=trials, statements=found, groups=groups
    )


def documents(rows: Sequence[Row], trials: Sequence[Trial] = (), **about: Any) -> dict[str, str]:
    """The text of each file, by its suffix. `about` goes into the JSON alone."""
    judged = {each.row.id: replace(each.row, depends_on=each.depends_on) for each in standings(rows, trials)}
    rows = [judged.get(row.id, row) for row in rows]
    markdown = as_markdown("documents.jinja", rows, trials)
    page = jinja2.Template(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
    return {
        "csv": as_csv(rows),
        "md": markdown,
        "html": page.render(body=MarkdownIt().enable("table").render(markdown)),
        "json": json.dumps({"rows": rows, "trials": trials} | about, default=asdict, indent=1),
    }


def write_claims(
    results: Path | str,
    methods: Mapping[str, Sequence[str]],
    departures: Mapping[str, Sequence[str]],
    further_rows: Sequence[Path | str] = (),
    trials: Sequence[Trial] = (),
    versions: Sequence[str] = (),
) -> None:
    """Write claims.csv, .md, .html and .json into the results folder.

    `further_rows` are files for `read_rows`, and `trials` come from the study of choices.
    """
    results = Path(results)
    rows = paper_rows(results / "experiments", methods, departures)
    rows += [row for path in further_rows for row in read_rows(path)]
    for suffix, text in documents(rows, trials, methods=methods, versions=versions).items():
        with atomic(results / f"claims.{suffix}") as partial:
            partial.write_text(text, encoding="utf-8", newline="")
