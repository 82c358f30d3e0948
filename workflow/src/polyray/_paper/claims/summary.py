"""The opening of the claims: what holds whatever we choose, what fails, and what depends on which choice."""

from collections import Counter
from collections.abc import Iterator, Sequence

from polyray._paper.claims.dependence import READING, Standing, Trial
from polyray._paper.claims.markup import Block, Paragraph, Table
from polyray._paper.claims.statements import SET_UP
from polyray._paper.claims.table import VERDICTS, Row

_MEANINGS = {
    "perturbation_scale": "a factor on the random part",
    "nkm_order_relaxation": "sequential is angular order",
    "ncpd_balance": "1 is equal step sizes",
    READING: "noisy-strong is noisy with 27.2 dB read the plain way",
}
_NO_STUDY = (
    "The study of open choices was not run for this page, so each verdict stands only for the configured "
    "bow-tie, perturbation, seed, NKM and NCPD, and may change with them. It needs studies.choices in "
    "the config, the rules that this version's polyray init writes, and a target other than paper."
)


def summary(standings: Sequence[Standing], others: Sequence[Row], trials: Sequence[Trial]) -> Iterator[Block]:
    """`others` are the rows that are not among the paper's claims."""
    text = f"Of {len(standings)} claims in this run: {_counts([each.row for each in standings])}. "
    yield Paragraph(text + (_tried(trials) if trials else _NO_STUDY))

    def steady(outcome: str, studied: bool) -> list[Row]:
        unchanged = (each for each in standings if not each.changes and each.studied == studied)
        return [each.row for each in unchanged if each.row.outcome == outcome]

    if trials:
        yield _listing("Hold under every choice tried", steady("holds", True))
        yield _listing("Fail under every choice tried", steady("fails", True))
    if changing := [each for each in standings if each.changes]:
        yield Paragraph(lead=f"Depend on a choice ({len(changing)}):")
        yield Table(
            ("Claim", "This run", "But"),
            [(each.row.id, _outcome(each.row), otherwise(each)) for each in changing],
        )
    rest = {
        "Hold in this run, with no other choice tried": steady("holds", False),
        "Fail in this run, with no other choice tried": steady("fails", False),
        "Undecided": steady("undecided", True) + steady("undecided", False),
    }
    yield from (_listing(title, rows) for title, rows in rest.items() if rows)
    sections = dict.fromkeys(row.experiment for row in others)
    if counts := [f"{name} ({_counts([r for r in others if r.experiment == name])})" for name in sections]:
        text = f"Not counted above: {', '.join(counts)}."
        yield Paragraph(text + (f" The {SET_UP} rows test our simulation." if SET_UP in sections else ""))


def otherwise(standing: Standing) -> str:
    """The choices and values under which the verdict is not this run's."""
    parts = []
    for verdict in (each for each in VERDICTS if each != standing.row.outcome):
        ways = [
            f"{choice} {', '.join(values[verdict])}"
            for choice, values in standing.changes.items()
            if verdict in values
        ]
        parts += [f"{verdict} with {'; or '.join(ways)}"] if ways else []

    return "; ".join(parts)


def _counts(rows: Sequence[Row]) -> str:
    counts = Counter(row.outcome for row in rows)
    return ", ".join(f"{counts[each]} {each.removesuffix('s')}" for each in VERDICTS if counts[each])


def _tried(trials: Sequence[Trial]) -> str:
    parts = []
    for choice in dict.fromkeys(each.choice for each in trials):
        values = ", ".join(dict.fromkeys(each.value for each in trials if each.choice == choice))
        parts.append(f"{choice} ({values}{f'; {_MEANINGS[choice]}' if choice in _MEANINGS else ''})")
    sizes = ", ".join(f"{pixels}²" for pixels in sorted({each.pixels for each in trials}))
    return (
        f"A study changed one setting at a time that the paper leaves open: {', '.join(parts)}. "
        f"It ran at {sizes}; studies/choices.csv has each trial's size and miss."
    )


def _outcome(row: Row) -> str:
    return f"{row.outcome}: {row.miss}" if row.miss else row.outcome


def _listing(title: str, rows: Sequence[Row]) -> Paragraph:
    items = [f"{row.id} ({row.miss})" if row.miss else row.id for row in rows]
    return Paragraph(f"{', '.join(items) or 'none'}.", lead=f"{title} ({len(rows)}):")
