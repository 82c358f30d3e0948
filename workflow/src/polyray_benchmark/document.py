"""The benchmark as a Markdown page."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from polyray_benchmark.goals import NOT_MEASURED
from polyray_benchmark.tables import Row, Rows, Tables, distinct, where

_KERNELS = (
    "Each time is the shortest of the repeats that fit the budget. Kernels work on one channel and all its "
    "materials, in float64; an iteration and an NKM sweep cover all channels. ASTRA's CPU code (`line`, or "
    "`line_fanflat`) is float32 and has one thread. It is timed on one image with its objects made "
    "beforehand, and that time is multiplied by the number of images. Its iteration is the projections and "
    "the plain back-projections alone: four and two, in the paper's experiments."
)
_LIMITS = (
    "Operations and bytes are counted from each kernel's inner loops, a multiply-add as two operations. The "
    "limit is the peak rate that allows the least speed, and the share is the time that it allows over the "
    "time taken. The counts leave out integer and per-ray work, and the peaks are those of independent "
    "multiply-adds and of sequential reads on eight lanes. Some CPUs have further units for additions, with "
    "which a kernel can pass 100 %."
)
_SOLVERS = (
    "Solver time, and iterations in brackets, from f = 0 with default options; `proposed-anderson` is "
    "Algorithm 1 with Anderson mixing. Set-up counts; compilation and metrics do not. A fast solver's time "
    "is the best of up to five runs."
)
_RTK = (
    "RTK's `MechlemOneStepSpectralReconstructionFilter`, in float32, with Joseph projectors, no "
    "regularisation and {settings}: the best of the trials below. Every method gets the same object, rays "
    "and spectra, and data from its own projector. The two channels share their rays, and the spectra vary "
    "by detector alone. RTK needs two slices for one. Its iterations are passes through the data."
)
_CONE = (
    "One volume in float32, on all threads. Ours is the shortest of a few calls of `Projector` and `fbp`. "
    "RTK runs `JosephForwardProjectionImageFilter` and `FDKConeBeamReconstructionFilter` once each, and "
    "mbirjax its `forward_project` once after compiling. Each has how many times as long it takes, and its "
    "relative difference from ours (for FDK, inside the object); or nothing, if it is not installed."
)
_GRIDDING = (
    "All materials of one channel, on all threads, with every plan made beforehand. `fbp` is ours in "
    "float64, `gridding` ours in float32, and `finufft` a plain gridding FBP at a tolerance of 1e-3."
)
_COMMANDS = (
    "Wall time, the best of three. A first run has no compiled kernels and no cached spectra. The scans are "
    "those that `polyray simulate` writes."
)
_VOLUMES = (
    "The whole command `polyray reconstruct` with `raywise-tv`, for two voltages and two materials. The data "
    "are exact chords of ellipsoids longer than the volume, with Poisson noise. `slabs` has `--memory-gb "
    "1.5`. The region is the worst of a water and a bone one in every covered slice."
)
_SCALING = (
    "Pixels, views and detectors each grow by √10. Every row is a process of its own. The baseline is the "
    "interpreter with its libraries and compiled kernels."
)


def as_markdown(
    tables: Tables, goals: Rows, conditions: Rows, departures: Mapping[str, Sequence[str]]
) -> str:
    blocks = ["# Benchmark", *_conditions(conditions), *_goals(goals, departures)]
    blocks += ["![Speed against ASTRA, share of the machine's limit, and errors against time](benchmark.png)"]
    blocks += [*_kernels(tables), *_limits(tables), *_solvers(tables), *_rtk(tables, conditions)]
    # The rules in a folder that an earlier release wrote lack some parts.
    for name, section in {
        "gridding": _gridding,
        "cone": _cone,
        "volumes": _volumes,
        "commands": _commands,
    }.items():
        blocks += section(tables[name]) if name in tables else ()
    return "\n\n".join([*blocks, *_scaling(tables)]) + "\n"


def number(value: float, unit: str = "") -> str:
    """Three digits, or the whole number if it has more; nothing for NaN."""
    if math.isnan(value):
        return ""
    return f"{value:.0f}{unit}" if abs(value) >= 100 else f"{value:.3g}{unit}"


def duration(seconds: float) -> str:
    return number(seconds, " s") if seconds >= 1 else number(1e3 * seconds, " ms")


def _table(headings: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    body = list(lines)
    if not body:
        return "Not measured: the config lacks the experiment."
    return "\n".join(
        f"| {' | '.join(map(str, line))} |" for line in (headings, ["---"] * len(headings), *body)
    )


def _size(row: Row) -> str:
    return f"{row['pixels']}², {row['views']} × {row['detectors']}"


def _on(threads: int) -> str:
    return f"{threads} thread{'s' * (threads > 1)}"


def _conditions(rows: Rows) -> Iterator[str]:
    for key in ("hardware", "software"):
        kinds = distinct(rows, key)
        for kind in kinds:
            parts = f" ({', '.join(distinct(where(rows, **{key: kind}), 'part'))})" if len(kinds) > 1 else ""
            yield f"{key.capitalize()}{parts}: {kind}."
    yield _table(
        ("part", "started", "threads", "load average before", "took"),
        [
            (
                row["part"],
                row["started"],
                row["threads"],
                number(row["load_average"]),
                duration(row["seconds"]),
            )
            for row in rows
        ],
    )
    yield "The load average covers the last minute, and so the end of the part before."


def _goals(goals: Rows, departures: Mapping[str, Sequence[str]]) -> Iterator[str]:
    def line(goal: Row) -> Sequence[str]:
        unit, is_measured = goal["unit"], goal["verdict"] != NOT_MEASURED
        measured = number(goal["measured"], unit) or "not reached" * is_measured
        levels = [
            text and f"{goal['sense']} {text}" for text in (number(goal[key], unit) for key in ("bar", "aim"))
        ]
        mark = " †" if is_measured and not goal["paper_settings"] else ""
        note = goal["note"] and f" ({goal['note']})"
        return goal["goal"], measured + note, *levels, f"**{goal['verdict']}**{mark}"

    yield "## Goals"
    yield "On all threads. Each ratio compares times from one job."
    yield _table(("goal", "measured", "bar", "aim", "verdict"), map(line, goals))
    if changed := [f"`{name}` ({'; '.join(phrases)})" for name, phrases in departures.items() if phrases]:
        yield f"† The goals are for the paper's settings, from which these differ: {', '.join(changed)}."


def _by_kernel(rows: Rows) -> Iterator[tuple[Row, dict[int, Row]]]:
    """Each kernel of each case, with its rows by thread count."""
    for first in where(rows, threads=1):
        same = where(rows, **{key: first[key] for key in ("experiment", "case", "kernel")})
        yield first, {row["threads"]: row for row in same}


def _kernels(tables: Tables) -> Iterator[str]:
    counts, lines = distinct(tables["kernels"], "threads"), []
    for first, rows in _by_kernel(tables["kernels"]):
        cells = [_size(first), first["case"], first["kernel"], duration(first["astra_seconds"])]
        for count in counts:
            seconds = rows[count]["seconds"] if count in rows else math.nan
            cells += [duration(seconds), number(first["astra_seconds"] / seconds, "×")]
        lines.append(cells)
    headings = [heading for count in counts for heading in (_on(count), "against ASTRA")]
    yield from ("## Kernels", _KERNELS)
    yield _table(("image, views × detectors", "case", "kernel", "ASTRA", *headings), lines)


def _limits(tables: Tables) -> Iterator[str]:
    limits, counts = tables["limits"], distinct(tables["limits"], "threads")
    yield from ("## Distance from the machine's limits", _LIMITS)
    yield _table(
        ("peak", *map(_on, counts)),
        [
            [name]
            + [
                number(row["per_second"] / 1e9, " Gflop/s" if name == "arithmetic" else " GB/s")
                for row in where(limits, limit=name)
            ]
            for name in distinct(limits, "limit")
        ],
    )
    lines = []
    for first, rows in _by_kernel(tables["kernels"]):
        if not math.isnan(first["flops"]):
            cells = [f"{first['pixels']}²", first["case"], first["kernel"]]
            cells += [number(first[key] / 1e9) for key in ("flops", "bytes")]
            cells += [_share(row) if row else "" for row in map(rows.get, counts)]
            lines.append(cells)
    yield _table(("image", "case", "kernel", "Gflop", "GB", *map(_on, counts)), lines)


def _share(row: Row) -> str:
    return f"{100 * row['limit_seconds'] / row['seconds']:.0f} % of {row['limit']}"


def _arrival(row: Row) -> str:
    return (
        "not reached"
        if math.isnan(row["seconds"])
        else f"{duration(row['seconds'])} ({number(row['iterations'])})"
    )


def _solvers(tables: Tables) -> Iterator[str]:
    rows, lines = tables["solvers"], []
    for method in distinct(rows, "method"):
        own = where(rows, method=method)
        whole = f"{duration(own[0]['run_seconds'])} ({number(own[0]['run_iterations'])})"
        lines.append([f"`{method}`", *map(_arrival, own), f"{own[0]['best_re_f']:.1e}", whole])
    yield from ("## Solvers on `noiseless`", _SOLVERS)
    targets = [f"RE_f {target:.0e}".replace("e-0", "e-") for target in distinct(rows, "target")]
    yield _table(("method", *targets, "best RE_f", "whole run"), lines)
    yield from (
        "## Solvers on `noisy-strong`",
        "The last iterate of each. NCPD is given the true image's TV.",
    )
    yield _table(
        ("method", "iterations", "time", "RE_f"),
        [
            (f"`{row['method']}`", number(row["iterations"]), duration(row["seconds"]), number(row["re_f"]))
            for row in tables["strong_noise"]
        ],
    )


def _rtk(tables: Tables, conditions: Rows) -> Iterator[str]:
    yield "## RTK"
    if not (rows := tables["rtk"]):
        if any("itk-rtk not installed" in row["software"] for row in where(conditions, part="rtk")):
            yield "RTK is not installed. `pip install itk-rtk` adds it."
        else:
            yield "Not measured: it needs `noiseless`, with two materials, two channels and parallel rays."
        return
    yield _RTK.format(settings=rows[0]["rtk_settings"])
    yield _table(
        ("method", f"time (iterations) to RE_f {rows[0]['target']:.2g}", "speed against RTK"),
        [
            (
                f"`{row['method']}`",
                _arrival(row),
                number(rows[0]["seconds"] / (row["seconds"] or math.nan), "×"),
            )
            for row in rows
        ],
    )
    yield _table(
        ("subsets", "steps between restarts", "time", "best RE_f"),
        [
            (
                row["subsets"],
                row["restart_steps"],
                duration(row["seconds"]),
                number(row["best_re_f"]) + ", then diverged" * row["diverged"],
            )
            for row in tables["rtk_trials"]
        ],
    )


def _gridding(rows: Rows) -> Iterator[str]:
    def line(row: Row) -> Sequence[str]:
        (peer,) = where(rows, experiment=row["experiment"], method="finufft")
        times = duration(row["seconds"]), number(peer["seconds"] / row["seconds"], "×")
        return _size(row), f"`{row['method']}`", *times, number(row["difference"])

    yield from ("## FBP at arbitrary angles", _GRIDDING)
    headings = (
        "image, views × detectors",
        "method",
        "time",
        "speed against `finufft`",
        "difference from `fbp`",
    )
    yield _table(headings, map(line, rows))


def _volume_size(row: Row) -> str:
    return f"{row['pixels']}³, {row['views']} × {row['detectors']}²"


def _cone(rows: Rows) -> Iterator[str]:
    def peer(row: Row, seconds: float, difference: float) -> str:
        ratio = number(seconds / row["seconds"], "×")
        return ratio and f"{duration(seconds)}, {ratio}, {number(difference)}"

    def line(row: Row) -> Sequence[str]:
        rtk = peer(row, row["rtk_seconds"], row["difference"])
        mbirjax = peer(row, row["mbirjax_seconds"], row["mbirjax_difference"])
        return _volume_size(row), row["kernel"], duration(row["seconds"]), rtk, mbirjax, _share(row)

    yield from ("## Cone beam", _CONE)
    yield _table(
        ("volume, views × panel", "kernel", "time", "RTK", "mbirjax", "share of the limit"), map(line, rows)
    )


def _volumes(rows: Rows) -> Iterator[str]:
    def line(row: Row) -> Sequence[object]:
        times = duration(row["seconds"]), f"{duration(row['solver_seconds'])} ({number(row['iterations'])})"
        errors = number(row["worst_region"], " g/cm³"), number(100 * row["from_whole"], " %")
        return row["size"], _volume_size(row), *times, number(row["peak_mb"], " MB"), *errors

    yield from ("## Volumes", _VOLUMES)
    costs = "time", "solver (iterations)", "peak memory", "region's error", "from the whole"
    yield _table(("size", "volume, views × panel", *costs), map(line, rows))


def _commands(rows: Rows) -> Iterator[str]:
    keys = "seconds", "solver_seconds", "first_seconds"
    yield from ("## Whole commands", _COMMANDS)
    yield _table(
        ("`polyray`", "time", "of which the solver", "first run"),
        [(row["command"], *(duration(row[key]) for key in keys)) for row in rows],
    )


def _scaling(tables: Tables) -> Iterator[str]:
    lines = []
    for row in tables["scaling"]:
        usual = where(tables["scaling"], method=row["method"], size="usual")[0]
        cells = [f"`{row['method']}`", _size(row)]
        for (value, text), (reference, _) in zip(_costs(row), _costs(usual), strict=True):
            cells.append(
                text if row is usual or reference <= 0 else f"{text} ({number(value / reference, '×')})"
            )
        lines.append(cells)
    yield from ("## Ten times the rays", _SCALING)
    costs = ("million rays", "pixels × views, million", "iteration", "peak memory", "above the baseline")
    yield _table(("method", "image, views × detectors", *costs), lines)
    if rows := tables["repeated"]:
        sizes = [row["resident_mb"] for row in rows]
        yield (
            f"Over {rows[-1]['reconstructions']} reconstructions at {rows[0]['pixels']}² in one process, "
            f"after some to settle, resident memory went from {sizes[0]:.1f} to {sizes[-1]:.1f} MB; its "
            f"highest was {max(sizes):.1f} MB."
        )


def _costs(row: Row) -> list[tuple[float, str]]:
    counts = row["views"] * row["detectors"] / 1e6, row["pixels"] ** 2 * row["views"] / 1e6
    sizes = row["peak_mb"], row["peak_mb"] - row["baseline_mb"]
    return [
        *((count, number(count)) for count in counts),
        (row["iteration_seconds"], duration(row["iteration_seconds"])),
        *((size, number(size, " MB")) for size in sizes),
    ]
