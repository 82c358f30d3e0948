"""Shortens the start-up and exit of short-lived processes."""

import atexit
import gc

_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000


def collect_less() -> None:
    """Collect garbage less often: scanning the long-lived objects of imports takes a tenth of a short run."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
