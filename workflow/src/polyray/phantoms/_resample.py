"""Fitting images of any shape into a square without changing their mass."""

import math

import numpy as np

from polyray._common import Floats

# Keeps rounding errors in a ratio of lengths from adding or dropping a whole pixel.
_SLACK = 1e-6


def square_pixels(shape: tuple[int, ...], spacing: tuple[float, float]) -> int:
    """The side of the square that holds an image at the finer of its two spacings."""
    return whole_cells(max(shape[0] * spacing[0], shape[1] * spacing[1]) / min(spacing))


def whole_cells(length: float) -> int:
    return math.ceil(length * (1 - _SLACK))


def slice_edges(positions: Floats) -> Floats:
    """The boundaries of slices, halfway between their centres and in the same order."""
    inner = (positions[1:] + positions[:-1]) / 2
    return np.concatenate([[2 * positions[0] - inner[0]], inner, [2 * positions[-1] - inner[-1]]])


def slice_shares(positions: Floats, slices: int | None, centre: int | None) -> Floats:
    """The fraction of each new slice, of thickness 1, that each old slice fills: (new, old).

    The new slices are centred on the old slice `centre`, or on the middle. By default they cover all old
    ones.
    """
    edges = slice_edges(positions)
    low, length = edges.min(), np.ptp(edges)
    slices = slices or whole_cells(float(length))
    middle = length / 2 if centre is None else positions[centre] - low
    edges = edges - low + math.floor(slices / 2 - middle + 1e-3)
    # Files give positions to few digits, which should not blur slices that already fit.
    edges = np.where(np.abs(edges - np.round(edges)) < 1e-4, np.round(edges), edges)
    return np.abs(np.diff(np.clip(edges - np.arange(slices)[:, None], 0, 1)))


def fit_to_square(images: Floats, spacing: tuple[float, float], pixels: int) -> tuple[Floats, float]:
    """Pad (..., rows, columns) with air and average it over square pixels. Also returns the width."""
    width = max(images.shape[-2] * spacing[0], images.shape[-1] * spacing[1])
    for step in reversed(spacing):
        images = _rebinned(images, step * pixels / width, pixels).swapaxes(-1, -2)
    return np.ascontiguousarray(images), width


def _rebinned(values: Floats, step: float, pixels: int) -> Floats:
    """Rebin the last axis, whose cells are `step` new pixels long, into the middle of `pixels` pixels."""
    cells = values.shape[-1]
    # A margin of whole pixels, because half a pixel would blur an image that only needs padding.
    margin = math.floor((pixels - cells * step) / 2 + _SLACK)
    old_edges = np.minimum(np.round(margin + np.arange(cells + 1) * step, 11), pixels)
    rebinned = np.zeros((*values.shape[:-1], pixels))
    for pixel in range(margin, math.ceil(old_edges[-1])):
        first = int(np.searchsorted(old_edges, pixel, side="right")) - 1
        last = min(int(np.searchsorted(old_edges, pixel + 1)), cells)
        overlaps = np.diff(np.clip(old_edges[first : last + 1], pixel, pixel + 1))
        rebinned[..., pixel] = (values[..., first:last] * overlaps).sum(axis=-1)
    return rebinned
