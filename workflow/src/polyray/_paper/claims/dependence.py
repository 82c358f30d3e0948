"""Which open choices a claim's verdict depends on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from polyray._paper.claims.statements import CLAIMS, READINGS
from polyray._paper.claims.table import VERDICTS, Row

READING = "snr_reading"
SIZE = "image_size"
NOT_STUDIED = "not studied"


@dataclass(frozen=True)
class Trial:
    """A claim's verdict with one choice at one value, and the others as configured."""

    claim: str
    choice: str
    value: str
    measured: str
    verdict: str
    pixels: int
    configured: bool  # this is the experiment's own value


@dataclass(frozen=True)
class Standing:
    """A claim's verdict in this run, beside its verdicts under other choices."""

    row: Row
    studied: bool
    # For each choice that changes the verdict, the values that give each verdict.
    changes: dict[str, dict[str, list[str]]]

    @property
    def depends_on(self) -> str:
        """Empty only if the study tried its choices and none mattered."""
        rest = [] if self.studied else [f"others {NOT_STUDIED}" if self.changes else NOT_STUDIED]
        return "; ".join([*self.changes, *rest])

    @property
    def otherwise(self) -> str:
        """The choices and values under which the verdict is not this run's."""
        parts = []
        for verdict in (each for each in VERDICTS if each != self.row.outcome):
            ways = [
                f"{choice} {', '.join(own[verdict])}"
                for choice, own in self.changes.items()
                if verdict in own
            ]
            parts += [f"{verdict} with {'; or '.join(ways)}"] if ways else []
        return "; ".join(parts)


def standings(rows: Sequence[Row], trials: Sequence[Trial]) -> list[Standing]:
    """One for each of the paper's claims among the rows."""
    by_id = {row.id: row for row in rows}
    return [
        _standing(by_id[claim.id], [each for each in trials if each.claim == claim.id], by_id)
        for claim in CLAIMS
        if claim.id in by_id
    ]


def _standing(row: Row, trials: Sequence[Trial], by_id: dict[str, Row]) -> Standing:
    # Verdicts are compared at one image size, so that an effect of the size is not attributed to a choice.
    comparisons = [
        (choice, [(each.value, each.verdict) for each in trials if each.choice == choice])
        for choice in dict.fromkeys(each.choice for each in trials)
    ]
    comparisons.append((READING, list(_readings(row, by_id))))
    by_size = {f"{each.pixels}²": each.verdict for each in trials if each.configured}
    if row.outcome != "not run":
        comparisons.append((SIZE, [("this run's", row.outcome), *by_size.items()]))
    changes: dict[str, dict[str, list[str]]] = {}
    for choice, verdicts in comparisons:
        if len({verdict for _, verdict in verdicts}) > 1:
            changes[choice] = {}
            for value, verdict in verdicts:
                changes[choice].setdefault(verdict, []).append(value)
    return Standing(row, bool(trials), changes)


def _readings(row: Row, by_id: dict[str, Row]) -> Iterator[tuple[str, str]]:
    """A noisy claim's verdict under each reading, where this run has both at the same settings."""
    experiment, _, statement = row.id.partition(".")
    if all(experiment != name for name, _ in READINGS.values()):
        return
    for reading, (name, _) in READINGS.items():
        twin, noise = by_id.get(f"{name}.{statement}"), by_id.get(f"{name}.noise-level")
        comparable = twin and twin.outcome != "not run" and twin.departures == row.departures
        if twin and comparable and noise and noise.outcome == "holds":
            yield reading, twin.outcome
