import numpy as np
import pytest

import chords
from polyray.physics import Spectrum
from polyray.physics._quadrature import with_few_energies

ALUMINIUM = np.exp(-np.outer(np.linspace(0, 2, 24), chords.mass_attenuation("Al")))


def logs(spectrum, attenuation, paths):
    return np.log(spectrum.dense() @ np.exp(-attenuation.T @ paths))


@pytest.mark.parametrize(
    ("spectrum", "longest", "most"),
    [
        (Spectrum(chords.KEV, chords.tube(140)), {"water": 30, "bone": 8}, 20),
        (Spectrum(chords.KEV, chords.tube(80) * ALUMINIUM), {"water": 10, "bone": 3}, 20),
        (Spectrum(chords.KEV, chords.tube(120), row_factor=ALUMINIUM), {"water": 20, "iodine": 0.1}, 32),
    ],
    ids=["plain", "bow-tie", "heel and K-edge"],
)
def test_few_energies_give_the_transmission_of_other_paths(spectrum, longest, most):
    attenuation, rng = np.array([chords.mass_attenuation(each) for each in longest]), np.random.default_rng(1)
    given, others = (rng.uniform(0, list(longest.values()), (200, 2)).T for _ in range(2))
    few = with_few_energies(spectrum, attenuation, given)
    assert np.count_nonzero(few.table.reshape(-1, len(chords.KEV)).any(axis=0)) <= most
    np.testing.assert_allclose(logs(few, attenuation, others), logs(spectrum, attenuation, others), atol=2e-5)


def test_spectra_that_differ_at_random_keep_their_transmission():
    rng = np.random.default_rng(0)
    spectrum = Spectrum(chords.KEV, chords.tube(100) * rng.uniform(0.5, 1.5, (400, len(chords.KEV))))
    attenuation, paths = chords.mass_attenuation("water")[None], rng.uniform(0, 20, (1, 200))
    few = with_few_energies(spectrum, attenuation, paths)
    np.testing.assert_allclose(logs(few, attenuation, paths), logs(spectrum, attenuation, paths), atol=2e-5)
