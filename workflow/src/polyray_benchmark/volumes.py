"""`polyray reconstruct` on a volume: at a usual size, with ten times the rays, in slabs, and as a zoom."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from polyray._config import WorkflowConfig
from polyray.io._internal import read_images
from polyray_benchmark.cone import largest_side, scanner
from polyray_benchmark.tables import Tables
from polyray_benchmark.volume_scan import BONE, reconstructed, write_scan

_LIMIT_GB, _RAY_FACTOR, _ZOOM = 1.5, 10, 3


def measure(config: WorkflowConfig) -> Tables:
    if not (large := largest_side(config)):
        return {"volumes": []}
    with TemporaryDirectory(prefix="polyray-") as name:
        folder, scan, rows = Path(name), Path(name, "scan.yaml"), []
        # The smallest only compiles the kernels.
        for size, pixels in (
            ("", 16),
            ("usual", max(round(large / _RAY_FACTOR ** (1 / 3)), 16)),
            ("large", large),
        ):
            about = write_scan(folder, *scanner(pixels)) | {"from_whole": np.nan}
            rows.append({"size": size} | about | reconstructed(scan, folder / "whole"))
        rows.append(
            {"size": "slabs"} | about | reconstructed(scan, folder / "slabs", f"--memory-gb={_LIMIT_GB}")
        )
        whole, joined = (read_images(folder / each / "images.h5").basis for each in ("whole", "slabs"))
        rows[-1]["from_whole"] = float(np.linalg.norm(joined - whole) / np.linalg.norm(whole))

        keys, pixels = yaml.safe_load(scan.read_text()), max(large // _ZOOM, 8)
        width_cm = keys["image"]["width_cm"] / _ZOOM
        keys["image"] = {"pixels": pixels, "slices": pixels, "width_cm": width_cm, "centre_cm": list(BONE[0])}
        scan.write_text(yaml.safe_dump(keys, sort_keys=False))
        rows.append(
            {"size": "zoom"}
            | about
            | {"pixels": pixels}
            | reconstructed(scan, folder / "zoom", regions=[BONE])
        )
    return {"volumes": rows[1:]}
