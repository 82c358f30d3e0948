"""What makes a short-lived process start and end sooner."""

import atexit
import gc

_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000


def collect_less() -> None:
    """Imports create many objects that never die. Searching them for garbage takes a tenth of a short run."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
