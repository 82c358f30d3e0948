"""A volume's slabs as jobs of the workflow, with files in between."""

import pickle
from functools import partial
from pathlib import Path

from polyray._config import ScanConfig
from polyray._reconstruction.memory import plan_memory
from polyray._reconstruction.run import Say, calibrated_source
from polyray._reconstruction.slabs import solve_slab
from polyray.io._internal import ScanFiles, atomic

# It lasts only until the slabs of the same run are done.
_CALIBRATION = "calibration.pickle"


def write_calibration(config: ScanConfig, folder: Path | str) -> None:
    files = ScanFiles(config)
    calibration = calibrated_source(files, config, plan_memory(files, config)).calibration
    with atomic(Path(folder) / _CALIBRATION) as path:
        path.write_bytes(pickle.dumps(calibration))


def write_slab(
    config: ScanConfig,
    index: int,
    path: Path | str,
    *,
    calibration: Path | str | None = None,
    first: Path | str | None = None,
    say: Say = None,
) -> None:
    """`calibration` is the folder of `write_calibration`, and `first` the file of the slab `Plan.first`."""
    files = ScanFiles(config)
    fitted = pickle.loads((Path(calibration) / _CALIBRATION).read_bytes()) if calibration else None
    in_rows = partial(files.read, calibration=fitted, with_truth=False)
    solve_slab(in_rows, files, config, plan_memory(files, config), index, path, first, say)
