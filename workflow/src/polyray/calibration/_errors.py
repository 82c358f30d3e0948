"""The errors of densities, as a likeliest shift and independent modes around it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polyray._common import Floats

Z_95 = 1.96


@dataclass(frozen=True, eq=False)
class Errors:
    """Of some densities (materials, places): the truth is likeliest `shift` away from them."""

    shift: Floats
    modes: dict[str, Floats]  # by source, (modes, materials, places): independent errors of 1 σ
    budget: dict[str, float]  # by cause, its part of a typical half-width in the material that it moves most

    @property
    def half_widths(self) -> Floats:
        return half_width(np.concatenate(list(self.modes.values()))) + np.abs(self.shift)


def half_width(modes: Floats) -> Floats:
    return Z_95 * np.sqrt((modes**2).sum(axis=0))


def typical(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2, axis=-1)).max()) if errors.size else np.nan


def with_modes(errors: Errors, **modes: Floats) -> Errors:
    budget = {cause: typical(half_width(each)) for cause, each in modes.items()}
    return Errors(errors.shift, errors.modes | modes, errors.budget | budget)


@dataclass(frozen=True, eq=False)
class SystematicImage:
    """Each error is L f + r, for the densities f and a smooth image r. Its square is kept expanded."""

    local_squares: Floats
    local_shift: Floats
    products: Floats
    rest_squares: Floats
    rest_shift: Floats

    def __call__(self, basis: Floats, material: int, part: tuple[Any, ...]) -> Floats:
        """The half-widths of the 95 % intervals in this part of a slice, without noise."""
        densities, products = basis[:, *part], self.products[material][:, *part]
        squares = np.tensordot(self.local_squares[material], densities, 1) + 2 * products
        variance = (squares * densities).sum(axis=0) + self.rest_squares[material][part]
        shift = np.tensordot(self.local_shift[material], densities, 1) + self.rest_shift[material][part]
        return Z_95 * np.sqrt(np.maximum(variance, 0)) + np.abs(shift)
