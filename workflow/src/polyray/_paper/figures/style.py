"""The look that all figures share, and how they are saved.

Draw and save inside `theme()`, which also works as a decorator; it leaves the caller's matplotlib as it was.
"""

from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from polyray.io._internal import atomic

PAGE_WIDTH_IN = 7.0  # two journal columns

# Samples of seaborn's "rocket" and "crest", because importing it takes longer than drawing a figure.
_ROCKET = "03051a 20122e 3f1b43 611f53 841e5a a8185a cb1b4f e43841 f06043 f58860 f6ab83 f7ccaf faebdd"
_CREST = "a5cd90 8ec291 76b791 61aa90 509e90 41928f 33858d 26788c 1d6c8a 1e5d86 234f81 294079 2c3172"
ROCKET = LinearSegmentedColormap.from_list("rocket", [f"#{colour}" for colour in _ROCKET.split()])
CREST = LinearSegmentedColormap.from_list("crest", [f"#{colour}" for colour in _CREST.split()])


_RC = {
    **dict.fromkeys(
        ["text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"], "0.15"
    ),
    "axes.axisbelow": True,
    "patch.edgecolor": "white",
    "patch.force_edgecolor": True,
    "lines.solid_capstyle": "round",
    "font.family": "DejaVu Sans",  # ships with matplotlib, so every machine draws the same
    "font.size": 8,
    "axes.labelsize": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 3,
    "ytick.major.size": 3,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
theme = partial(matplotlib.style.context, ["default", _RC])


def literal(text: str) -> str:
    """Text that matplotlib draws as it stands: not as mathematics, and not dropped from a legend."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def save(figure: Figure, path: Path | str) -> None:
    """Write `path` if it ends in .pdf or .png, and otherwise both `path`.pdf and `path`.png.

    Each file is whole or absent, and the same figure gives the same bytes.
    """
    path = Path(path)
    formats: dict[str, dict[str, Any]] = {
        ".pdf": {"dpi": 300, "metadata": {"CreationDate": None}},
        ".png": {"dpi": 200},
    }
    targets = [path] if path.suffix in formats else [path.with_name(path.name + end) for end in formats]
    with theme():
        for target in targets:
            with atomic(target) as partial:
                figure.savefig(partial, **formats[target.suffix])
