"""What a run of a solver leaves behind."""

from dataclasses import dataclass, field
from typing import Any, Literal

from polyray._common import Floats

METRICS = ("iteration", "seconds", "re_f", "re_g", "delta_f", "delta_g")

# limit: it used all its iterations. converged: it came to rest and fits the data, or met `tolerance`.
# stalled: it found no step that helps, or rests far from the data. diverged: its residual grew.
Status = Literal["limit", "converged", "stalled", "diverged"]


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` returns."""

    basis: Floats = field(repr=False)  # (materials, *grid.shape), g/cm³; always finite
    metrics: dict[str, Floats] = field(repr=False)  # the METRICS of each iterate from 0; NaN if undefined
    status: Status
    reason: str  # why it stopped, as a sentence
    choices: tuple[str, ...] = ()  # what the solver decided by itself, as sentences
    # What `raywise-tv` found out about the noise. Give it to `solve` to treat another part of the scan alike.
    tuning: dict[str, Any] | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = ()  # why the data may not determine the images, as sentences
