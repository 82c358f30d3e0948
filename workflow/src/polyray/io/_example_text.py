"""The commented YAML of a simulated scan."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import yaml

from polyray.geometry import ImageGrid
from polyray.physics._internal import USUAL_MIN_KEV, absorption_edges

_COMMENT_COLUMN = 44


def scan_text(grid: ImageGrid, materials: Sequence[str], channels: Sequence[dict[str, Any]]) -> str:
    image = {"pixels": grid.pixels, "width_cm": float(grid.width_cm)}
    image |= {"slices": grid.slices} if grid.slices else {}
    has_edge = max(absorption_edges(materials), default=0) > USUAL_MIN_KEV - 1
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["flow"] = _flow
    template = environment.from_string(Path(__file__).with_suffix(".jinja").read_text(encoding="utf-8"))
    text = template.render(image=image, materials=materials, channels=channels, has_edge=has_edge)
    lines = (line.partition(" # ") for line in text.splitlines())
    return "".join(f"{keys:{_COMMENT_COLUMN}} # {why}\n" if why else f"{keys}\n" for keys, _, why in lines)


def _flow(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=200).strip()[1:-1]
