"""The forward model K."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyray._common import Floats, InputError, frozen_copy, one_each, require_type, shaped_array
from polyray.geometry import ImageGrid
from polyray.operators._backend import Backend
from polyray.operators._chain import Chain, Derivative, through
from polyray.operators._channel import Channel, on_common_grid
from polyray.operators._projector import make_backend
from polyray.operators._spectral_sum import SpectralSum
from polyray.operators._surroundings import Surrounded, Surroundings
from polyray.physics._internal import Material, attenuation_table


class ForwardModel:
    """From basis images in g/cm³ to each channel's log-transmission ln(I/I0).

    K_j(f) = ln Σ_m s_jm exp(-Σ_d b_dm (P f_d)_j) on ray j, before a channel's scatter, glare and gain.
    `materials` lists names, or maps names to anything that `mass_attenuation` takes. Channels with equal
    geometries share one projector and its projections. On volumes, float32 stays float32.
    """

    surroundings: Surroundings | None = None  # see `zoomed`

    def __init__(
        self,
        grid: ImageGrid,
        channels: Sequence[Channel],
        materials: Sequence[str] | Mapping[str, Material],
        backend: str = "numba",
    ) -> None:
        self.grid, self.backend, self.has_open_ends = grid, backend, False
        self.definitions = _by_name(materials)
        self.materials = tuple(self.definitions)
        self.energies_kev: Floats = np.empty(0)
        self._connect(channels)

    def _connect(self, channels: Sequence[Channel]) -> None:
        self.channels = on_common_grid(_named(channels))
        if not np.array_equal(self.energies_kev, self.channels[0].spectrum.energies_kev):
            self.energies_kev = self.channels[0].spectrum.energies_kev
            # The paper's b_dm: (materials, energies), cm²/g.
            self.attenuation = frozen_copy(attenuation_table(self.definitions, self.energies_kev))
        self.sums = [
            Chain(SpectralSum(each.spectrum, self.attenuation), each.stages()) for each in self.channels
        ]
        self.projectors: list[Backend] = []
        self.sharing: list[list[int]] = []  # the channels of each projector
        for index, channel in enumerate(self.channels):
            geometries = [self.channels[first].geometry for first, *_ in self.sharing]
            if channel.geometry in geometries:
                self.sharing[geometries.index(channel.geometry)].append(index)
            else:
                self.projectors.append(self._projector(channel))
                self.sharing.append([index])

    def _projector(self, channel: Channel) -> Backend:
        def onto(grid: ImageGrid, has_open_ends: bool) -> Backend:
            return make_backend(grid, channel.geometry, self.backend, has_open_ends)

        if self.surroundings is None:
            return onto(self.grid, self.has_open_ends)
        outer = onto(self.surroundings.grid, self.has_open_ends)
        return Surrounded(onto(self.grid, False), outer, self.surroundings, self.grid)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("sums", "projectors")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy rebuilds its operators, because the kernels' tables would lose their memory alignment."""
        vars(self).update(state)
        self._connect(self.channels)

    @property
    def dtype(self) -> type[np.floating[Any]]:
        """The precision that solvers work in."""
        return np.float64 if self.grid.slices is None else np.float32

    @property
    def image_shape(self) -> tuple[int, ...]:
        """That of the basis images: (materials, rows, columns), or (materials, slices, rows, columns)."""
        return len(self.materials), *self.grid.shape

    def __call__(self, basis: ArrayLike) -> list[Floats]:
        """K(f), with an array shaped like its geometry for each channel."""
        return self.predict(self._checked("basis", basis))

    def jvp(self, basis: ArrayLike, direction: ArrayLike) -> list[Floats]:
        """DK(f) v: the derivative of the data along a `direction` that is shaped like `basis`."""
        basis, direction = self._checked("basis", basis), self._checked("direction", direction)
        changes = self._empty_data(np.result_type(basis, direction))
        for projector, channels in zip(self.projectors, self.sharing, strict=True):
            pieces = zip(projector.by_views(basis), projector.linear.by_views(direction), strict=True)
            for (views, paths), (_, moved) in pieces:
                for channel in channels:
                    changes[channel][views] = self.sums[channel].derivative(paths, views)(moved)
        return changes

    def vjp(self, basis: ArrayLike, weights: Sequence[ArrayLike]) -> Floats:
        """DK(f)ᵀ w, for `weights` shaped like the data. With w = K(f) - g it is the gradient of ½‖w‖²."""
        values, images = self.like_data("weights", weights), self._checked("basis", basis)

        def pieces(projector: Backend, channels: list[int]) -> Iterator[tuple[slice, Floats]]:
            for views, paths in projector.by_views(images):
                terms = (self.sums[q].derivative(paths, views).adjoint(values[q][views]) for q in channels)
                yield views, reduce(np.add, terms)

        pairs = zip(self.projectors, self.sharing, strict=True)
        return reduce(np.add, (each.adjoint_by_views(pieces(each, channels)) for each, channels in pairs))

    # The rest serves polyray's own solvers, and checks no values.

    def with_channels(
        self,
        channels: Sequence[Channel],
        grid: ImageGrid | None = None,
        *,
        has_open_ends: bool | None = None,
        surroundings: Surroundings | None = None,
    ) -> "ForwardModel":
        """With open ends, the first and last slice of a volume, or of its surroundings, go on for ever."""
        changes: dict[str, Any] = {"channels": channels, "grid": grid, "has_open_ends": has_open_ends}
        changes |= {"surroundings": surroundings}
        model = object.__new__(type(self))
        model.__setstate__(vars(self) | {key: value for key, value in changes.items() if value is not None})
        return model

    def _checked(self, name: str, given: Any, shape: tuple[int, ...] = (), **options: bool) -> Floats:
        is_volume = self.grid.slices is not None
        return shaped_array(name, given, shape or self.image_shape, keep_single=is_volume, **options)

    def _empty_data(self, dtype: np.dtype) -> list[Floats]:
        return [np.empty(channel.geometry.shape, dtype) for channel in self.channels]

    def like_data(self, name: str, given: Any, *, allow_missing: bool = False) -> list[Floats]:
        """An argument that needs an array per channel, checked."""
        arrays = one_each(name, given, len(self.channels), "channel")
        return [
            self._checked(f"{name}[{index}]", array, channel.geometry.shape, allow_missing=allow_missing)
            for index, (array, channel) in enumerate(zip(arrays, self.channels, strict=True))
        ]

    def attenuation_at(self, energy_kev: float) -> Floats:
        """Each material's cm²/g, interpolated on the energy grid."""
        return np.array([np.interp(energy_kev, self.energies_kev, row) for row in self.attenuation])

    def predict(self, basis: Floats) -> list[Floats]:
        if self.grid.slices is None:
            return self.transmit(self.line_integrals(basis))
        data = self._empty_data(basis.dtype)
        for projector, channels in zip(self.projectors, self.sharing, strict=True):
            for views, paths in projector.by_views(basis):
                for channel in channels:
                    data[channel][views] = self.sums[channel](paths, views)
        return data

    def without_object(self) -> list[Floats]:
        """K(0), which is zero unless there is a gain, the object's scatter or surroundings."""
        if self.surroundings:
            return self.predict(np.zeros(self.image_shape, self.dtype))
        return [
            through(chain.stages, np.zeros(channel.geometry.shape, self.dtype))
            for chain, channel in zip(self.sums, self.channels, strict=True)
        ]

    def line_integrals(self, basis: Floats, *, linear: bool = False) -> list[Floats]:
        """P f for each channel: (materials, views, detectors), g/cm². `linear` omits any surroundings."""
        by_channel = {}
        for projector, channels in zip(self.projectors, self.sharing, strict=True):
            by_channel.update(dict.fromkeys(channels, (projector.linear if linear else projector)(basis)))
        return [by_channel[index] for index in range(len(self.sums))]

    def transmit(self, line_integrals: list[Floats]) -> list[Floats]:
        return [chain(paths) for chain, paths in zip(self.sums, line_integrals, strict=True)]

    def jacobian(self, basis: Floats) -> "Jacobian":
        pairs = zip(self.sums, self.line_integrals(basis), strict=True)
        return Jacobian(self, [chain.derivative(paths) for chain, paths in pairs])


class Jacobian:
    """v ↦ D P v, given each channel's derivative D by its line integrals, or just its weights."""

    def __init__(self, model: ForwardModel, derivatives: Sequence[Derivative | Floats]) -> None:
        self._model = model
        self._derivatives = [
            each if isinstance(each, Derivative) else Derivative(each) for each in derivatives
        ]

    def __call__(self, direction: Floats) -> list[Floats]:
        return self.of_paths(self._model.line_integrals(direction, linear=True))

    def of_paths(self, line_integrals: list[Floats]) -> list[Floats]:
        return [each(moved) for each, moved in zip(self._derivatives, line_integrals, strict=True)]

    def adjoint(self, values: list[Floats]) -> Floats:
        images = np.zeros(self._model.image_shape, self._derivatives[0].weights.dtype)
        for projector, (first, *others) in zip(self._model.projectors, self._model.sharing, strict=True):
            sinograms = self._derivatives[first].adjoint(values[first])
            for channel in others:
                sinograms += self._derivatives[channel].adjoint(values[channel])
            images += projector.adjoint(sinograms)
        return images


def _named(channels: Sequence[Channel]) -> list[Channel]:
    require_type("channels", channels, Iterable, "a list of Channel objects")
    named = []
    for index, channel in enumerate(channels):
        require_type(f"channels[{index}]", channel, Channel, "a Channel")
        named.append(channel if channel.name else replace(channel, name=str(index)))
    if not named:
        raise InputError("channels is empty")
    return named


def _by_name(materials: Sequence[str] | Mapping[str, Material]) -> dict[str, Material]:
    names = (
        list(materials) if isinstance(materials, Iterable) and not isinstance(materials, str | set) else []
    )
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(
            f"materials must list distinct names, or map names to definitions; not {materials!r:.80}"
        )
    return dict(materials) if isinstance(materials, Mapping) else {str(name): name for name in names}
