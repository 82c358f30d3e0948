"""The transforms of a volume's lines, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import fft

from polyray.operators._fourier import cosine_transform, line_filter, upending

# Around the lengths of vectors, with each radix, and with primes that need chirps.
SIZES = [1, 2, 3, 4, 7, 8, 15, 16, 17, 29, 31, 32, 33, 46, 58, 60, 64, 100, 127]


@pytest.mark.parametrize("size", SIZES)
def test_the_cosine_transform_is_scipys_and_leaves_spare_columns(size):
    given = np.random.default_rng(size).normal(size=(3, size, size + size % 3)).astype(np.float32)
    planes = given.copy()
    cosine_transform(planes)
    expected = fft.dctn(given[..., :size].astype(float), axes=(1, 2), norm="ortho")
    np.testing.assert_allclose(planes[..., :size], expected, atol=5e-6)
    cosine_transform(planes, inverse=True)
    np.testing.assert_allclose(planes, given, atol=5e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lines_are_filtered_as_numpy_does_and_upended_into_the_middle(dtype):
    rng = np.random.default_rng(0)
    for entries, lines in rng.choice(SIZES, (40, 2)):
        first, wanted = rng.integers(4), entries + 3
        length = 2 * fft.next_fast_len(wanted, real=True)
        given, half = rng.normal(size=(2, lines, entries)).astype(dtype), rng.random((2, length // 2 + 1))
        out = np.full((2, wanted + 2, lines + 1), 7, dtype)
        apply = line_filter(length, range(first, first + entries), wanted, np.dtype(dtype))
        apply(given, out, np.hstack([half, half[:, -2:0:-1]]).astype(dtype))

        spectra = np.fft.rfft(np.pad(given.astype(float), [(0, 0), (0, 0), (first, 0)]), length)
        expected = np.full(out.shape, 7.0)
        expected[:, 1:-1, :-1] = np.fft.irfft(spectra * half[:, None])[..., :wanted].swapaxes(1, 2)
        np.testing.assert_allclose(out, expected, atol=40 * np.finfo(dtype).eps)


def test_upending_copies_each_value_exactly():
    rng = np.random.default_rng(0)
    for entries, lines in rng.choice(SIZES, (40, 2)):
        given = rng.normal(size=(2, lines, entries + 5)).astype(np.float32)
        given[0, 0, 0], out = np.nan, np.empty((2, entries, lines), np.float32)
        upending(entries, given.dtype)(given, out)
        np.testing.assert_array_equal(out, given[..., :entries].swapaxes(1, 2))
