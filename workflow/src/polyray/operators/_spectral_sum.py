"""From line integrals to log-transmission: the nonlinear half of the forward model."""

import math

import numpy as np

from polyray._common import Floats
from polyray.operators._kernels.attenuate import attenuate
from polyray.operators._kernels.compile import aligned_empty
from polyray.operators._kernels.simd import WIDE, Lanes, lanes, vector_of
from polyray.operators._kernels.threads import in_pieces
from polyray.physics import Spectrum

_RAYS_PER_PIECE = {np.float64: 2**14, np.float32: 2**16}
_ALL = slice(None)
# In single precision, the lowest energies are dropped while they have less than this share of any ray's
# signal. Matter only lowers that share, and their huge attenuation would put the exponents out of range.
_NEGLIGIBLE = 1e-9


class SpectralSum:
    """K_j = ln Σ_m s_jm exp(-Σ_d b_dm l_dj) for a channel's rays j.

    l is (materials, views, detectors), or (materials, views, rows, detectors), which may be float32. With
    `views`, it holds only those.
    """

    def __init__(self, spectra: Spectrum, attenuation: Floats) -> None:
        self._spectra, self._attenuation = spectra, attenuation
        self._tables: dict[type, tuple[Floats, ...]] = {}

    def __call__(self, line_integrals: Floats, views: slice = _ALL, out: Floats | None = None) -> Floats:
        """`out` must be contiguous, and have the precision that is worked in."""
        return self._evaluate(_in_working_precision(line_integrals), None, views, out)

    def with_weights(
        self, line_integrals: Floats, out: Floats | None = None, views: slice = _ALL
    ) -> tuple[Floats, Floats]:
        """K and the paper's w_dj = ∂K_j/∂l_dj, which is negative and has the shape of l."""
        paths = _in_working_precision(line_integrals)
        weights = np.empty_like(paths) if out is None else out
        if weights.shape != paths.shape or weights.dtype != paths.dtype or not weights.flags.c_contiguous:
            raise ValueError(f"out must be a contiguous {paths.dtype} array of shape {paths.shape}")
        return self._evaluate(paths, weights, views), weights

    def _evaluate(
        self, paths: Floats, weights: Floats | None, views: slice, out: Floats | None = None
    ) -> Floats:
        dtype, shape = paths.dtype.type, paths.shape[1:]
        if dtype not in self._tables:
            self._tables[dtype] = _tables(self._spectra, self._attenuation, dtype)
        table, view_factor, row_factor, *rates = self._tables[dtype]
        table, view_factor = (part[views] if len(part) > 1 else part for part in (table, view_factor))
        rows, detectors = math.prod(shape[1:-1]), shape[-1]
        if (
            len(paths) != len(self._attenuation)
            or {len(table), len(view_factor)} - {1, shape[0]}
            or {table.shape[1], len(row_factor)} - {1, rows}
            or table.shape[2] not in (1, -(-detectors // table.shape[-1]))
        ):
            raise ValueError(f"line integrals of shape {paths.shape} do not fit the spectra")

        values, by_line = np.empty(shape, dtype) if out is None else out, (len(paths), -1, detectors)
        lines = values.reshape(-1, detectors)
        slopes = np.empty((0, 0, 0), dtype) if weights is None else weights.reshape(by_line)
        spectra = table, view_factor, row_factor, rows, *rates
        arguments = paths.reshape(by_line), *spectra, lanes(len(paths)), _lanes(dtype), lines, slopes
        in_pieces(
            lambda *piece: attenuate(*arguments, *piece),
            len(lines),
            max(1, _RAYS_PER_PIECE[dtype] // detectors),
        )
        return values


def _in_working_precision(line_integrals: Floats) -> Floats:
    is_single = line_integrals.ndim == 4 and line_integrals.dtype == np.float32
    return np.ascontiguousarray(line_integrals, dtype=np.float32 if is_single else np.float64)


def _lanes(dtype: type) -> Lanes:
    return vector_of(np.dtype(dtype)) if dtype is np.float32 else WIDE


def _tables(spectra: Spectrum, attenuation: Floats, dtype: type) -> tuple[Floats, ...]:
    """What `attenuate` needs to know of the spectra and the materials."""
    table = spectra.table if spectra.table.ndim == 4 else spectra.table[:, None]
    parts = [table / table.max(), spectra.view_factor, spectra.row_factor]
    used = np.asarray(table.any(axis=(0, 1, 2)))
    if dtype is np.float32:
        # K does not depend on a ray's scale, which single precision might not hold.
        parts = [part / part[..., used].max(axis=-1, keepdims=True) for part in parts]
        by_energy = [part.reshape(-1, len(used)) for part in parts]
        most = np.prod([part.max(axis=0) for part in by_energy], axis=0)
        least = np.prod([part.min(axis=0) for part in by_energy], axis=0).sum()
        used &= np.cumsum(most) > _NEGLIGIBLE * least
    table, *factors = (part[..., used] for part in parts)
    (views, rows, detectors, energies), width = table.shape, len(_lanes(dtype))
    table = np.pad(table.astype(dtype), ((0, 0), (0, 0), (0, -detectors % width), (0, 0)), mode="edge")
    blocks = aligned_empty(views, rows, table.shape[2] // width, energies, width, dtype=dtype)
    blocks[...] = table.reshape(views, rows, -1, width, energies).swapaxes(3, 4)
    rates = -attenuation[:, used].T / np.log(2)
    # Relative to the last, least attenuated energy, the exponents stay in range.
    relative = rates - rates[-1]
    bounds = np.stack([relative.min(axis=0), relative.max(axis=0)], axis=1)
    return blocks, *(np.array(part, dtype, order="C") for part in (*factors, rates, relative, bounds))
