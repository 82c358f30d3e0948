"""One fit of all that is uncertain, to the residual and the references together."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polyray._common import Floats, Mask
from polyray.calibration._circle import circle_at, telling_circle
from polyray.calibration._evidence import Blocks, edges, profiles_of, row_profiles
from polyray.calibration._parameters import TURN, Parameters, X, Y, Z, uncertain
from polyray.calibration._plane import (
    COARSE,
    FINE,
    Linearised,
    Plane,
    coarsened,
    resampled,
    telling_height_cm,
)
from polyray.calibration._posterior import Evidence, given_zero, is_worse, posterior, stand_out, trusted
from polyray.calibration._references import Region, RegionReading, SlabReadings
from polyray.calibration._scatter_step import unknown_scatter
from polyray.scan import Scan
from polyray.solvers._internal import condition_of

_MOST_STEPS, _RETREATS, _LONGEST_STEP, _SETTLED = 10, 3, 3.0, 2.0
_NOISE_DRAWS, _MAKING_UP_STEPS = 24, 3
_MOST_WORSENING = 10  # of the condition number
_FAR_OFF = 5.0  # standard deviations of the prior
# In g/cm³: an effect that is not worth making up for, and how closely the images and the regions are held.
_NEGLIGIBLE, _HELD_IMAGES, _HELD_REGIONS = 0.003, 0.003, 0.001


@dataclass(frozen=True, eq=False)
class JointFit:
    known: Parameters  # the posterior, against the scan as it was given
    applied: Floats  # the values to put into the model
    before: list[RegionReading]
    after: list[RegionReading]
    is_adrift: bool  # it did not settle, and made for spectra that are too alike


def fit_jointly(
    scan: Scan,
    earlier: Parameters | None,
    regions: Sequence[Region],
    slabs: Sequence[SlabReadings],
    causes: Collection[str],
    kept: Sequence[int],
) -> JointFit:
    """Everything is fitted, so that no parameter soaks up another's fault.

    Only the `causes` are applied, and the spectra of the `kept` channels stay as they are.
    """
    problem = _Problem(scan, earlier, regions)
    known, before, is_settled = problem.solve(slabs)
    # Scatter passes for a harder beam. If the description proves far off, it may have left that out.
    if not (earlier or slabs) and np.linalg.norm(known.mean[known.of("spectra")]) > _FAR_OFF:
        problem = _Problem(scan, earlier, regions, is_doubted=True)
        known, _, is_settled = problem.solve(slabs)

    prior = problem.prior
    is_shown = np.zeros(len(known.mean), bool)
    is_free = ~(known.of("spectra", "constant scatter") & known.modes[:, list(kept)].any(axis=(1, 2)))
    for cause in set(known.causes):
        own = known.of(cause) & is_free
        is_shown |= own & stand_out(known, prior, own)
    is_applied = is_free & known.of(*causes)
    # A description is often right. What the data do not contradict is taken as stated, not as its noisy fit.
    # That takes a linear model, which a fit that never settled has shown not to hold.
    is_plain = is_settled and not stand_out(known, prior, ~is_shown)
    best = given_zero(known, ~is_shown) if is_plain else known.mean
    applied = best * is_applied
    if "spectra" in causes:
        applied = problem.made_up_for(best, is_applied, known.of("spectra") & is_free)
    return JointFit(known, applied, before, problem.readings, problem.was_held and not is_settled)


class _Problem:
    """The images come from planes fine enough not to mistake edges; their slopes, from coarse ones."""

    def __init__(
        self, scan: Scan, earlier: Parameters | None, regions: Sequence[Region], is_doubted: bool = False
    ) -> None:
        self._fine = coarsened(telling_circle(scan), *FINE)
        coarse, self._regions = coarsened(self._fine, *COARSE), regions
        rough = unknown_scatter(scan)
        self.prior = uncertain(coarse, earlier, rough.fields if rough else (), is_doubted)
        places = [(each.height_cm, each.reach_cm) for each in regions] or [
            (telling_height_cm(coarse), coarse.grid.pixel_cm)
        ]
        reaches = {height: min(reach for other, reach in places if other == height) for height, _ in places}
        self._profiles, self._planes = profiles_of(scan, self._fine), {}
        for height, reach in reaches.items():
            circle = circle_at(scan, height)
            fine = self._fine if circle is scan else coarsened(circle, *FINE)
            scans = fine, coarse if circle is scan else coarsened(fine, *COARSE)
            self._planes[height] = [Plane(each, self.prior, height, reach) for each in scans]
        self._highest_condition, self.was_held = _MOST_WORSENING * condition_of(coarse.model), False
        self._images: dict[float, Floats] = {}
        self._around: dict[float, Linearised] = {}
        self._noise: dict[float, Floats] = {}

    def solve(self, slabs: Sequence[SlabReadings]) -> tuple[Parameters, list[RegionReading], bool]:
        """The posterior, how the regions read at the start, and whether the fit settled."""
        prior, values = self.prior, self.prior.mean
        for each in slabs:
            values = each.start(prior, values)

        def seen(values: Floats) -> list[Evidence]:
            return self.evidence(values) + [each.evidence(prior, values) for each in slabs]

        evidence, step, lowest = seen(values), np.zeros_like(values), prior.lowest(self._fine.model.channels)
        for reading in (before := self.readings):
            reading.require_matter()
        for _ in range(_MOST_STEPS):
            known = posterior(prior, evidence, values, lowest)
            if (known.mean - values) @ np.linalg.solve(known.covariance, known.mean - values) < _SETTLED:
                return known, before, True
            step, images = trusted(known, values, step), dict(self._images)
            for _ in range(_RETREATS):
                if self._separates(values + step) and not is_worse(trial := seen(values + step), evidence):
                    break
                step, self._images = step / 3, dict(images)
            else:
                seen(values)
                break
            values, evidence = values + step, trial
        # A mean that was never reached is no more than a guess.
        return replace(known, mean=values), before, False

    def _separates(self, values: Floats) -> bool:
        """Spectra that can hardly tell the materials apart would fit any reference, and attract the fit."""
        _, coarse = next(iter(self._planes.values()))
        is_near = not condition_of(coarse.at(values)[0]) > self._highest_condition
        self.was_held |= not is_near
        return is_near

    def evidence(self, values: Floats) -> list[Evidence]:
        self._values = values
        evidence = row_profiles(self._profiles, self.prior, values)
        for height, (fine, coarse) in self._planes.items():
            basis, residuals = fine.reconstruct(values, self._images.get(height))
            around = self._around[height] = Linearised(coarse, values, basis)
            rays = [channel.geometry for channel in fine.at(values)[0].channels]
            residuals = list(map(around.averaged, range(len(rays)), residuals, rays))
            self._images[height] = basis
            if self._regions and height not in self._noise:
                self._noise[height] = around.noise_images(residuals, _NOISE_DRAWS)
            evidence += [Blocks(around, *each, fine.grid.pixel_cm).evidence for each in enumerate(residuals)]
            evidence.append(edges(around, around.basis))
        return evidence + [each.evidence for each in self.readings]

    @property
    def readings(self) -> list[RegionReading]:
        return [
            RegionReading(each, self._images[z], self._around[z], self._noise[z])
            for each in self._regions
            for z in [each.height_cm]
        ]

    def made_up_for(self, best: Floats, is_applied: Mask, is_spectrum: Mask) -> Floats:
        """Where a fault is not to be corrected, the spectra that bring the images nearest to the `best`."""
        is_aligning = self.prior.adding_to(X, Y, Z, TURN)
        readings, planes = self.readings, self._around.items()
        scales = [1 / (_HELD_IMAGES * np.sqrt(around.matter.sum() + 1)) for _, around in planes]

        def held() -> Floats:
            images = [
                scale * around.in_matter(resampled(self._images[height], around.grid.pixels)).ravel()
                for scale, (height, around) in zip(scales, planes, strict=True)
            ]
            return np.concatenate(images + [each.density / _HELD_REGIONS for each in self.readings])

        slopes = np.hstack(
            [
                scale * around.in_matter(around.images).reshape(len(best), -1)
                for scale, (_, around) in zip(scales, planes, strict=True)
            ]
            + [each.slopes[..., 0] / _HELD_REGIONS for each in readings]
        ).T
        # A shift or a turn does not change the densities, so it stays in while they are compared.
        values = best * (is_applied | is_aligning)
        wanted, off = held() + slopes @ (best - self._values), slopes @ (values - best)
        if np.linalg.norm(off) * _HELD_IMAGES < _NEGLIGIBLE:
            return best * is_applied

        def tried(values: Floats) -> tuple[Floats, float]:
            for height, (fine, _) in self._planes.items():
                self._images[height] = fine.reconstruct(values, starts[height])[0]
            off, away = held() - wanted, (values - best)[is_spectrum]
            return off, float(off @ off + away @ away)

        free, starts, longest = slopes[:, is_spectrum], dict(self._images), _LONGEST_STEP
        off, cost = tried(values)
        for _ in range(_MAKING_UP_STEPS):
            away, trial, images = (values - best)[is_spectrum], values.copy(), dict(self._images)
            step = np.linalg.solve(free.T @ free + np.eye(len(away)), -free.T @ off - away)
            longest = min(longest, np.abs(step).max())
            trial[is_spectrum] += step * longest / (np.abs(step).max() or 1)
            if self._separates(trial) and (outcome := tried(trial))[1] < cost:
                values, (off, cost) = trial, outcome
            else:
                self._images, longest = images, longest / 4
        return values * is_applied
