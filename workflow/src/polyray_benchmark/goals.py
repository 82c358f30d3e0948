"""The project's speed and memory goals, judged on the benchmark's tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from polyray_benchmark.tables import Row, Rows, Tables, distinct, where

NOT_MEASURED = "not measured"
_FINAL_RE_F = 1e-12


@dataclass(frozen=True)
class Goal:
    """`value` is None if it was not measured, and NaN if the run never reached the target."""

    name: str
    experiment: str
    value: float | None
    bar: float
    aim: float | None = None
    is_upper_bound: bool = False
    unit: str = "×"
    note: str = ""

    @property
    def verdict(self) -> str:
        if self.value is None:
            return NOT_MEASURED
        if self.aim is not None and self._reaches(self.value, self.aim):
            return "aim met"
        return "met" if self._reaches(self.value, self.bar) else "not met"

    def _reaches(self, value: float, level: float) -> bool:
        return value <= level if self.is_upper_bound else value >= level


def goal_rows(tables: Tables, departures: Mapping[str, Sequence[str]]) -> Rows:
    """`departures` says how each experiment differs from the paper's, for which the goals are stated."""
    groups = (
        _against_astra,
        _raywise,
        _against_rtk,
        _gridding,
        _cone,
        _helix,
        _volumes,
        _earlier,
        _laboratory,
        _scaling,
        _repeated,
        _strong_noise,
    )
    return [
        {
            "goal": goal.name,
            "measured": math.nan if goal.value is None else goal.value,
            "unit": goal.unit,
            "sense": "≤" if goal.is_upper_bound else "≥",
            "bar": goal.bar,
            "aim": math.nan if goal.aim is None else goal.aim,
            "verdict": goal.verdict,
            "paper_settings": not departures.get(goal.experiment),
            "note": goal.note,
        }
        for group in groups
        for goal in group(tables)
    ]


def _first(rows: Rows, **wanted: Any) -> Row:
    return next(iter(where(rows, **wanted)), {})


def _measured(row: Row, key: str) -> float | None:
    """None also if the other program is not installed."""
    return None if math.isnan(row.get(key, math.nan)) else row[key]


def _ratio(top: float | None, bottom: float | None) -> float | None:
    if top is None or bottom is None:
        return None
    return top / bottom if bottom else math.nan


def _against_astra(tables: Tables) -> Iterator[Goal]:
    most_threads = max(distinct(tables["kernels"], "threads"), default=1)
    for name, experiment, case, kernel, bar, aim in (
        ("Projection of two materials", "noisy", "regular", "projection", 30, 50),
        ("Projection of two materials", "aggregation", "regular", "projection", 30, 50),
        ("Projection with arbitrary angles", "noisy", "arbitrary angles", "projection", 10, 20),
        ("Projection with arbitrary angles", "aggregation", "arbitrary angles", "projection", 10, 20),
        ("Fan-beam projection", "noisy", "fan beam", "projection", 8, None),
        ("A whole Algorithm 1 iteration", "noisy", "regular", "iteration", 15, 30),
    ):
        row = _first(tables["kernels"], experiment=experiment, case=case, kernel=kernel, threads=most_threads)
        size = f"{row['pixels']}²" if row else f"the size of `{experiment}`"
        speed_up = _ratio(_measured(row, "astra_seconds"), row.get("seconds"))
        yield Goal(f"{name} at {size}: speed against ASTRA", experiment, speed_up, bar, aim)


def _raywise(tables: Tables) -> Iterator[Goal]:
    ours, paper = (
        _first(tables["solvers"], method=name, target=_FINAL_RE_F) for name in ("raywise", "proposed")
    )
    name = "`raywise` to RE_f 1e-12"
    yield Goal(f"{name}: iterations", "noiseless", ours.get("iterations"), 20, 12, True, unit="")
    share, note = _ratio(ours.get("seconds"), paper.get("seconds")), ""
    if ours and paper and math.isnan(paper["seconds"]):
        share, note = _ratio(ours["seconds"], paper["run_seconds"]), "at most: Algorithm 1 did not get there"
    yield Goal(f"{name}: time against Algorithm 1", "noiseless", share, 0.5, 0.25, True, note=note)


def _against_rtk(tables: Tables) -> Iterator[Goal]:
    rtk, ours = (_first(tables["rtk"], method=name) for name in ("rtk", "raywise"))
    reached = f"RE_f {rtk['target']:.2g}, RTK's best in {rtk['rtk_budget']:g} s" if rtk else "RTK's best RE_f"
    sooner = _ratio(rtk.get("seconds"), ours.get("seconds"))
    yield Goal(f"`raywise` to {reached}: speed against RTK", "noiseless", sooner, 100)


def _gridding(tables: Tables) -> Iterator[Goal]:
    if rows := tables.get("gridding"):
        ours, peer = (where(rows, method=name)[-1] for name in ("gridding", "finufft"))
        name = f"FBP by gridding at {ours['pixels']}²: speed against plain FINUFFT"
        yield Goal(name, ours["experiment"], _ratio(peer["seconds"], ours["seconds"]), 1)


def _volumes(tables: Tables) -> Iterator[Goal]:
    for size, key, what, bar, unit in (
        ("large", "seconds", "at once: time", 300, " s"),
        ("large", "peak_mb", "at once: memory", 4000, " MB"),
        ("slabs", "peak_mb", "in slabs: memory", 1500, " MB"),
        ("slabs", "from_whole", "in slabs: relative difference from the whole", 0.01, ""),
        ("zoom", "worst_region", "as a zoom: a region's error", 0.02, " g/cm³"),
    ):
        if row := _first(tables.get("volumes", []), size=size):
            yield Goal(f"A volume of {row['pixels']}³ {what}", "noisy", row[key], bar, None, True, unit)


def _earlier(tables: Tables) -> Iterator[Goal]:
    for row, bar, aim in zip(tables.get("earlier", []), (0.4, 1 / 3), (None, 0.2), strict=False):
        name = f"{row['pixels']}³ against the earlier version"
        yield Goal(f"{name}: time", "noisy", row["seconds"] / row["earlier_seconds"], bar, aim, True)
        yield Goal(f"{name}: change of a region", "noisy", row["region_change"], 0.002, None, True, " g/cm³")
        yield Goal(f"{name}: noise", "noisy", row["noise"] / row["earlier_noise"], 1, None, True)
        yield Goal(f"{name}: steepness of edges", "noisy", row["edge_ratio"], 1)


def _laboratory(tables: Tables) -> Iterator[Goal]:
    for row in tables.get("laboratory", []):
        name, limit_mb = f"{row['pixels']}³, {row['step']}", 1000 * row["limit_gb"]
        if row["step"] == "preview":
            yield Goal(f"{name}: time", "noisy", row["seconds"], 15, None, True, " s")
        else:
            yield Goal(f"{name}: memory", "noisy", row["peak_mb"], limit_mb, None, True, " MB")
        if row["step"] == "slab":
            yield Goal(f"{name}: estimate", "noisy", row["estimate_mb"], limit_mb, None, True, " MB")


def _cone(tables: Tables) -> Iterator[Goal]:
    # The rules in a folder that an earlier release wrote have no such part.
    for kernel, name in (("projection", "Cone-beam projection"), ("fdk", "FDK")) if "cone" in tables else ():
        row = _first(tables["cone"], kernel=kernel)
        speed_up = _ratio(_measured(row, "rtk_seconds"), row.get("seconds"))
        yield Goal(f"{name} at {row.get('pixels', 256)}³: speed against RTK", "noisy", speed_up, 10, 25)


def _helix(tables: Tables) -> Iterator[Goal]:
    for row in tables.get("helix", []):
        speed_up = _ratio(_measured(row, "rtk_seconds"), row["seconds"])
        yield Goal(f"Projection of a helix at {row['pixels']}²: speed against RTK", "noisy", speed_up, 15)
    if rows := tables.get("turns"):
        for name in ("projection", "fdk", "raywise"):
            longer = _ratio(*(row[f"{name}_seconds"] for row in rows[::-1]))
            yield Goal(f"Ten times the turns: time of `{name}`", "noisy", longer, 12, is_upper_bound=True)
        memory = _ratio(*(row["peak_mb"] - row["baseline_mb"] for row in rows[::-1]))
        yield Goal("Ten times the turns: memory above the baseline", "noisy", memory, 12, is_upper_bound=True)


def _scaling(tables: Tables) -> Iterator[Goal]:
    for method in ("proposed", "raywise"):
        usual, large = (_first(tables["scaling"], method=method, size=size) for size in ("usual", "large"))
        memory = time = None
        if usual and large:
            memory = _ratio(*(row["peak_mb"] - row["baseline_mb"] for row in (large, usual)))
            time = _ratio(
                *(row["iteration_seconds"] / (row["pixels"] ** 2 * row["views"]) for row in (large, usual))
            )
        name = f"Ten times the rays, `{method}`"
        yield Goal(f"{name}: memory above the baseline", "noisy", memory, 12, is_upper_bound=True)
        yield Goal(f"{name}: time against pixels × views", "noisy", time, 1, is_upper_bound=True)


def _repeated(tables: Tables) -> Iterator[Goal]:
    rows = tables["repeated"]
    count = rows[-1]["reconstructions"] if rows else "many"
    growth = rows[-1]["resident_mb"] - rows[0]["resident_mb"] if rows else None
    # The limit tolerates the allocator's fluctuations, but not a leak of one 32² image pair in each of 200
    # runs.
    yield Goal(f"Memory growth over {count} small reconstructions", "", growth, 2, None, True, unit=" MB")


def _strong_noise(tables: Tables) -> Iterator[Goal]:
    ours, ncpd = (_first(tables["strong_noise"], method=name) for name in ("raywise-tv", "ncpd"))
    name = "`raywise-tv` on `noisy-strong`"
    yield Goal(f"{name}: RE_f", "noisy-strong", ours.get("re_f"), 0.15, 0.10, True, unit="")
    share = _ratio(ours.get("seconds"), ncpd.get("seconds"))
    yield Goal(f"{name}: time against NCPD's 50 iterations", "noisy-strong", share, 1, is_upper_bound=True)
