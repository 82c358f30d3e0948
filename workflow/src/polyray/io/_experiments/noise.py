"""Gaussian noise at a given signal-to-noise ratio, and Poisson noise."""

from collections.abc import Sequence

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import NoiseConfig
from polyray.io._experiments.seeds import named_rng
from polyray.operators import ForwardModel
from polyray.solvers._internal import Measurements


def add_noise(
    clean: Sequence[Floats],
    model: ForwardModel,
    noise: NoiseConfig | None,
    rng: np.random.Generator,
) -> Measurements:
    """Noisy log-transmissions. A channel's draws depend on `rng` and its name alone.

    A ray expects `photons` times its flux in air, so the flux should be scaled as `simulated_channels` does.
    """
    if noise is None:
        return Measurements(tuple(clean))
    seed = int(rng.integers(2**63))
    streams = [named_rng(seed, "noise", channel.name) for channel in model.channels]
    if noise.photons is not None:
        air = tuple(noise.photons * channel.spectrum.flux() for channel in model.channels)
        return Measurements(tuple(map(_counted, clean, air, streams)), air)
    draws = [stream.standard_normal(g.shape) for stream, g in zip(streams, clean, strict=True)]
    if _norm(clean, centred=True) == 0:
        raise InputError("the phantom attenuates no ray, so there is no signal to set the noise against")
    if noise.snr_db is not None:
        sigma = _norm(clean) / _norm(draws) / 10 ** (noise.snr_db / 20)
    else:
        assert noise.snr_db_centred is not None
        sigma = _norm(clean, centred=True) / _norm(draws, centred=True) / 10 ** (noise.snr_db_centred / 10)
    return Measurements(tuple(g + sigma * draw for g, draw in zip(clean, draws, strict=True)))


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
