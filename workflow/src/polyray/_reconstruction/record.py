"""Gathering what a scan's report shows, small enough to be stored with the images."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from polyray._common import Floats
from polyray._reconstruction.intervals import budget_of, interval, region_errors
from polyray.calibration._internal import Judgement, SpectrumFactor, central_ray
from polyray.checks._internal import channel_fits
from polyray.geometry._internal import flattened, silhouette
from polyray.io._internal import Images, Lazy, Record, Region, RegionValues
from polyray.operators import ForwardModel
from polyray.physics import mass_attenuation
from polyray.scan import Finding, Scan

# Curves start where the softest channel has this share of its signal below.
_UNMEASURED_SHARE = 0.02


def recorded(
    scan: Scan,
    images: Images,
    regions: list[Region],
    findings: Sequence[Finding],
    judgement: Judgement | None,
    derive: Callable[[Floats], Images],
    systematic: Sequence[Lazy] | None,
) -> Record:
    truth, known = scan.statement.truth, scan.calibration.parameters if scan.calibration else None
    return Record(
        tuple(findings),
        references=known.references if known else (),
        calibration=scan.calibration.values if scan.calibration else {},
        spectra=_spectra(scan),
        scatter={each.name: each.object_scatter for each in scan.model.channels if each.object_scatter},
        fits=channel_fits(judgement, list(scan.geometries)) if judgement else (),
        budget=budget_of(judgement.in_matter()) if judgement else None,
        systematic=np.array([flattened(each, scan.grid) for each in systematic]) if systematic else None,
        regions=_measured(regions, images, scan.model, judgement, derive),
        truth=None if truth is None else np.array([flattened(each, scan.grid) for each in truth]),
    )


def _spectra(scan: Scan) -> dict[str, Floats]:
    spectra, energies_kev = {}, scan.model.energies_kev
    for channel in scan.model.channels:
        rows = [central_ray(channel.spectrum, channel.geometry)]
        if scan.calibration and "mean_kev" in scan.calibration.values.get(channel.name, ()):
            factors = [
                each.at(energies_kev) for each in scan.calibration.changes(channel.name, SpectrumFactor)
            ]
            stated = rows[0] / np.prod(factors, axis=0)
            rows.insert(0, stated / stated.sum())
        spectra[channel.name] = np.array([energies_kev, *rows])
    return spectra


def _mean_and_deviation(region: Region, images: Images) -> tuple[Floats, Floats]:
    """Of each picture, from those in each slice."""
    found, pictures = [], images.pictures()
    for at, mask in region.slices():
        used = [np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0)]
        box = tuple(slice(each[0], each[-1] + 1) for each in used)
        values = (each.values[(at, *box) if images.grid.slices else box][mask[box]] for each in pictures)
        found.append([(each.mean(dtype=float), each.var(dtype=float)) for each in values])
    (means, variances), shares = np.transpose(found), region.areas[region.areas > 0] / region.areas.sum()
    mean = means @ shares
    return mean, np.sqrt((variances + (means - mean[:, None]) ** 2) @ shares)


def _measured(
    regions: list[Region],
    images: Images,
    model: ForwardModel,
    judgement: Judgement | None,
    derive: Callable[[Floats], Images],
) -> tuple[RegionValues, ...]:
    if not regions:
        return ()
    below = np.max(
        [np.cumsum(central_ray(channel.spectrum, channel.geometry)) for channel in model.channels], axis=0
    )
    energies = model.energies_kev[below >= _UNMEASURED_SHARE]
    table = model.attenuation[:, below >= _UNMEASURED_SHARE]
    water = mass_attenuation("water", energies)

    def measured(region: Region) -> RegionValues:
        mean, std = _mean_and_deviation(region, images)
        attenuation = mean[: len(table)] @ table
        curve = np.array([energies, attenuation, 1000 * (attenuation / water - 1)])
        outline = silhouette(region.slices(), images.grid)
        found = RegionValues(region.name, int(region.areas.sum()), mean, std, curve, outline)
        if judgement is None:
            return found
        errors = region_errors(judgement, region, images.grid, mean[: len(table)])
        low, high = interval(errors, mean, derive)
        return replace(found, low=low, high=high, cause=max(errors.budget, key=errors.budget.__getitem__))

    with np.errstate(over="ignore", invalid="ignore"):
        return tuple(map(measured, regions))
