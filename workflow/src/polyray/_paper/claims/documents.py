"""The claims as CSV, as Markdown, and as HTML for the workflow's report."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import jinja2
from markdown_it import MarkdownIt

from polyray._paper.claims.dependence import READING, Trial, standings
from polyray._paper.claims.table import COLUMNS, VERDICTS, Row, paper_rows, read_rows
from polyray.io._internal import atomic

_MEANINGS = {
    "perturbation_scale": "a factor on the random part",
    "nkm_order_relaxation": "sequential is angular order",
    "ncpd_balance": "1 is equal step sizes",
    READING: "noisy-strong is noisy with 27.2 dB read the plain way",
}


def _markdown_text(value: object) -> str:
    # An underscore inside a word, as in RE_f, is no markup, and reads better unescaped.
    return re.sub(r"[\\`*\[\]<>|$&~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", re.sub(r"\s+", " ", str(value)))


def _counts(rows: Iterable[Row]) -> str:
    counts = Counter(row.outcome for row in rows)
    return ", ".join(f"{counts[each]} {each.removesuffix('s')}" for each in VERDICTS if counts[each])


# These templates escape every value, so that none is read as markup.
MARKDOWN = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    finalize=_markdown_text,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
MARKDOWN.filters["counts"] = _counts


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for row in rows:
        cells = (getattr(row, column) for column in COLUMNS)
        # A spreadsheet would run such a cell as a formula.
        writer.writerow("'" + cell if re.match(r"\s*[=+@-]", cell) else cell for cell in cells)
    return text.getvalue()


def documents(rows: Sequence[Row], trials: Sequence[Trial] = ()) -> dict[str, str]:
    """The text of each file, by its suffix."""
    claims = standings(rows, trials)
    depends_on = {each.row.id: each.depends_on for each in claims}
    rows = [replace(row, depends_on=depends_on.get(row.id, row.depends_on)) for row in rows]
    others = [row for row in rows if row.id not in depends_on]
    content = {"rows": rows, "claims": claims, "others": others, "trials": trials, "meanings": _MEANINGS}
    markdown = MARKDOWN.get_template("documents.jinja").render(content)
    page = jinja2.Template(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
    html = page.render(body=MarkdownIt().enable("table").render(markdown))
    return {"csv": as_csv(rows), "md": markdown, "html": html}


def write_claims(
    results: Path | str,
    methods: Mapping[str, Sequence[str]],
    departures: Mapping[str, Sequence[str]],
    further_rows: Sequence[Path | str] = (),
    trials: Sequence[Trial] = (),
) -> None:
    """Write claims.csv, .md and .html into the results folder.

    `further_rows` are files for `read_rows`, and `trials` come from the study of choices.
    """
    results = Path(results)
    rows = paper_rows(results / "experiments", methods, departures)
    rows += [row for path in further_rows for row in read_rows(path)]
    for suffix, text in documents(rows, trials).items():
        with atomic(results / f"claims.{suffix}") as partial:
            partial.write_text(text, encoding="utf-8", newline="")
