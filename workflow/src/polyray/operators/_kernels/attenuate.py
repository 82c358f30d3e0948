"""The spectral sum of the forward model and its derivatives, a vector of rays at a time."""

import math

import numpy as np

from polyray._common import Floats
from polyray.operators._kernels.compile import inlined, kernel
from polyray.operators._kernels.elementary import (
    MAX_EXPONENT,
    MAX_SINGLE_EXPONENT,
    log,
    small_exp2,
    split_exponent,
)
from polyray.operators._kernels.simd import (
    Lanes,
    Vector,
    absolute,
    all_below,
    by_precision,
    lane,
    load,
    maximum,
    muladd,
    splat_like,
    store,
)

_LN2 = math.log(2.0)
# Pairs are for double precision and for single.
_LIMIT = MAX_EXPONENT, MAX_SINGLE_EXPONENT
# Below this the terms cut off at 2^-_LIMIT could matter.
_SMALLEST_SUM = 1e-200, 1e-16
_NO_PATH = 1e-300, 1e-30


@inlined
def _careful_ray(
    paths: Floats, ray: int, spectrum: Floats, factor: Floats, rates: Floats, weights: Floats
) -> float:
    """A true log-sum-exp of one ray, for line integrals too extreme for the vector code."""
    energies, materials = rates.shape
    peak, flux, signal = -np.inf, 0.0, 0.0
    for material in range(materials):
        weights[material, ray] = 0.0
    for is_summing in range(2):
        for energy in range(energies):
            share = spectrum[energy, ray] * factor[energy]
            if share > 0.0:
                exponent = math.log2(share)
                for material in range(materials):
                    exponent += rates[energy, material] * paths[material, ray]
                if not is_summing:
                    peak = max(peak, exponent)
                    flux += share
                    continue
                term = math.exp((exponent - peak) * _LN2)
                signal += term
                for material in range(materials):
                    weights[material, ray] += rates[energy, material] * term
    for material in range(materials):
        weights[material, ray] *= _LN2 / signal
    return math.log(signal / flux) + peak * _LN2


@inlined
def _store_first(array: Floats, index: int, vector: Vector, count: int, side: int) -> None:
    if count == side:
        store(array, index, vector)
    else:
        for at in range(count):
            store(array, index + at, splat_like(lane(vector, at), array, (0,)))


@kernel
def attenuate(
    line_integrals: Floats,
    table: Floats,
    view_factor: Floats,
    row_factor: Floats,
    rows: int,
    rates: Floats,
    relative: Floats,
    bounds: Floats,
    materials: Lanes,
    width: Lanes,
    values: Floats,
    weights: Floats,
    first_line: int,
    stop_line: int,
) -> None:
    """Fill `values` (lines, detectors) with K and, unless it is empty, `weights` with ∂K/∂(line integral).

    A line is one of the `rows` of a view. `line_integrals` and `weights` are (materials, lines, detectors).
    `table` is (views or 1, rows or 1, blocks of detectors or 1, energies, lanes), and `rates` is
    -attenuation / ln 2, (energies, materials). The exponents use `relative` rates, whose least and greatest
    are `bounds` (materials, 2). All arrays have one precision.
    """
    detectors, energies, dtype, side = values.shape[1], len(rates), values.dtype, len(width)
    paths = np.empty((len(materials), side), dtype)
    block_weights = np.empty((len(materials), side), dtype)
    terms, rests = np.empty((energies, side), dtype), np.empty((energies, side), dtype)
    factor, zero = np.empty(energies, dtype), splat_like(0.0, values, width)
    limit, smallest = by_precision(values, _LIMIT), by_precision(values, _SMALLEST_SUM)
    for line in range(first_line, stop_line):
        view, row = divmod(line, rows)
        by_view, by_row = min(view, len(view_factor) - 1), min(row, len(row_factor) - 1)
        for energy in range(energies):
            factor[energy] = view_factor[by_view, energy] * row_factor[by_row, energy]
        spectra = table[min(view, len(table) - 1), min(row, table.shape[1] - 1)]
        for first in range(0, detectors, side):
            spectrum = spectra[first // side if len(spectra) > 1 else 0]
            rays, at = min(side, detectors - first), line * detectors + first
            shift = highest = extent = zero
            for material in range(len(materials)):
                if rays == side:
                    store(paths, material * side, load(line_integrals, material * values.size + at, width))
                else:
                    for ray in range(side):
                        paths[material, ray] = line_integrals[material, line, first + min(ray, rays - 1)]
                path = load(paths, material * side, width)
                shift = muladd(path, rates[-1, material], shift)
                highest += maximum(path * bounds[material, 0], path * bounds[material, 1])
                extent += absolute(path)
            if weights.size == 0 and all_below(extent, by_precision(values, _NO_PATH)):
                _store_first(values, at, zero, rays, side)
                continue

            # Two short loops, because the CPU overlaps more of their passes than of one long one.
            flux = signal = zero
            for energy in range(energies - 1, -1, -1):
                exponent = load(paths, 0, width) * relative[energy, 0]
                for material in range(1, len(materials)):
                    path = load(paths, material * side, width)
                    exponent = muladd(path, relative[energy, material], exponent)
                power, rest = split_exponent(maximum(exponent, -limit))
                share = load(spectrum, energy * side, width) * factor[energy]
                store(terms, energy * side, share * power)
                store(rests, energy * side, rest)
                flux += share
            for energy in range(energies - 1, -1, -1):
                term = load(terms, energy * side, width) * small_exp2(load(rests, energy * side, width))
                store(terms, energy * side, term)
                signal += term

            if all_below(highest, 0.9 * limit) and all_below(flux * smallest - signal, 0.0):
                _store_first(values, at, muladd(shift, _LN2, log(signal / flux)), rays, side)
                for material in range(len(weights)):
                    moment = zero
                    for energy in range(energies):
                        moment = muladd(load(terms, energy * side, width), rates[energy, material], moment)
                    store(block_weights, material * side, moment * _LN2 / signal)
            else:
                for ray in range(rays):
                    values[line, first + ray] = _careful_ray(
                        paths, ray, spectrum, factor, rates, block_weights
                    )
            for material in range(len(weights)):
                _store_first(
                    weights,
                    material * values.size + at,
                    load(block_weights, material * side, width),
                    rays,
                    side,
                )
