import numpy as np
import pytest

from polyray.io._physics import tube_cache
from polyray.physics import tube_spectrum
from polyray.physics._tube import Anode

TUBE = (Anode(70, 12, "W", None), {"Al": 1.5}, 10, None)
EXPECTED = tube_spectrum(70, {"Al": 1.5})


@pytest.fixture
def computed(tmp_path, monkeypatch):
    """The calls that reach SpekPy."""
    calls = []
    monkeypatch.setattr(tube_cache, "user_cache_path", lambda name: tmp_path / name)
    monkeypatch.setattr(tube_cache, "tube_photons", lambda *given, **keys: calls.append(given) or EXPECTED)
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
    anodes = (
        (71, 12, "W", None),
        (70, 13, "W", None),
        (70, 12, "W", 5),
        (40, 12, "W", None),
        (40, 12, "Mo", None),
    )
    for index, other in [
        *((0, Anode(*each)) for each in anodes),
        (1, {"Al": 1.6}),
        (2, 11),
        (3, []),
        (3, [33]),
    ]:
        tube_cache.cached_tube(*TUBE[:index], other, *TUBE[index + 1 :])
    monkeypatch.setattr(tube_cache, "_makers", lambda: ["a later SpekPy"])
    assert_right()
    assert len(computed) == 11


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
