"""What `solve` gets back from a solver."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from polyray._common import Floats
from polyray.solvers._solution import Status


@dataclass(frozen=True)
class Iterate:
    """f^k, from k = 1; the solver must not change these arrays afterwards."""

    basis: Floats
    predicted: list[Floats] | None = None  # K(f^k), if the solver has it anyway
    choices: tuple[str, ...] = ()
    tuning: dict[str, Any] | None = None  # see `Solution`


@dataclass(frozen=True)
class Stop:
    """Returned by a solver that ends the run itself, at the last iterate it gave."""

    status: Status
    reason: str


Iterates = Generator[Iterate, None, Stop]
