"""Ticks and line charts without matplotlib, whose import would slow a scan's preview and report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from polyray._common import Floats

CEILING = 1e3  # larger relative errors are clipped, or they would flatten the other curves
_FLOOR = 1e-30
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# Okabe and Ito's colours, then some of Paul Tol's "muted" ones: both made for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, VERMILION, SKY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9"
BLACK, WINE, INDIGO, OLIVE, TEAL, GREY = "#000000", "#882255", "#332288", "#999933", "#44AA99", "#777777"
COLOURS = BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, WINE, OLIVE  # for lines, in this order


def power_of_ten(exponent: int) -> str:
    """A tick label that needs no mathtext, which is slow."""
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def log_ticks(low: float, high: float, most: int) -> tuple[list[float], list[str]]:
    """Round values between two limits, and their labels."""
    first, last = int(np.ceil(np.log10(low) - 1e-9)), int(np.floor(np.log10(high) + 1e-9))
    if last - first < 2:
        ticks = [digit * 10.0**exponent for exponent in range(first - 1, last + 1) for digit in (1, 2, 5)]
        ticks = [tick for tick in ticks if low <= tick <= high]
        ticks = ticks[:: -(-len(ticks) // most)]
        return ticks, [f"{tick:g}" for tick in ticks]
    step = max(1, -(-(last - first + 1) // most))
    exponents = [exponent for exponent in range(first, last + 1) if exponent % step == 0]
    return [10.0**exponent for exponent in exponents], [power_of_ten(exponent) for exponent in exponents]


def linear_ticks(low: float, high: float, most: int) -> tuple[list[float], list[str]]:
    """Round values between two limits with at most `most` gaps between them, and their labels."""
    decade = 10 ** np.floor(np.log10((high - low) / most))
    step = next(
        factor * decade for factor in (1, 2, 5, 10) if factor * decade * most >= high - low - 1e-9 * decade
    )
    ticks = [
        float(step * n) for n in range(int(np.ceil(low / step - 1e-9)), int(np.floor(high / step + 1e-9)) + 1)
    ]
    return ticks, [f"{tick:g}".replace("-", "−") for tick in ticks]


def log_limits(values: Floats) -> tuple[float, float]:
    """The positive values' range with a margin, and wide enough to hold two ticks."""
    positive = values[values > 0]
    if not positive.size:
        return 0.1, 1.0
    low, high = np.log10([max(positive.min(), _FLOOR), max(positive.max(), _FLOOR)])
    margin = max(0.04 * (high - low), (0.8 - (high - low)) / 2)
    return 10 ** (low - margin), 10 ** (high + margin)


@dataclass(frozen=True)
class Line:
    x: Floats
    y: Floats
    colour: str
    label: str = ""
    dashed: bool = False


class Chart:
    """Lines and ticks in a unit square, with y down."""

    def __init__(self, lines: Sequence[Line], x_label: str, y_label: str, *, log: bool = False) -> None:
        self.x_label, self.y_label = x_label, y_label
        shown = [np.isfinite(line.y) & ((line.y > 0) | (not log)) for line in lines]
        points = [(line.x[kept], line.y[kept]) for line, kept in zip(lines, shown, strict=True)]
        left, right = _linear_limits(np.concatenate([line.x for line in lines]), 0)
        values = np.concatenate([y for _, y in points])
        low, high = log_limits(values) if log else _linear_limits(values, 0.04)
        scale = np.log10 if log else np.asarray

        def across(x: Floats) -> Floats:
            return (x - left) / (right - left)

        def down(y: Floats) -> Floats:
            return (scale(high) - scale(np.clip(y, low, high))) / (scale(high) - scale(low))

        ticks, labels = linear_ticks(left, right, min(7, max(1, int(right - left))))
        self.x_ticks = list(zip(across(np.array(ticks)), labels, strict=True))
        ticks, labels = (log_ticks if log else linear_ticks)(low, high, 7)
        self.y_ticks = list(zip(down(np.array(ticks)), labels, strict=True))
        self.lines = [
            (line, np.column_stack([across(x), down(y)])) for line, (x, y) in zip(lines, points, strict=True)
        ]


def _linear_limits(values: Floats, margin: float) -> tuple[float, float]:
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if high - low <= 1e-4 * abs(high):
        return low, low + max(1.0, abs(low))
    return low - margin * (high - low) * (low != 0), high + margin * (high - low)


def convergence_charts(metrics: Mapping[str, Floats]) -> list[Chart]:
    """The errors and the step size of one run."""

    def line(metric: str, colour: str, label: str = "") -> Line:
        return Line(metrics["iteration"], np.minimum(metrics[metric], CEILING), colour, label)

    errors = [line("re_g", VERMILION, "data, RE_g")]
    if np.isfinite(metrics["re_f"]).any():
        errors.append(line("re_f", BLUE, "images, RE_f"))
    return [
        Chart(errors, "Iteration", "Relative error", log=True),
        Chart([line("delta_f", VERMILION)], "Iteration", "Relative change of the images", log=True),
    ]
