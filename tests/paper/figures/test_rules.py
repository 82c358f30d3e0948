"""Which figures and claims the workflow plans when the config leaves parts of the paper out."""

import re
import subprocess
import sys
from pathlib import Path

import polyray

ROOT = Path(__file__).parents[3]
CONFIG = """
phantoms: {head: {source: forbild, pixels: 16, width_cm: 10}}
experiments:
  noisy: {phantom: head, methods: [raywise]}
  aggregation: {phantom: head, methods: [afire, proposed]}
scans: {mine: "not a {wildcard}/scan.yaml"}
"""


def test_what_can_still_be_drawn_is_planned(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").write_text(CONFIG)
    polyray.simulate(tmp_path / "not a {wildcard}", pixels=16)
    targets = ["paper", "results/scans/mine/raywise-tv/images.h5"]
    command = [sys.executable, "-m", "snakemake", *targets, "--snakefile", ROOT / "Snakefile", "--dry-run"]
    plan = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert set(re.findall(r"figures/fig(\d\d)_", plan)) == {"01", "10", "11"}
    assert set(re.findall(r"experiments/(\w+/\w+)/images\.h5", plan)) == {"aggregation/proposed"}
    assert "results/claims.md" in plan
    assert "reconstruct_scan" in plan
