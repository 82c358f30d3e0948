"""Which open choices a verdict depends on: for each claim, and for each statement that claims judge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from polyray._paper.claims.statements import CLAIMS, OURS, READINGS, Claim
from polyray._paper.claims.table import Row

READING = "snr_reading"
NKM = "nkm_order_relaxation"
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


@dataclass(frozen=True)
class Statement:
    """What the paper says once, with every claim that judges it in this run."""

    claim: Claim
    variants: list[Standing]  # the nearest to the paper's description first

    @property
    def is_ours(self) -> bool:
        return self.claim.paper.startswith(OURS)

    @property
    def changes(self) -> dict[str, dict[str, list[str]]]:
        """What changes the first verdict or, if nothing does, another one."""
        first, *others = self.variants
        # The study varies NKM's settings on `nkm` alone.
        beside = [each.changes for each in others if each.row.experiment == first.row.experiment]
        changes = next(({NKM: each[NKM]} for each in beside if NKM in each), {}) | first.changes
        return changes or next((each.changes for each in others if each.changes), {})

    @property
    def kind(self) -> tuple[str, ...]:
        """("depends", *choices), or a verdict and whether it is the same under "every" choice tried."""
        if self.changes:
            return "depends", *sorted(self.changes)
        outcome = self.variants[0].row.outcome
        steady = all(each.studied and each.row.outcome == outcome for each in self.variants)
        return outcome, "every" if steady else "configured"


def statements(claims: Sequence[Standing]) -> list[Statement]:
    """Each statement once, unless none of its claims was run."""
    run = [each for each in claims if each.row.outcome != "not run"]
    run.sort(key=lambda each: (each.row.experiment == "noisy-strong", "nkm-plain" not in each.row.id))
    found = (Statement(claim, [each for each in run if each.row.counts_as == claim.id]) for claim in CLAIMS)
    return [each for each in found if each.variants]


def standings(rows: Sequence[Row], trials: Sequence[Trial]) -> list[Standing]:
    """One for each of the paper's claims among the rows."""
    by_id = {row.id: row for row in rows}
    return [
        _standing(
            replace(by_id[claim.id], counts_as=claim.counts_as),
            [each for each in trials if each.claim == claim.id],
            by_id,
        )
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
    tuned = row.id.replace("nkm-plain", "nkm")
    twins = {"plain NKM": by_id.get(tuned.replace("nkm", "nkm-plain")), "tuned NKM": by_id.get(tuned)}
    comparisons.append(
        (NKM, [(name, each.outcome) for name, each in twins.items() if each and each.outcome != "not run"])
    )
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
