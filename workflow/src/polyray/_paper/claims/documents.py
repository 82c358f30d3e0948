"""The claims as CSV, as Markdown, and as HTML for the workflow's report."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from polyray._paper.claims.dependence import Trial, standings
from polyray._paper.claims.markup import Block, Heading, Paragraph, Table, as_html, as_markdown
from polyray._paper.claims.statements import FIGURE, OURS, SET_UP, WORDS
from polyray._paper.claims.summary import summary
from polyray._paper.claims.table import COLUMNS, Row, paper_rows, read_rows
from polyray.io._internal import atomic

_TITLE = "The paper's claims and this run"
_HEADINGS = ("Statement", "Paper", "This run", "Criterion", "Verdict", "Depends on")
_ABOUT = (
    f"The statements are reworded from the paper's section 5. “{WORDS}” marks one that its text makes, "
    f"“{FIGURE}” one that only a figure makes, and “{OURS}” one that we put in its place. The paper mostly "
    "judges by eye, so every threshold is ours. Its times come from a GPU workstation (i9-13900K, RTX A4000) "
    "and ours from this machine's CPU: only their ranking is judged. NCPD and NKM are our implementations, "
    "the spectra come from SpekPy with our perturbation, and a public abdominal slice stands in for the "
    "paper's CT images. “Undecided” means that the run was too short to tell."
)
_INTRODUCTIONS = {
    "noisy": "The paper does not define its 27.2 dB. This experiment is for the centred reading, with weaker "
    "noise. Nor does it give NKM's order of views or relaxation. The shipped config has those that suit NKM "
    "best, and they reverse the paper's ranking by accuracy. Views in angular order with relaxation 1 give "
    "the paper's ranking.",
    "noisy-strong": "The same statements, for 27.2 dB read as 20 log10(‖g‖/‖n‖).",
    SET_UP: "Checks of our own simulation. They say nothing about the paper.",
    "theory": "Section 4's lemmas and theorem, on the study's small images. The theorem's condition is "
    "sufficient, not necessary: where it fails, the theorem says nothing, and the run may still converge. "
    "Here “undecided” means that the statement does not apply to the case.",
}


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for row in rows:
        cells = (getattr(row, column) for column in COLUMNS)
        # A spreadsheet would run such a cell as a formula.
        writer.writerow("'" + cell if re.match(r"\s*[=+@-]", cell) else cell for cell in cells)
    return text.getvalue()


def _details(rows: Sequence[Row]) -> Iterator[Block]:
    yield from (Heading("How to read the tables"), Paragraph(_ABOUT))
    for name in dict.fromkeys(row.experiment for row in rows):
        group = [row for row in rows if row.experiment == name]
        yield Heading(name)
        if name in _INTRODUCTIONS:
            yield Paragraph(_INTRODUCTIONS[name])
        departures = "; ".join(dict.fromkeys(row.departures for row in group if row.departures))
        if departures and name != SET_UP:
            yield Paragraph(f"Differs from the paper: {departures}.")
        cells = [
            (
                f"{row.id}: {row.statement}",
                row.paper,
                row.measured,
                row.criterion,
                row.verdict,
                row.depends_on,
            )
            for row in group
        ]
        yield Table(_HEADINGS, cells, verdicts=_HEADINGS.index("Verdict"))


def documents(rows: Sequence[Row], trials: Sequence[Trial] = ()) -> dict[str, str]:
    """The text of each file, by its suffix."""
    claims = standings(rows, trials)
    depends_on = {each.row.id: each.depends_on for each in claims}
    rows = [replace(row, depends_on=depends_on.get(row.id, row.depends_on)) for row in rows]
    blocks = [*summary(claims, [row for row in rows if row.id not in depends_on], trials), *_details(rows)]
    if names := dict.fromkeys(each.row.experiment for each in claims if each.row.departures):
        warning = (
            f"Not at the paper's size or settings: {', '.join(names)}. These verdicts are no test of it."
        )
        blocks.insert(0, Paragraph(lead=warning))
    return {"csv": as_csv(rows), "md": as_markdown(_TITLE, blocks), "html": as_html(_TITLE, blocks)}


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
