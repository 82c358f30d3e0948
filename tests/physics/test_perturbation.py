import numpy as np
import pytest

from polyray._common.errors import InputError
from polyray._config.physics import RayDependenceConfig
from polyray.geometry import ParallelBeam
from polyray.physics import Spectrum
from polyray.physics._perturbation import ray_dependent

GEOMETRY = ParallelBeam(np.linspace(0, np.pi, 60), 101, 0.1)


def run(low=20, high=80, seed=0, **strengths):
    source = Spectrum(np.arange(low, high + 1.0), np.ones(high + 1 - low))
    return ray_dependent(
        source, GEOMETRY.shape, np.random.default_rng(seed), **dict(RayDependenceConfig(**strengths))
    )


def test_zero_strengths_change_nothing():
    spectra = run(bowtie_mm=0, detector_noise=0, view_noise=0)
    np.testing.assert_array_equal(spectra.table, np.ones((1, 1, 61)), strict=True)
    np.testing.assert_array_equal(spectra.view_factor, np.ones((1, 61)), strict=True)


def test_the_bowtie_is_quadratic_aluminium():
    at_60_kev = run(detector_noise=0, view_noise=0).table[0, :, 40]
    np.testing.assert_allclose(-np.log(at_60_kev), 0.2778 * 2.699 * np.linspace(-1, 1, 101) ** 2, 1e-3, 1e-12)


def test_noise_has_its_strength_and_stays_factorised():
    spectra = run(bowtie_mm=0)
    assert (spectra.table.shape, spectra.view_factor.shape) == ((1, 101, 61), (60, 61))
    assert spectra.table.std() == pytest.approx(0.1, rel=0.05)
    assert spectra.view_factor.std() == pytest.approx(0.02, rel=0.05)
    assert not np.allclose(spectra.table, run(bowtie_mm=0, seed=1).table)


def test_draws_ignore_strengths_and_energy_range():
    wide = run(10, 140, bowtie_mm=0)
    narrow = run(bowtie_mm=0, detector_noise=0.05)
    np.testing.assert_allclose(2 * (narrow.table - 1), wide.table[..., 10:71] - 1, atol=1e-14)
    np.testing.assert_array_equal(run(detector_noise=0).view_factor, wide.view_factor[:, 10:71])


def test_strong_noise_is_clipped_and_a_dark_ray_is_named():
    assert run(detector_noise=2).table.min() == 0
    with pytest.raises(InputError, match="ray dependence"):
        run(60, 60, detector_noise=2)
