"""Random numbers that can be repeated."""

import hashlib

import numpy as np


def named_rng(seed: int, *names: str) -> np.random.Generator:
    """A stream that depends on names, so that adding or reordering things changes no other numbers."""
    digest = hashlib.sha256("\0".join(names).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest, "little")])
