import pandas as pd
import pytest

from polyray._paper.studies.outcome import run_point
from polyray._paper.studies.summary import write_summary
from small_studies import DISC, plain, planned


def points(pixels=48, **study):
    config = {
        "phantoms": {"disc": DISC | {"pixels": pixels}},
        "spectra": {
            "low": {"kvp": 80, "filters_mm": {"Al": 2.5}},
            "high": {"kvp": 140, "filters_mm": {"Cu": 1}},
        },
        "experiments": {"noiseless": {"phantom": "disc", "spectra": ["high", "low"], "views": 96}},
    }
    return planned(config, coverage=study).get("coverage", {})


def test_only_experiments_with_room_for_regions_are_studied():
    assert list(points()) == ["noiseless"]
    assert not points(pixels=16)


def test_a_known_region_narrows_the_intervals(tmp_path):
    (point,) = points(pixels=24, ensemble={"members": 2, "kvp_sd": 2}).values()
    run_point(tmp_path / "point.h5", point.module, plain(point.settings))
    files = {name: tmp_path / f"out.{name}" for name in ("table", "curves", "pdf", "png")}
    write_summary("coverage", [tmp_path / "point.h5"], **files)
    rows = pd.read_csv(files["table"])
    assert len(rows) == 2 * 2 * 2 * 2 and rows["held"].mean() > 0.8
    assert rows["truth"].tolist() == pytest.approx([1, 1, 1, 0] * 4)
    assert (rows["mean"] - rows["truth"]).abs().max() > 0.005
    widths = (rows["high"] - rows["low"]).groupby(rows["reference"]).median()
    assert widths["region"] < 0.7 * widths["none"]
