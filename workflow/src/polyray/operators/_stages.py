"""What happens to the signal after the spectral sum: scatter, glare and gain.

A stage is an affine map of the signal I/I0, so its derivative is a fixed linear map. Signals are
(views, detectors) or (views, rows, detectors), and hold the `views` that are named with them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polyray._common import (
    Floats,
    InputError,
    Ints,
    frozen_copy,
    number,
    positive,
    real_array,
    shaped_array,
    store,
)
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Geometry

# A blur is worked out at this many places per σ, or at least at `_FEWEST_PLACES`, and interpolated between.
_PLACES_PER_WIDTH, _FEWEST_PLACES = 8, 128
_UNDONE_TO = 1e-7


@dataclass(frozen=True)
class Glare:
    """The detector spreads this `share` of its signal by a Gaussian whose σ is `width_cm`, on the detector.

    Beyond the detector's ends the signal is taken to go on as it is there, so air stays at 1.
    """

    share: float
    width_cm: float

    def __post_init__(self) -> None:
        store(self, share=number("share", self.share), width_cm=positive("width_cm", self.width_cm))
        if not 0 <= self.share < 1:
            raise InputError(f"the share of glare must be at least 0 and below 1, not {self.share:g}")


@dataclass(frozen=True, eq=False)
class ScatterField:
    """The object's scatter as a share of the signal in air, on a lattice that may be very coarse.

    `shares` is (angles, positions) or (angles, row positions, positions). It is interpolated linearly: around
    the turn, and along the detector, beyond whose lattice it stays level. `field * 0.5` is half as much.
    For a helix or a stack, `heights_cm` has the source's z beside each angle, and is interpolated too.
    """

    shares: Floats
    angles_rad: Floats
    positions_cm: Floats
    row_positions_cm: Floats = (0.0,)  # type: ignore[assignment]  # an array once the field is made
    heights_cm: Floats = (0.0,)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        names = "angles_rad", "row_positions_cm", "positions_cm"
        axes = {name: frozen_copy(real_array(name, getattr(self, name))) for name in names}
        for name, places in axes.items():
            if places.ndim != 1 or not places.size or (name != names[0] and (np.diff(places) <= 0).any()):
                raise InputError(f"{name} must be a list of {'' if name == names[0] else 'rising '}numbers")
        shares = real_array("shares", self.shares)
        shares = shares[:, None] if shares.ndim == 2 else shares
        if shaped_array("shares", shares, tuple(map(len, axes.values()))).min() < 0:
            raise InputError("shares of scatter must not be negative")
        if (heights := real_array("heights_cm", self.heights_cm)).shape not in {(1,), (len(shares),)}:
            raise InputError("heights_cm must list one height for each angle, or one for all")
        store(self, shares=frozen_copy(shares), heights_cm=frozen_copy(heights), **axes)

    def __mul__(self, factor: float) -> "ScatterField":
        return replace(self, shares=self.shares * factor)

    __rmul__ = __mul__

    def on(self, geometry: Geometry) -> Floats:
        """The share on each ray of a geometry. A slice's rays lie at the row position 0."""
        return ObjectScatter(self, geometry).added(slice(None), np.dtype(float))

    def at_height(self, row_position_cm: float) -> "ScatterField":
        """The field of a slice whose rays meet the detector there."""
        (mix,) = interpolation(np.array([row_position_cm]), self.row_positions_cm)
        return replace(self, shares=mix @ self.shares, row_positions_cm=np.zeros(1))

    def at_source(self, height_cm: float) -> "ScatterField":
        """The field of a circle at this height."""
        angles = np.unique(self.angles_rad)
        shares = self.seen_from(angles, np.full(len(angles), height_cm))(slice(None))
        return replace(self, shares=shares, angles_rad=angles, heights_cm=np.array([height_cm]))

    def seen_from(self, angles_rad: Floats, heights_cm: Floats) -> Callable[[slice], Floats]:
        """Gives the lattice of `shares` in some of these views."""
        from scipy import sparse

        own = np.broadcast_to(self.heights_cm, len(self.shares))
        levels, blocks = np.unique(own), []
        for level, by_view in zip(levels, interpolation(heights_cm, levels).T, strict=True):
            around = interpolation(angles_rad, self.angles_rad[own == level], 2 * np.pi)
            blocks.append(sparse.csr_array(by_view[:, None] * around))
        mix = sparse.hstack(blocks, format="csr")
        shares = self.shares[np.argsort(own, kind="stable")].reshape(len(own), -1)
        return lambda views: (mix[views] @ shares).reshape(-1, *self.shares.shape[1:])


def ray_places(geometry: Geometry, rays: Sequence[Ints] | None = None) -> list[Floats]:
    """Along each axis of the data: the views' angles, and the rows' and detectors' positions in cm.

    `rays` picks indices along each of them.
    """
    rows = [geometry.row_positions_cm] if isinstance(geometry, ConeBeam) else []
    places = [geometry.angles_rad, *rows, geometry.positions_cm]
    return places if rays is None else [each[picked] for each, picked in zip(places, rays, strict=True)]


def interpolation(wanted: Floats, known: Floats, period: float | None = None) -> Floats:
    """The matrix (wanted, known) of linear interpolation."""
    return np.stack([np.interp(wanted, known, unit, period=period) for unit in np.eye(len(known))], axis=1)


class Stage(ABC):
    mixes_rays = False

    @abstractmethod
    def __call__(self, signal: Floats, views: slice) -> Floats: ...

    @abstractmethod
    def undo(self, signal: Floats, views: slice) -> Floats:
        """What it was given. NaN marks a missing ray."""

    @abstractmethod
    def passed(self, views: slice, dtype: np.dtype) -> Floats | float:
        """The factor on each ray's own signal: all of the derivative, unless the stage `mixes_rays`."""

    def derivative(self, change: Floats, views: slice) -> Floats:
        return change * self.passed(views, change.dtype)

    def adjoint(self, values: Floats, views: slice) -> Floats:
        return values * self.passed(views, values.dtype)


class ConstantScatter(Stage):
    """(1 - s) T + s: the share s of the air signal arrives whatever the object."""

    def __init__(self, share: Floats | float, axes: int) -> None:
        self._share = np.asarray(share)
        self._is_by_view = self._share.ndim == axes and len(self._share) > 1

    def _in(self, views: slice, dtype: np.dtype) -> Floats:
        return (self._share[views] if self._is_by_view else self._share).astype(dtype, copy=False)

    def __call__(self, signal: Floats, views: slice) -> Floats:
        return signal + self._in(views, signal.dtype) * (1 - signal)  # which leaves air exactly at 1

    def undo(self, signal: Floats, views: slice) -> Floats:
        return (signal - self._in(views, signal.dtype)) / self.passed(views, signal.dtype)

    def passed(self, views: slice, dtype: np.dtype) -> Floats:
        return 1 - self._in(views, dtype)


class ObjectScatter(Stage):
    """T + S. The field S is held fixed: calibration renews it between solves."""

    def __init__(self, field: ScatterField, geometry: Geometry, rays: Sequence[Ints] | None = None) -> None:
        angles, *rows, positions = ray_places(geometry, rays)
        heights = np.broadcast_to(getattr(geometry, "heights_cm", 0.0), geometry.shape[0])
        self._in_views = field.seen_from(angles, heights if rays is None else heights[rays[0]])
        self._has_rows = bool(rows)
        self._by_row = interpolation(rows[0] if rows else np.zeros(1), field.row_positions_cm)
        self._by_detector = interpolation(positions, field.positions_cm).T

    def added(self, views: slice, dtype: np.dtype) -> Floats:
        shares = (self._by_row @ self._in_views(views)).astype(dtype) @ self._by_detector.astype(dtype)
        return shares if self._has_rows else shares[:, 0]

    def __call__(self, signal: Floats, views: slice) -> Floats:
        return signal + self.added(views, signal.dtype)

    def undo(self, signal: Floats, views: slice) -> Floats:
        return signal - self.added(views, signal.dtype)

    def passed(self, views: slice, dtype: np.dtype) -> float:
        return 1.0


class Blur(Stage):
    """(1 - g) T + g G T, for the share g and the Gaussian G of a `Glare`."""

    mixes_rays = True

    def __init__(self, glare: Glare, places: Sequence[Floats]) -> None:
        self._share = glare.share
        there, back = zip(*(_gaussian(positions, glare.width_cm) for positions in places[1:]), strict=True)
        is_coarser = any(len(each) < each.shape[1] for each in there)
        self._steps = [there, back] if is_coarser else [list(map(np.matmul, back, there))]

    def _blurred(self, signal: Floats, transposed: bool = False) -> Floats:
        for step in self._steps[:: -1 if transposed else 1]:
            matrices = (each.astype(signal.dtype) for each in step)
            *rows, detectors = (matrix.T if transposed else matrix for matrix in matrices)
            signal = (rows[0] @ signal if rows else signal) @ detectors.T
        return signal

    def __call__(self, signal: Floats, views: slice) -> Floats:
        return (1 - self._share) * signal + self._share * self._blurred(signal)

    def derivative(self, change: Floats, views: slice) -> Floats:
        return self(change, views)

    def adjoint(self, values: Floats, views: slice) -> Floats:
        return (1 - self._share) * values + self._share * self._blurred(values, transposed=True)

    def of_known(self, signal: Floats) -> Floats:
        """The stage on a signal with missing rays, for which those around them stand in."""
        known = np.isfinite(signal)
        blurred = self._blurred(np.where(known, signal, 0))
        if not known.all():
            blurred /= np.maximum(self._blurred(known.astype(signal.dtype)), 1e-30)
        return (1 - self._share) * signal + self._share * blurred

    def undo(self, signal: Floats, views: slice) -> Floats:
        """By Richardson's iteration, whose error falls by the share in each step."""
        sharp = signal
        for _ in range(int(np.ceil(np.log(_UNDONE_TO) / np.log(self._share)))):
            sharp = sharp + (signal - self.of_known(sharp))
        return sharp

    def passed(self, views: slice, dtype: np.dtype) -> float:
        return 1 - self._share


def _gaussian(positions: Floats, width: float) -> tuple[Floats, Floats]:
    """Two matrices: from the pixels to the blurred signal at fewer places, and from those back."""
    from scipy.special import ndtr

    count = max(_FEWEST_PLACES, int(_PLACES_PER_WIDTH * np.ptp(positions) / width))
    places = (
        np.unique(positions) if count >= len(positions) else np.linspace(positions[0], positions[-1], count)
    )
    borders = np.concatenate([[-np.inf], (positions[1:] + positions[:-1]) / 2, [np.inf]])
    weights = np.diff(ndtr((borders - places[:, None]) / width))
    # Subnormal numbers would slow the products down.
    return np.where(weights > 1e-20, weights, 0), interpolation(positions, places)


class Gain(Stage):
    """c T: the channel's level against its flat field."""

    def __init__(self, gain: float) -> None:
        self._gain = gain

    def __call__(self, signal: Floats, views: slice) -> Floats:
        return self._gain * signal

    def undo(self, signal: Floats, views: slice) -> Floats:
        return signal / self._gain

    def passed(self, views: slice, dtype: np.dtype) -> float:
        return self._gain
