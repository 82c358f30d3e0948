"""The checkable statements of the paper's section 5, reworded, each with where it comes from."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from polyray._paper.claims import checks
from polyray._paper.claims.checks import NAMES, Evidence, Finding
from polyray._paper.contents import METHODS

# Where a statement comes from. Its threshold is ours in every case.
WORDS, OURS = "The paper's words", "Our criterion"
SET_UP = "set-up"
# The experiment that the shipped config runs under each reading of the paper's 27.2 dB, and its noise key.
READINGS = {"centred": ("noisy", "snr_db_centred"), "plain": ("noisy-strong", "snr_db")}


@dataclass(frozen=True)
class Claim:
    id: str  # experiment.statement
    methods: tuple[str, ...]  # the runs that the check reads
    statement: str
    paper: str  # starts with WORDS or OURS, and names the figures that it is about
    criterion: str
    check: Callable[[Evidence], Finding]

    @property
    def experiment(self) -> str:
        return self.id.partition(".")[0]

    @property
    def figures(self) -> list[int]:
        return [
            int(number) for number in re.findall(r"\d+", self.paper.partition("(Fig")[2].partition(")")[0])
        ]

    @property
    def counts_as(self) -> str:
        """The other reading of the noise level, or the other NKM, makes no new statement."""
        return self.id.replace("noisy-strong.", "noisy.").replace("nkm-plain", "nkm")


_BASELINES = ("ncpd", "nkm-plain", "nkm")
_FLAT = (
    f"within {checks.FLAT:.0%} of their last values, for at least {checks.FLAT_FOR} iterations or until the "
    "solver stops by itself"
)


def _rankings(experiment: str, target: float, goal: str, paper_time: str, figure: str) -> Iterator[Claim]:
    for method in _BASELINES:
        yield Claim(
            f"{experiment}.faster-than-{method}",
            ("proposed", method),
            f"Algorithm 1 gets to {goal} sooner than {NAMES[method]}.",
            paper_time,
            f"Ranking only: Algorithm 1 reaches RE_f ≤ {target:g}, and gets there first; if {NAMES[method]} "
            "never does, the race is to its best RE_f.",
            partial(checks.is_sooner, method=method, target=target),
        )
    for method in _BASELINES:
        yield Claim(
            f"{experiment}.closer-than-{method}",
            ("proposed", method),
            f"Algorithm 1 ends nearer the truth than {NAMES[method]}.",
            f"{WORDS}: it agrees best with the truth, by eye ({figure})",
            "Its relative error is the smaller one in every basis image and VMI.",
            partial(checks.is_closer, method=method),
        )


def _noiseless() -> Iterator[Claim]:
    yield Claim(
        "noiseless.converges",
        ("proposed",),
        "Algorithm 1 is at machine precision within 60 iterations.",
        f"{OURS}: the text gives 60 iterations for stable convergence with high accuracy, and no count for "
        "machine precision (Fig. 2)",
        f"RE_f and RE_g ≤ {checks.PRECISION:g} from iteration 60 on.",
        partial(checks.reaches_precision, metrics=("re_f", "re_g"), by=60),
    )
    yield Claim(
        "noiseless.machine-precision",
        ("proposed",),
        "Algorithm 1 reaches machine precision.",
        f"{WORDS}: machine precision, in a run of 100 iterations (Fig. 3)",
        f"RE_f and RE_g ≤ {checks.PRECISION:g} at iteration 100.",
        partial(checks.reaches_precision, metrics=("re_f", "re_g"), by=100),
    )
    for method in _BASELINES:
        yield Claim(
            f"noiseless.{method}-is-slow",
            (method,),
            f"The errors of {NAMES[method]} fall, but slowly.",
            f"{WORDS}: slowly over 100 iterations, with no number (Fig. 2)",
            f"At iteration 100, RE_f and RE_g are below their starting values and above {checks.SLOW:g}.",
            partial(checks.falls_slowly, method=method, iterations=100),
        )
    time = f"{WORDS}: a little over 10 s on a GPU workstation, and far longer for the baselines (Fig. 3)"
    yield from _rankings("noiseless", checks.PRECISION, "machine precision", time, "Fig. 4")


def _noise_level(reading: str, formula: str) -> Claim:
    experiment, key = READINGS[reading]
    return Claim(
        f"{experiment}.noise-level",
        (),
        f"Our data for {experiment} carry the noise of the {reading} reading.",
        f"{OURS}: the text gives {checks.SNR_DB} dB, with no definition",
        f"Within {checks.SNR_SLACK_DB} dB of that, as {formula}.",
        partial(checks.has_noise_level, reading=key),
    )


def _noisy(experiment: str) -> Iterator[Claim]:
    yield Claim(
        f"{experiment}.settles",
        ("proposed",),
        "Algorithm 1's errors level off within 10 iterations.",
        f"{WORDS}: numerical convergence within 10 iterations (Fig. 5)",
        f"From iteration 10 on, RE_f and RE_g are flat: {_FLAT}.",
        partial(checks.settles, by=10),
    )
    for method in _BASELINES:
        yield Claim(
            f"{experiment}.{method}-does-not-settle",
            (method,),
            f"After 50 iterations, {NAMES[method]} has not converged.",
            f"{WORDS}: no convergence within 50 iterations (Fig. 5)",
            "RE_f and RE_g are not flat, in the same sense, by iteration 50.",
            partial(checks.does_not_settle, method=method, iterations=50),
        )
    yield Claim(
        f"{experiment}.accurate",
        ("proposed",),
        "Algorithm 1 is accurate in spite of the noise.",
        f"{WORDS}: high accuracy, with no number (Fig. 6)",
        f"The last RE_f ≤ {checks.ACCURATE:g}.",
        checks.is_accurate,
    )
    yield Claim(
        f"{experiment}.steps-vanish",
        ("proposed",),
        "Algorithm 1's steps shrink to machine precision within 40 iterations.",
        f"{WORDS}: machine precision within 40 iterations (Fig. 7)",
        f"Δ_f and Δ_g ≤ {checks.PRECISION:g} from the 40th step on.",
        partial(checks.reaches_precision, metrics=("delta_f", "delta_g"), by=40),
    )
    time = (
        f"{OURS}: the text gives Algorithm 1's time alone, 20 s on a GPU workstation (Fig. 6), and calls it "
        "the most efficient in general"
    )
    yield from _rankings(experiment, checks.ACCURATE, "an accurate image", time, "Figs. 8 and 9")


def _aggregation() -> Iterator[Claim]:
    claim = partial(Claim, methods=METHODS["aggregation"])
    yield claim(
        id="aggregation.same-curves",
        statement="Mean, median and L2-mean spectra give nearly the same error curves.",
        paper=f"{WORDS}: almost identical over 100 iterations, by eye (Fig. 10)",
        criterion=f"At every iteration, RE_f and RE_g agree within a factor of {checks.ALIKE:g}; "
        f"values below {checks.PRECISION:g} count as equal.",
        check=checks.curves_agree,
    )
    yield claim(
        id="aggregation.all-accurate",
        statement="Mean, median and L2-mean spectra all lead near the truth.",
        paper=f"{WORDS}: all close to the true images, by eye (Fig. 11)",
        criterion=f"Every basis image and VMI has a relative error ≤ {checks.CLOSE:g}.",
        check=checks.all_are_close,
    )
    yield claim(
        id="aggregation.same-effort",
        statement="The choice of spectrum hardly changes the effort.",
        paper=f"{OURS}: the text calls the efficiency robust, and gives no count or time (Fig. 10)",
        criterion=f"The iterations to RE_f ≤ {checks.SLOW:g}, or to the best that all reach, differ by "
        f"at most {checks.SAME_EFFORT:.0%} or by one.",
        check=checks.efforts_agree,
    )


CLAIMS = (*_noiseless(), *_noisy("noisy"), *_noisy("noisy-strong"), *_aggregation())
# These test our simulation and not the paper, so they do not count as claims.
SET_UP_CHECKS = (
    _noise_level("centred", "10 log10 of the ratio of mean-removed norms"),
    _noise_level("plain", "20 log10(‖g‖/‖n‖)"),
)
