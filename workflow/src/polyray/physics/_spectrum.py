"""A spectrum for every ray, kept as factors because the dense array can take gigabytes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from polyray._common import Floats, InputError, Ints, frozen_copy, real_array

_SAMPLE = 16
AXES = ("views", "rows", "detectors", "energies")


class Spectrum:
    """The signal that a detector gets in air from each energy.

    `photons` is (energies,), (detectors, energies) or (views, detectors, energies), on any scale. Each value
    stands for a line at exactly its energy, so for uneven bins give the photons in a bin, not those per keV.
    `view_factor` (views, energies) multiplies it, for spectra that vary by view without a table per ray.

    On a cone beam, `photons` broadcasts to (views, rows, detectors, energies), and `row_factor` (rows,
    energies) multiplies it too. A heel effect along the rows and a bow-tie across them need no more.
    `axes` names the axes of `photons`, in any order. Three need it if a cone has as many views as rows.

    The paper's s_jm is that signal divided by its sum over energies. The scale is kept, because it says how
    the flux differs between the rays and between the bins of a photon-counting detector.
    """

    energies_kev: Floats  # (M,), rising
    table: Floats  # (views or 1, detectors or 1, M), or (views or 1, rows or 1, detectors or 1, M)
    view_factor: Floats  # (views or 1, M)
    row_factor: Floats  # (rows or 1, M)
    _may_be_views = False  # the table's rows are the first of three unnamed axes

    def __init__(
        self,
        energies_kev: ArrayLike,
        photons: ArrayLike,
        view_factor: ArrayLike | None = None,
        row_factor: ArrayLike | None = None,
        *,
        axes: Sequence[str] | None = None,
    ) -> None:
        energies = np.atleast_1d(real_array("energies_kev", energies_kev))
        if energies.ndim != 1 or not energies.size or energies.min() <= 0:
            raise InputError("energies_kev must be a list of positive energies")
        order = np.argsort(energies)
        if not np.diff(energies[order]).all():
            raise InputError("energies_kev lists an energy twice")
        self.energies_kev, ones = frozen_copy(energies[order]), np.ones(len(energies))
        self.view_factor = _by_energy("view_factor", ones if view_factor is None else view_factor, order, 2)
        self.row_factor = _by_energy("row_factor", ones if row_factor is None else row_factor, order, 2)
        photons = in_usual_order(real_array("photons", photons), axes)
        self._may_be_views = photons.ndim == 3 and len(photons) > 1
        has_rows = photons.ndim > 3 or len(self.row_factor) > 1
        self.table = _by_energy("photons", photons, order, 4 if has_rows else 3)
        if len({len(self.table), len(self.view_factor)} - {1}) > 1:
            raise InputError(f"view_factor has {len(self.view_factor)} views, but photons {len(self.table)}")
        if has_rows and len({self.table.shape[1], len(self.row_factor)} - {1}) > 1:
            raise InputError(f"row_factor has {len(self.row_factor)} rows, but photons {self.table.shape[1]}")

    @classmethod
    def _of(
        cls, energies_kev: Floats, table: Floats, view_factor: Floats, row_factor: Floats | None = None
    ) -> "Spectrum":
        """From parts that need neither checking nor copying."""
        spectrum = cls.__new__(cls)
        spectrum.energies_kev, spectrum.table, spectrum.view_factor = energies_kev, table, view_factor
        spectrum.row_factor = np.ones((1, len(energies_kev))) if row_factor is None else row_factor
        return spectrum

    def __repr__(self) -> str:
        low, high = self.energies_kev[[0, -1]]
        return f"<Spectrum from {low:g} to {high:g} keV, in a table of shape {self.table.shape}>"

    @property
    def photons(self) -> Floats:
        """The signal, without those leading axes along which it does not vary."""
        signal = self.table * self._factors()[..., None, :]
        while signal.ndim > 1 and len(signal) == 1:
            signal = signal[0]
        return signal

    @property
    def rays(self) -> tuple[int, ...]:
        """The shape of the rays that it is for, with 1 along each axis along which it does not vary."""
        factors = (len(self.view_factor), len(self.row_factor))[: self.table.ndim - 2]
        return np.broadcast_shapes(self.table.shape[:-1], (*factors, 1))

    def _factors(self) -> Floats:
        """(views or 1, M), or (views or 1, rows or 1, M)."""
        return self.view_factor if self.table.ndim == 3 else self.view_factor[:, None] * self.row_factor

    def flux(self) -> Floats:
        """Each ray's signal in air; broadcasts to the data."""
        return np.einsum("...um,...m->...u", self.table, self._factors())

    def require_signal(self, what: str) -> "Spectrum":
        """Itself, unless a ray has no signal, and so no normalised spectrum."""
        # The flux of every ray can be large, and is seldom needed to see that none is dark.
        least, tiny = self.view_factor.min(axis=0) * self.row_factor.min(axis=0), np.finfo(np.float64).tiny
        if (self.table @ least >= tiny).all():
            return self
        dark = ~(self.flux() >= tiny)
        if dark.all():
            raise InputError(f"{what} is empty")
        if dark.any():
            axes = ("view", "row", "detector") if dark.ndim == 3 else ("view", "detector")
            places = zip(axes, np.argwhere(dark)[0], dark.shape, strict=True)
            where = ", ".join(f"{axis} {index}" for axis, index, size in places if size > 1)
            raise InputError(f"{what} is empty for {where} (counted from 0; {dark.sum()} in all)")
        return self

    def dense(self) -> Floats:
        """The normalised spectra s_jm; broadcasts to the data's shape and M."""
        return self.table * self._factors()[..., None, :] / self.flux()[..., None]

    def times(
        self,
        factor: Floats | float = 1.0,
        view_factor: Floats | float = 1.0,
        row_factor: Floats | float = 1.0,
    ) -> "Spectrum":
        """With the table and the two factors multiplied by what broadcasts to them."""
        table, by_row = np.multiply(self.table, factor, order="C"), self.row_factor * row_factor
        table = table[:, None] if table.ndim == 3 and len(by_row) > 1 else table
        product = self._of(
            self.energies_kev, table, np.ascontiguousarray(self.view_factor * view_factor), by_row
        )
        product._may_be_views = self._may_be_views
        return product

    def take(
        self, views: Ints | slice, detectors: Ints | slice, rows: Ints | slice | None = None
    ) -> "Spectrum":
        """The spectra of the rays in these views, detectors and, for a cone beam, rows."""
        rows = slice(None) if rows is None else rows
        table = _taken(self.table, 1, rows) if self.table.ndim == 4 else self.table
        table = _taken(_taken(table, 0, views), table.ndim - 2, detectors)
        factors = _taken(self.view_factor, 0, views), _taken(self.row_factor, 0, rows)
        return self._of(self.energies_kev, table, *factors)

    def for_rays(self, shape: tuple[int, ...], what: str = "spectrum") -> "Spectrum":
        """With a table that has an axis for each of the data's. It must fit them, and in only one way."""
        table = self.table
        if len(shape) == 3 and self._may_be_views and shape[0] == shape[1] in table.shape[:-2]:
            raise InputError(
                f"{what} could be by view or by row, since the cone has {shape[0]} of each. Give its `axes`: "
                "views, detectors, energies; or rows, detectors, energies"
            )
        if len(shape) == 3 and table.ndim == 3:
            table = table[:, None] if len(table) == shape[0] else table[None]
        elif len(shape) == 2 and table.ndim == 4 and self.rays[1] == 1:
            table = table[:, 0]
        fitted = self._of(self.energies_kev, table, self.view_factor, self.row_factor)
        rays = fitted.rays
        if len(rays) > len(shape) or any(size not in (1, own) for size, own in zip(rays, shape, strict=True)):
            names = "views, rows, detectors" if len(rays) == 3 else "views, detectors"
            raise InputError(
                f"{what} is for {rays} ({names}), but the geometry has {shape}. If its axes are swapped, "
                "give its `axes`; of a file with several spectra, choose one with `key`"
            )
        return fitted

    def planar(self) -> "Spectrum":
        """Without an axis of rows: an even sample of the pairs of a view and a row stands for the views."""
        if self.table.ndim == 3:
            return self
        shares = (np.arange(_SAMPLE) + 0.5) / _SAMPLE
        views, rows = (np.unique((shares * size).astype(np.int64)) for size in self.rays[:2])
        # With the next view too, because spectra often alternate.
        sample = self.take(np.union1d(views, (views + 1) % self.rays[0]), slice(None), rows)

        def by_pair(part: Floats) -> Floats:
            lines = (1, 1) if part.shape[:2] == (1, 1) else sample.rays[:2]
            return np.broadcast_to(part, (*lines, *part.shape[2:])).reshape(-1, *part.shape[2:])

        return self._of(self.energies_kev, by_pair(sample.table), by_pair(sample._factors()))

    def on_grid(self, energies_kev: Floats) -> "Spectrum":
        """The same spectra on rising energies that include its own, with no signal at the others."""
        if len(energies_kev) == len(self.energies_kev):
            return self

        def widened(part: Floats, filler: float) -> Floats:
            wide = np.full((*part.shape[:-1], len(energies_kev)), filler)
            wide[..., np.searchsorted(energies_kev, self.energies_kev)] = part
            return wide

        factors = widened(self.view_factor, 1.0), widened(self.row_factor, 1.0)
        return self._of(energies_kev, widened(self.table, 0.0), *factors)


def in_usual_order(photons: Floats, axes: Sequence[str] | None) -> Floats:
    """With these named axes among all four, or among three if it varies by neither view nor row."""
    if axes is None:
        return photons
    names = list(map(str, axes)) if np.iterable(axes) else []
    if not photons.ndim == len(names) == len(set(names) & set(AXES)) or "energies" not in names:
        raise InputError(
            f"axes must name each axis of the shape {photons.shape} as one of {', '.join(AXES)}, with the "
            f"energies among them; not {axes!r:.80}"
        )
    names += [name for name in AXES if name not in names]
    whole = photons.reshape(photons.shape + (1,) * (4 - photons.ndim)).transpose(list(map(names.index, AXES)))
    return whole[0] if whole.shape[:2] == (1, 1) else whole


def _taken(part: Floats, axis: int, wanted: Ints | slice) -> Floats:
    return part[(slice(None),) * axis + (wanted,)] if part.shape[axis] > 1 else part


def _by_energy(name: str, given: ArrayLike, order: Ints, axes: int) -> Floats:
    """A copy with `axes` axes, the last in this order."""
    values = np.atleast_1d(real_array(name, given))
    if values.ndim > axes or values.shape[-1] != len(order) or not values.size:
        raise InputError(
            f"{name} needs at most {axes} axes, the last for the {len(order)} energies, but has the shape "
            f"{values.shape}"
        )
    if values.min() < 0 or not values.any():
        raise InputError(f"{name} must not be negative, nor zero everywhere")
    return np.take(values, order, axis=-1).reshape((1,) * (axes - values.ndim) + values.shape)
