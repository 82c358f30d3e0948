"""Finished slabs wait in the output folder, so that a killed command can resume."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polyray._config import ScanConfig, names_code
from polyray.io._internal import PARTIAL, locked, scratch_folder
from polyray.scan import Scan

_FOLDER = ".polyray-slabs"
# No slab depends on these, other than through its slices.
_IRRELEVANT = {"export", "maps", "vmi_kev", "memory_gb"}


@dataclass(frozen=True)
class Shelf:
    folder: Path
    key: str = ""  # of the settings, the files and the code

    def stamp(self, scan: Scan, slab: range, tuning: Any) -> str:
        """Equal only for slabs that would come out the same.

        The readings count too, since an HDF5 file may link to others that the description does not name.
        """
        fitted = scan.calibration and scan.calibration.values
        digest = hashlib.sha256(repr((self.key, slab, tuning, fitted)).encode())
        around = scan.model.surroundings
        for rays in (*scan.data, *scan.air_counts, around.basis if around else None):
            for view in () if rays is None else rays:
                digest.update(np.ascontiguousarray(view).data)
        return digest.hexdigest()


@contextmanager
def shelf_in(folder: Path, config: ScanConfig) -> Iterator[Shelf]:
    """It is removed only if the block succeeds."""
    with ExitStack() as stack:
        try:
            is_ours = stack.enter_context(locked(folder / f"{PARTIAL}slabs", wait=False))
        except OSError:  # a disk without locks
            is_ours = True
        # A second run into the same folder must leave the first one's slabs alone.
        place = folder / _FOLDER if is_ours else stack.enter_context(scratch_folder(folder))
        yield Shelf(place, _key(config))
        shutil.rmtree(place, ignore_errors=True)


def _key(config: ScanConfig) -> str:
    if names_code(config.method.model_dump()):
        return os.urandom(16).hex()  # What a user's code imports or reads cannot be known.
    states = {}
    for path in (*config.files(), *Path(__file__).parents[1].rglob("*.py")):
        with suppress(OSError):  # Its reader says what is wrong with it.
            status = path.stat()
            states[str(path.resolve())] = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return repr((config.model_dump(mode="json", exclude=_IRRELEVANT), sorted(states.items())))
