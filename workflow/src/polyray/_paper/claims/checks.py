"""What the paper's words mean in numbers, and whether an experiment's results meet them.

The paper gives few thresholds. Ours come from its wording, and are never adjusted to a result.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from polyray._common import Floats
from polyray.io._internal import Images, Run

PRECISION = 1e-12  # "machine precision": float64 rounding, amplified by long sums and the material split
SLOW = 1e-6  # "decreases slowly": not half way to that precision on a logarithmic axis
FLAT = 0.05  # "converged": a change that a logarithmic plot does not show
FLAT_FOR = 10  # iterations for which a curve must stay flat
ACCURATE = 0.1  # "high accuracy" from noisy data
ALIKE = 3.0  # "almost identical": half a decade, on axes that span more than twelve
CLOSE = 0.01  # "closely approximate": a few of 256 grey levels
SAME_EFFORT = 0.1
SNR_DB, SNR_SLACK_DB = 27.2, 0.1

NAMES = {"ncpd": "NCPD", "nkm-plain": "plain NKM", "nkm": "NKM"}
_AGGREGATES = {"proposed": "mean", "proposed-median": "median", "proposed-l2mean": "L2 mean"}


@dataclass(frozen=True)
class Evidence:
    """The results of one experiment."""

    truth: Images
    runs: Mapping[str, Run]
    snr: Mapping[str, float] = field(default_factory=dict)  # `snr_db` and `snr_db_centred`


@dataclass(frozen=True)
class Finding:
    measured: str
    holds: bool | None  # None: the run is too short to tell
    miss: str = ""  # the distance from the criterion, if the claim fails

    @property
    def verdict(self) -> str:
        return {True: "holds", False: "fails", None: "undecided"}[self.holds]

    @property
    def text(self) -> str:
        return f"{self.measured}. Miss: {self.miss}" if self.miss and self.holds is False else self.measured


def _name(method: str) -> str:
    return NAMES.get(method, method)


def _first(met: np.ndarray) -> int | None:
    return int(np.argmax(met)) if met.any() else None


def _for_good(met: np.ndarray) -> int | None:
    """The iteration from which a condition holds until the end of the run."""
    return _first(np.logical_and.accumulate(met[::-1])[::-1])


def _divergence(*runs: Run) -> Finding | None:
    failed = [f"{_name(run.method)} diverged at iteration {run.iterations}" for run in runs if run.diverged]
    return Finding("; ".join(failed), False) if failed else None


def _unless_short(holds: bool, run: Run, needed: int) -> bool | None:
    """The verdict, if the run was long enough to give one or stopped by itself."""
    return holds if run.iterations >= needed or run.images.status != "limit" else None


def settled_at(run: Run) -> int | None:
    """The iteration from which RE_f and RE_g are flat, if the run shows that they are."""
    flat = np.ones(run.iterations + 1, dtype=bool)
    for errors in (np.maximum(run.metrics[metric], PRECISION) for metric in ("re_f", "re_g")):
        flat &= np.abs(errors - errors[-1]) <= FLAT * errors[-1]
    start = _for_good(flat)
    if start is None or run.diverged:
        return None
    return start if run.iterations - start >= FLAT_FOR or run.images.status == "converged" else None


def reaches_precision(evidence: Evidence, *, metrics: tuple[str, str], by: int) -> Finding:
    run = evidence.runs["proposed"]
    values = np.max([run.metrics[metric] for metric in metrics], axis=0)
    start, shown = _for_good(values <= PRECISION), min(by, run.iterations)
    measured = f"from iteration {start}" if start is not None else f"not in {run.iterations} iterations"
    measured += f"; the larger is {values[shown]:.1e} at iteration {shown}"
    holds = start is not None and start <= by
    miss = f"{values[shown]:.1e} at iteration {shown}, where we ask for {PRECISION:g}"
    miss += f"; it gets there at {start}" if start is not None else ""
    return _divergence(run) or Finding(measured, holds or _unless_short(False, run, by), miss)


def falls_slowly(evidence: Evidence, *, method: str, iterations: int) -> Finding:
    run = evidence.runs[method]
    last = min(iterations, run.iterations)
    errors = [run.metrics["re_f"], run.metrics["re_g"]]
    measured = f"RE_f {errors[0][last]:.2g} and RE_g {errors[1][last]:.2g} at iteration {last}"
    if any(each[last] <= SLOW for each in errors):
        least = min(each[last] for each in errors)
        return Finding(measured, False, f"an error falls to {least:.1e}, where slow means above {SLOW:g}")
    falls = all(each[last] < each[0] for each in errors)
    miss = f"an error ends at {max(each[last] / each[0] for each in errors):.3g} times its starting value"
    return _divergence(run) or Finding(measured, _unless_short(falls, run, iterations), miss)


def _settling(run: Run) -> str:
    start = settled_at(run)
    when = f"flat from iteration {start}" if start is not None else f"not flat in {run.iterations} iterations"
    return f"{when}; last RE_f {run.metrics['re_f'][-1]:.3g}, last Δ_f {run.metrics['delta_f'][-1]:.1e}"


def settles(evidence: Evidence, *, by: int) -> Finding:
    run = evidence.runs["proposed"]
    start = settled_at(run)
    holds = start is not None and start <= by
    miss = f"{'not flat at the end' if start is None else f'flat from iteration {start}'}; the paper has {by}"
    verdict = holds or _unless_short(False, run, by + FLAT_FOR)
    return _divergence(run) or Finding(_settling(run), verdict, miss)


def does_not_settle(evidence: Evidence, *, method: str, iterations: int) -> Finding:
    run = evidence.runs[method]
    if diverged := _divergence(run):
        return Finding(diverged.measured, True)
    start = settled_at(run)
    settled = start is not None and start <= iterations
    miss = f"flat from iteration {start} of {iterations}, at RE_f {run.metrics['re_f'][-1]:.2g}"
    return Finding(_settling(run), False if settled else _unless_short(True, run, iterations), miss)


def is_accurate(evidence: Evidence) -> Finding:
    run = evidence.runs["proposed"]
    error = run.metrics["re_f"][-1]
    measured = f"RE_f {error:.3g} at iteration {run.iterations}"
    miss = f"RE_f {error:.3g}, where we ask for {ACCURATE:g}"
    return _divergence(run) or Finding(measured, bool(error <= ACCURATE), miss)


def _seconds_to(run: Run, error: float) -> float:
    """When an iterate other than the starting point first had this RE_f or less."""
    reached = _first(run.metrics["re_f"][1:] <= error)
    return np.inf if reached is None else float(run.metrics["seconds"][reached + 1])


def is_sooner(evidence: Evidence, *, method: str, target: float) -> Finding:
    """Rank by time to `target` or, if the baseline never reaches it, to the baseline's best error."""
    ours, theirs = evidence.runs["proposed"], evidence.runs[method]
    best = np.fmin.reduce(theirs.metrics["re_f"][1:], initial=np.inf)
    level = max(target, best) if best < theirs.metrics["re_f"][0] else target

    def time(run: Run, error: float) -> str:
        seconds = _seconds_to(run, error)
        return f"{seconds:.3g} s" if np.isfinite(seconds) else f"not in {run.metrics['seconds'][-1]:.3g} s"

    measured = "; ".join(
        f"to RE_f {error:.2g}: proposed {time(ours, error)}, {_name(method)} {time(theirs, error)}"
        for error in dict.fromkeys([target, level])
    )
    arrives = np.isfinite(_seconds_to(ours, target))
    our_time, their_time = _seconds_to(ours, level), _seconds_to(theirs, level)
    if arrives:
        miss = f"{our_time:.3g} s to RE_f {level:.2g}, against {their_time:.3g} s"
    else:
        miss = f"its best RE_f is {np.nanmin(ours.metrics['re_f']):.2g}, and the race is to {target:g}"
    return _divergence(ours) or Finding(measured, bool(arrives and our_time < their_time), miss)


def _image_errors(run: Run, truth: Images) -> Floats:
    """The relative error of each basis image and VMI whose truth is not empty."""
    pairs = zip([*run.images.basis, *run.images.vmi], [*truth.basis, *truth.vmi], strict=True)
    with np.errstate(over="ignore"):
        return np.array([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs if b.any()])


def is_closer(evidence: Evidence, *, method: str) -> Finding:
    truth = evidence.truth
    names = [*truth.materials, *(f"{energy:g} keV" for energy in truth.vmi_kev)]
    names = [name for name, image in zip(names, [*truth.basis, *truth.vmi], strict=True) if image.any()]
    ours, theirs = (_image_errors(evidence.runs[each], truth) for each in ("proposed", method))
    parts = [f"{name} {a:.2g} against {b:.2g}" for name, a, b in zip(names, ours, theirs, strict=True)]
    with np.errstate(divide="ignore", invalid="ignore"):
        worst = np.max(ours / theirs, initial=0)
    miss = f"{_name(method)} is nearer in {(ours >= theirs).sum()} of {len(names)} images, "
    miss += f"by a factor of up to {worst:.3g}"
    finding = Finding("; ".join(parts), bool(names and (ours < theirs).all()), miss)
    return _divergence(evidence.runs["proposed"]) or finding


def has_noise_level(evidence: Evidence, *, reading: str) -> Finding:
    if reading not in evidence.snr:
        return Finding("the data have no noise", False)
    measured = f"{evidence.snr['snr_db_centred']:.2f} dB centred, {evidence.snr['snr_db']:.2f} dB plain"
    return Finding(measured, bool(abs(evidence.snr[reading] - SNR_DB) <= SNR_SLACK_DB))


def curves_agree(evidence: Evidence) -> Finding:
    runs = list(evidence.runs.values())
    rows = min(run.iterations for run in runs) + 1
    curves = np.maximum([[run.metrics[name][:rows] for name in ("re_f", "re_g")] for run in runs], PRECISION)
    ratio = (curves.max(axis=0) / curves.min(axis=0)).max()
    measured = f"at most a factor of {ratio:.3g} apart over {rows - 1} iterations"
    miss = f"a factor of {ratio:.3g} apart, where we allow {ALIKE:g}; "
    miss += f"all three end at RE_f ≤ {max(run.metrics['re_f'][-1] for run in runs):.1e}"
    return _divergence(*runs) or Finding(measured, bool(ratio <= ALIKE), miss)


def all_are_close(evidence: Evidence) -> Finding:
    runs = list(evidence.runs.values())
    worst = [_image_errors(run, evidence.truth).max(initial=0) for run in runs]
    measured = ", ".join(
        f"{_AGGREGATES[run.method]} {error:.1e}" for run, error in zip(runs, worst, strict=True)
    )
    miss = f"an error of {np.max(worst):.2g}, where we allow {CLOSE:g}"
    return _divergence(*runs) or Finding(f"worst image: {measured}", bool(np.max(worst) <= CLOSE), miss)


def efforts_agree(evidence: Evidence) -> Finding:
    runs = list(evidence.runs.values())
    level = max(SLOW, *(np.fmin.reduce(run.metrics["re_f"]) for run in runs))
    counts = [_first(run.metrics["re_f"] <= level) or 0 for run in runs]
    measured = f"to RE_f {level:.2g}: " + ", ".join(
        f"{_AGGREGATES[run.method]} {count} iterations ({run.metrics['seconds'][count]:.3g} s)"
        for run, count in zip(runs, counts, strict=True)
    )
    holds = min(counts) > 0 and max(counts) - min(counts) <= max(1, SAME_EFFORT * min(counts))
    miss = f"{min(counts)} to {max(counts)} iterations, where we allow {SAME_EFFORT:.0%} between them"
    return _divergence(*runs) or Finding(measured, holds, miss)
