"""Noise for simulated scans: Poisson, or Gaussian at a given signal-to-noise ratio."""

from collections.abc import Sequence

import numpy as np

from polyray._common import Floats, InputError, named_rng
from polyray.scan._scan import Scan


def with_noise(
    clean: Scan,
    seed: int,
    *,
    photons: float | None = None,
    snr_db: float | None = None,
    snr_db_centred: float | None = None,
) -> Scan:
    """With one of the three kinds of noise. A channel's draws depend on the seed and its name alone.

    In air, a ray expects `photons` times its spectrum's flux.
    """
    model, data = clean.model, clean.data
    seed = int(np.random.default_rng(seed).integers(2**63))
    streams = [named_rng(seed, "noise", channel.name) for channel in model.channels]
    if photons is not None:
        air = [photons * channel.spectrum.flux() for channel in model.channels]
        return Scan(model, list(map(_counted, data, air, streams)), air)
    draws = [stream.standard_normal(g.shape) for stream, g in zip(streams, data, strict=True)]
    if _norm(data, centred=True) == 0:
        raise InputError("the phantom attenuates no ray, so there is no signal to set the noise against")
    if snr_db is not None:
        sigma = _norm(data) / _norm(draws) / 10 ** (snr_db / 20)
    else:
        assert snr_db_centred is not None
        sigma = _norm(data, centred=True) / _norm(draws, centred=True) / 10 ** (snr_db_centred / 10)
    return Scan(model, [g + sigma * draw for g, draw in zip(data, draws, strict=True)])


def signal_to_noise(clean: Sequence[Floats], noisy: Sequence[Floats]) -> dict[str, float]:
    """Both readings in dB, over the rays that are not missing. Empty if there is no noise or no signal."""
    present = [np.isfinite(g) for g in noisy]
    signal = [g[kept] for g, kept in zip(clean, present, strict=True)]
    noise = [g[kept] - part for g, kept, part in zip(noisy, present, signal, strict=True)]
    if not (_norm(noise) and _norm(noise, centred=True) and _norm(signal, centred=True)):
        return {}
    return {
        "snr_db": float(20 * np.log10(_norm(signal) / _norm(noise))),
        "snr_db_centred": float(10 * np.log10(_norm(signal, centred=True) / _norm(noise, centred=True))),
    }


def _counted(log_transmission: Floats, air_counts: Floats, rng: np.random.Generator) -> Floats:
    counts = rng.poisson(air_counts * np.exp(log_transmission))
    return np.log(np.where(counts > 0, counts, np.nan) / air_counts)


def _norm(arrays: Sequence[Floats], centred: bool = False) -> float:
    # NumPy's own sum, because a BLAS dot product depends on the thread count.
    values = np.concatenate([array.ravel() for array in arrays])
    return float(np.sqrt(np.sum(np.square(values - values.mean() if centred else values))))
