"""A volume's slabs as jobs of the workflow, with files in between."""

import pickle
from functools import partial
from pathlib import Path

from polyray._config import ScanConfig
from polyray._reconstruction.memory import Plan, plan_memory
from polyray._reconstruction.slabs import Say, Slabs
from polyray._reconstruction.source import Corrections, opened
from polyray._reconstruction.zoom import Coarse, coarse_whole
from polyray.io._internal import ScanFiles, atomic

# It lasts only until the slabs of the same run are done.
CALIBRATION = "calibration.pickle"


def _shared(files: ScanFiles, plan: Plan) -> tuple[Corrections, Coarse | None]:
    _, overview, corrections = opened(files, files.config, plan)
    return corrections, coarse_whole(overview, plan.coarse) if plan.coarse else None


def write_calibration(config: ScanConfig, folder: Path | str) -> None:
    files = ScanFiles(config)
    shared = _shared(files, plan_memory(files, config))
    with atomic(Path(folder) / CALIBRATION) as path:
        path.write_bytes(pickle.dumps(shared))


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
    plan = plan_memory(files, config)
    if calibration:
        corrections, coarse = pickle.loads((Path(calibration) / CALIBRATION).read_bytes())
    else:
        corrections, coarse = _shared(files, plan) if plan.coarse else (Corrections(), None)
    Slabs(files, partial(corrections.read, files), config, plan, coarse, say).solve(index, path, first)
