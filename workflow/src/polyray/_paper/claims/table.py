"""From result folders to a row per claim."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from polyray._common import InputError
from polyray._paper.claims.checks import Evidence
from polyray._paper.claims.statements import CLAIMS, SET_UP, SET_UP_CHECKS, Claim
from polyray.io._internal import opened, read_images, read_run

VERDICTS = ("holds", "fails", "undecided", "not run")
OFF_PAPER = " (not the paper's settings)"


@dataclass(frozen=True)
class Row:
    id: str
    experiment: str
    statement: str
    paper: str
    measured: str
    criterion: str
    verdict: str  # one of VERDICTS, followed by OFF_PAPER if there are departures
    departures: str = ""
    depends_on: str = ""
    counts_as: str = ""  # the statement that it judges; empty if the row is not counted

    @property
    def outcome(self) -> str:
        return self.verdict.removesuffix(OFF_PAPER)


_REQUIRED = ("id", "experiment", "statement", "paper", "measured", "criterion", "verdict")
COLUMNS = (*_REQUIRED, "departures", "depends_on", "counts_as")


def read_evidence(folder: Path, methods: Sequence[str]) -> Evidence:
    with opened(folder / "data.h5") as file:
        snr = {key: float(file.attrs[key]) for key in ("snr_db", "snr_db_centred") if key in file.attrs}
    return Evidence(
        read_images(folder / "truth.h5"), {each: read_run(folder / each) for each in methods}, snr
    )


def judge(claim: Claim, evidence: Evidence | None, departures: Sequence[str] = ()) -> Row:
    row = Row(claim.id, claim.experiment, claim.statement, claim.paper, "", claim.criterion, "not run")
    if evidence is None:
        return replace(row, measured="the config has no such experiment")
    if missing := [method for method in claim.methods if method not in evidence.runs]:
        return replace(row, measured=f"the experiment does not list {' or '.join(missing)}")
    finding = claim.check(evidence)
    verdict = finding.verdict + (OFF_PAPER if departures else "")
    return replace(row, measured=finding.text, verdict=verdict, departures="; ".join(departures))


def paper_rows(
    experiments: Path, methods: Mapping[str, Sequence[str]], departures: Mapping[str, Sequence[str]]
) -> list[Row]:
    """Judge the claims and our set-up. `methods` has the paper's methods in each experiment that was run."""
    evidence = {name: read_evidence(experiments / name, listed) for name, listed in methods.items()}

    def row(claim: Claim) -> Row:
        return judge(claim, evidence.get(claim.experiment), departures.get(claim.experiment, ()))

    return [*map(row, CLAIMS), *(replace(row(check), experiment=SET_UP) for check in SET_UP_CHECKS)]


def read_rows(path: Path | str) -> list[Row]:
    """Rows that a study has judged itself: a CSV file with our columns, or the first seven of them."""
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        records = list(csv.DictReader(file))
    for number, record in enumerate(records, start=1):
        if missing := [column for column in _REQUIRED if record.get(column) is None]:
            raise InputError(f"'{path}': row {number} has no {', '.join(missing)}")
        if record["verdict"].removesuffix(OFF_PAPER) not in VERDICTS:
            raise InputError(f"'{path}': the verdict of row {number} must be one of {', '.join(VERDICTS)}")
    return [Row(*(record.get(column) or "" for column in COLUMNS)) for record in records]
