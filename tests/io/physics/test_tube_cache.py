import numpy as np
import pytest

from polyray.io._physics import tube_cache
from polyray.physics import tube_spectrum

TUBE = (70, {"Al": 1.5}, 12, 10)
EXPECTED = tube_spectrum(*TUBE[:2])


@pytest.fixture
def computed(tmp_path, monkeypatch):
    """The calls that reach SpekPy."""
    calls = []
    monkeypatch.setattr(tube_cache, "user_cache_path", lambda name: tmp_path / name)
    monkeypatch.setattr(tube_cache, "tube_spectrum", lambda *given, **keys: calls.append(given) or EXPECTED)
    return calls


def assert_right():
    found = tube_cache.cached_tube(*TUBE)
    np.testing.assert_array_equal(
        [found.energies_kev, found.photons], [EXPECTED.energies_kev, EXPECTED.photons]
    )


def test_only_other_settings_or_versions_are_computed_again(computed, monkeypatch):
    assert_right()
    assert_right()
    assert len(computed) == 1
    for index, other in enumerate((71, {"Al": 1.6}, 13, 11)):
        tube_cache.cached_tube(*TUBE[:index], other, *TUBE[index + 1 :])
    monkeypatch.setattr(tube_cache, "_makers", lambda: ["a later SpekPy"])
    assert_right()
    assert len(computed) == 6


def test_damage_anywhere_never_changes_the_spectrum(computed, tmp_path):
    assert_right()
    (path,) = tmp_path.rglob("*.npz")
    whole = path.read_bytes()
    for at in range(0, len(whole), 37):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            assert_right()


def test_a_cache_that_cannot_be_written_is_done_without(computed, tmp_path):
    (tmp_path / "polyray").write_text("a file where the folder would be")
    assert_right()
    assert_right()
    assert len(computed) == 2
