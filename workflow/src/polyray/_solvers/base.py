"""What a solver hands to the runner."""

from collections.abc import Generator
from dataclasses import dataclass

from polyray._reconstruction import Status
from polyray._types import Floats


@dataclass(frozen=True)
class Iterate:
    """f^k, from k = 1; every solver starts from f^0 = 0. It must not change these arrays afterwards."""

    basis: Floats
    predicted: list[Floats] | None = None  # K(f^k), if the solver has it anyway
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stop:
    """Returned by a solver that ends the run itself, at the last iterate it gave."""

    status: Status
    reason: str


Iterates = Generator[Iterate, None, Stop]
