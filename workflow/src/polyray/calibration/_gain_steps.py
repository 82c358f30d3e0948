"""The steps that correct the readings themselves: outliers, and the gains of views and of detectors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.calibration._air import view_gains
from polyray.calibration._calibration import Calibration
from polyray.calibration._changes import Change, DetectorGains, Fitted, Outliers, ViewGains
from polyray.calibration._faults import nonlinear_detectors
from polyray.calibration._outliers import find_outliers
from polyray.calibration._rings import detector_gains
from polyray.operators import Channel
from polyray.scan import Scan
from polyray.scan._internal import correction

# The changes, their values, and the sentences that tell of it.
_Measured = tuple[tuple[Change, ...], dict[str, Any], list[str]]


def _by_channel(key: str, scan: Scan, measure: Callable[[Channel, Floats], _Measured]) -> Fitted:
    changes, values, findings = {}, {}, []
    for channel, data in zip(scan.model.channels, scan.data, strict=True):
        changes[channel.name], values[channel.name], sentences = measure(channel, data)
        findings += [correction(key, sentence).about(channel.name) for sentence in sentences]
    return Fitted(key, changes, values, tuple(findings))


def fit_outliers(scan: Scan) -> Fitted:
    def measure(channel: Channel, data: Floats) -> _Measured:
        count = len(places := np.argwhere(find_outliers(data)))
        share = f"{count} wild reading(s), or {100 * count / data.size:.2g} %, are left out."
        return (Outliers(places),), {"outliers": count}, [share if count else "No reading is an outlier."]

    return _by_channel("outliers", scan, measure)


def fit_view_gains(scan: Scan) -> Fitted:
    def measure(channel: Channel, data: Floats) -> _Measured:
        fit = view_gains(data)
        sentences = [
            f"The tube's output varies by {100 * fit.gains.std():.2g} % rms from view to view, around "
            f"{fit.gains.mean():.4g} times the flat field; that is corrected."
        ]
        if blind := np.count_nonzero(~fit.has_air):
            sentences.append(
                f"{blind} of {len(fit.gains)} views show no air beside the object. Their jumps are "
                "corrected, but a slow drift cannot be identified."
            )
        return (ViewGains(fit.gains),), {"view_gains": fit.gains.tolist()}, sentences

    return _by_channel("gain", scan, measure)


def fit_detector_gains(scan: Scan, earlier: Calibration) -> Fitted:
    def measure(channel: Channel, data: Floats) -> _Measured:
        known = next((each.array for each in earlier.changes(channel.name, DetectorGains)), None)
        is_bent = nonlinear_detectors(channel.geometry, data)
        gains = detector_gains(
            channel.geometry, np.where(is_bent, np.nan, data) if is_bent.any() else data, known
        )
        sentence = (
            f"The detectors' gains vary by {100 * gains.std():.2g} % rms, from {gains.min():.4g} to "
            f"{gains.max():.4g}; that is corrected."
            if (gains != 1).any()
            else "No rings stand out of the noise, so the detectors' gains are kept."
        )
        values = {"detector_gains": gains.tolist()}
        if not is_bent.any():
            return (DetectorGains(gains),), values, [sentence]
        bent = np.argwhere(is_bent)
        which = f" ({', '.join(map(str, bent[:, 0]))})" if bent.shape[1] == 1 and len(bent) <= 12 else ""
        left_out = f"Non-linear detectors, which no gain mends, are left out: {len(bent)}{which}."
        rays = np.argwhere(np.broadcast_to(is_bent, data.shape))
        values["nonlinear_detectors"] = np.squeeze(bent, 1).tolist() if data.ndim == 2 else bent.tolist()
        return (DetectorGains(gains), Outliers(rays)), values, [left_out, sentence]

    return _by_channel("rings", scan, measure)
