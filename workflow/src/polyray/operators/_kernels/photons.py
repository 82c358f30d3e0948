"""Photon transport through voxels, with forced collisions and forced detection.

No photon is absorbed or escapes: its weight falls instead. Every collision adds the chance of scattering
straight to each of some points on the detector. So all histories count, and the result is smooth.
"""

import math
from typing import Any

import numpy as np

from polyray._common import Floats, Ints
from polyray.operators._kernels.compile import inlined, kernel

NUMBERS_PER_ORDER = 8
_ELECTRON_KEV = 510.999
_MOST_STEPS = 128
_VOXELS_PER_EXIT_STEP = 1.5
# A photon with less than this share of its first weight plays Russian roulette.
_ROULETTE = 0.3
# Directions are drawn evenly, but for this share from a forward peak as wide as Rayleigh scattering's.
_PEAKED, _PEAK_KEV = 0.2, 3.5


@inlined
def _span(at: Any, way: Any, box: Floats) -> tuple[float, float]:
    """The distances from `at` between which the ray is inside the box."""
    first, last = 0.0, 1e30
    for axis in range(3):
        inverse = 1 / (way[axis] if way[axis] else 1e-30)
        low, high = (box[0, axis] - at[axis]) * inverse, (box[1, axis] - at[axis]) * inverse
        first, last = max(first, min(low, high)), min(last, max(low, high))
    return first, last


@inlined
def _moved(at: Any, way: Any, distance: float) -> Any:
    return at[0] + distance * way[0], at[1] + distance * way[1], at[2] + distance * way[2]


@inlined
def _voxels(at: Any, way: Any, step: float, phase: float, count: int, shape: Any, voxels: Ints) -> None:
    """One in each step. A fixed `phase` would beat against the voxels. The end slices go on for ever."""
    for index in range(count):
        x, y, z = _moved(at, way, (index + phase) * step)
        row = int(min(max(z, 0.0), shape[0] - 1.0)) * shape[1] + int(min(max(y, 0.0), shape[1] - 1.0))
        voxels[index] = row * shape[2] + int(min(max(x, 0.0), shape[2] - 1.0))


@inlined
def _cross_sections(kev: float, cosine: float, densities: Floats, voxel: int, factors: Any) -> Any:
    """Compton's and Rayleigh's per unit length and steradian, and the energy after Compton's."""
    table, per_kev = factors
    kept = 1 / (1 + kev / _ELECTRON_KEV * (1 - cosine))
    transfer = min(int(kev * math.sqrt(max(1 - cosine, 0.0) / 2) * per_kev + 0.5), table.shape[1] - 1)
    compton = rayleigh = 0.0
    for material in range(len(densities)):
        compton += densities[material, voxel] * table[material, transfer, 0]
        rayleigh += densities[material, voxel] * table[material, transfer, 1]
    compton *= kept * (kept * (kept + cosine**2 - 1) + 1)
    return max(compton, 0.0), max(rayleigh * (1 + cosine**2), 0.0), kept * kev


@inlined
def _turned(way: Any, cosine: float, azimuth: float) -> Any:
    sine, level = math.sqrt(max(1 - cosine**2, 0.0)), max(math.hypot(way[0], way[1]), 1e-12)
    x, y = (way[0] / level, way[1] / level) if level > 1e-12 else (1.0, 0.0)
    up, aside = sine * math.cos(azimuth), sine * math.sin(azimuth)
    along = cosine * level - up * way[2]
    return along * x - aside * y, along * y + aside * x, cosine * way[2] + up * level


@kernel
def transport(
    densities: Floats,
    shape: tuple[int, int, int],
    box: Floats,
    by_energy: tuple[Floats, Floats, float],
    factors: tuple[Floats, float],
    source: Floats,
    photons: Floats,
    points: Floats,
    sequence: Floats,
    signal: Floats,
) -> None:
    """Adds to `signal` what the photons' scatter leaves per unit area at the points. Lengths are in voxels.

    `densities` is (materials, voxels), and `box` has the corners of all matter. `by_energy` holds attenuation
    (energies, materials), the detector's sensitivity and the tables' entries per keV. A photon is a
    direction, its keV and weight; a point is a place and its normal. History n takes the numbers
    frac(shift + n step), whose shifts and steps are `sequence`, (2, orders, `NUMBERS_PER_ORDER`).
    """
    attenuation, sensitivity, per_kev = by_energy
    voxels, depths = np.empty(_MOST_STEPS, np.uint32), np.zeros(_MOST_STEPS + 1)
    random = np.empty(NUMBERS_PER_ORDER)
    for history in range(len(photons)):
        x, y, z, kev, weight = photons[history]
        at, way, least = (source[0], source[1], source[2]), (x, y, z), 0.0
        for order in range(sequence.shape[1]):
            for index in range(NUMBERS_PER_ORDER):
                number = sequence[0, order, index] + history * sequence[1, order, index]
                random[index] = number - math.floor(number)
            energy = int(kev * per_kev + 0.5)

            # Fly to a collision.
            first, last = _span(at, way, box)
            if last <= first:
                break
            count = min(int(last - first) + 1, _MOST_STEPS)
            at, step = _moved(at, way, first), (last - first) / count
            _voxels(at, way, step, random[6], count, shape, voxels)
            for index in range(count):
                rate = 0.0
                for material in range(len(densities)):
                    rate += densities[material, voxels[index]] * attenuation[energy, material]
                depths[index + 1] = depths[index] + max(rate, 0.0) * step
            whole = depths[count]
            if whole <= 1e-12:
                break
            if order == 0:  # Deep collisions are rare, but their photons are the ones that get out.
                depth = random[0] * whole
            else:
                chance = -math.expm1(-whole)
                depth = -math.log1p(-random[0] * chance)
                weight *= chance
                if weight < least:
                    if random[1] * least >= weight:
                        break
                    weight = least
            hit = 0
            for index in range(1, count):
                hit += depths[index] <= depth
            thickness = depths[hit + 1] - depths[hit]
            if thickness <= 0:
                break
            at, voxel = _moved(at, way, (hit + random[6]) * step), voxels[hit]
            if order == 0:
                weight *= whole * math.exp(-depths[hit] - thickness / 2)
                least = _ROULETTE * weight
            weight *= step / thickness

            # Scatter to each point.
            for point in range(len(points)):
                x, y, z = points[point, 0] - at[0], points[point, 1] - at[1], points[point, 2] - at[2]
                inverse = 1 / math.sqrt(x * x + y * y + z * z + 1e-12)
                out = x * inverse, y * inverse, z * inverse
                facing = out[0] * points[point, 3] + out[1] * points[point, 4] + out[2] * points[point, 5]
                cosine = out[0] * way[0] + out[1] * way[1] + out[2] * way[2]
                compton, rayleigh, softer_kev = _cross_sections(kev, cosine, densities, voxel, factors)
                softer, length = int(softer_kev * per_kev + 0.5), min(_span(at, out, box)[1], 1 / inverse)
                count = min(int(length / _VOXELS_PER_EXIT_STEP) + 1, _MOST_STEPS)
                _voxels(at, out, length / count, random[7], count, shape, voxels)
                same = more = 0.0
                for material in range(len(densities)):
                    path = 0.0
                    for index in range(count):
                        path += densities[material, voxels[index]]
                    same += path * attenuation[energy, material]
                    more += path * attenuation[softer, material]
                arriving = compton * sensitivity[softer] * math.exp(-max(more, 0.0) * length / count)
                arriving += rayleigh * sensitivity[energy] * math.exp(-max(same, 0.0) * length / count)
                signal[point] += weight * arriving * max(facing, 0.0) * min(inverse, 1.0) ** 2

            # Turn.
            sharpness, bend = (kev / _PEAK_KEV) ** 2, 2 * random[2]
            if random[3] < _PEAKED:
                bend /= 1 + 2 * sharpness * (1 - random[2])
            drawn = (1 - _PEAKED + _PEAKED * (1 + 2 * sharpness) / (1 + sharpness * bend) ** 2) / (
                4 * math.pi
            )
            compton, rayleigh, softer_kev = _cross_sections(kev, 1 - bend, densities, voxel, factors)
            weight *= (compton + rayleigh) / drawn
            kev = softer_kev if random[4] * (compton + rayleigh) < compton else kev
            way = _turned(way, 1 - bend, 2 * math.pi * random[5])
