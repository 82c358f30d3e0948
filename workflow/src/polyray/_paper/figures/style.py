"""The look that all figures share, and how they are saved.

Draw and save inside `theme()`, which also works as a decorator; it leaves the caller's matplotlib as it was.
"""

import hashlib
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from polyray._report import BLACK, BLUE, GREEN, GREY, INDIGO, OLIVE, ORANGE, PINK, SKY, TEAL, VERMILION, WINE
from polyray.io._internal import Run, atomic

PAGE_WIDTH_IN = 7.0  # two journal columns

# Samples of seaborn's "rocket" and "crest", because importing it takes longer than drawing a figure.
_ROCKET = "03051a 20122e 3f1b43 611f53 841e5a a8185a cb1b4f e43841 f06043 f58860 f6ab83 f7ccaf faebdd"
_CREST = "a5cd90 8ec291 76b791 61aa90 509e90 41928f 33858d 26788c 1d6c8a 1e5d86 234f81 294079 2c3172"
ROCKET = LinearSegmentedColormap.from_list("rocket", [f"#{colour}" for colour in _ROCKET.split()])
CREST = LinearSegmentedColormap.from_list("crest", [f"#{colour}" for colour in _CREST.split()])

_METHODS: dict[str, tuple[str, str, Any, str]] = {
    "proposed": ("Proposed", BLUE, "-", "o"),
    "proposed-median": ("Proposed, median", WINE, (0, (4, 2)), "v"),
    "proposed-l2mean": ("Proposed, L₂ mean", SKY, (0, (1, 1.5)), "P"),
    "ncpd": ("NCPD", ORANGE, (0, (5, 1.5)), "s"),
    "nkm": ("NKM", GREEN, (0, (5, 1.5, 1, 1.5)), "^"),
    "nkm-plain": ("Plain NKM", "#5D3A9B", (0, (2, 1)), "x"),
    "afire": ("AFIRE", PINK, (0, (1, 1)), "p"),
    "raywise": ("raywise", VERMILION, "-", "D"),
    "raywise-tv": ("raywise-tv", BLACK, (0, (3, 1)), "*"),
    "image-domain": ("Image domain", "#8C6D31", (0, (1, 2)), "v"),
    "projection-domain": ("Projection domain", "#17BECF", (0, (4, 1, 1, 1, 1, 1)), "X"),
    "mechlem": ("Mechlem", "#C51B7D", (0, (6, 2)), "H"),
}
# No built-in method uses these, so a user's method cannot be mistaken for one.
_OTHER_COLOURS = (INDIGO, OLIVE, TEAL, GREY, "#AA4499", "#117733", "#CC6677")
_OTHER_DASHES = ((0, (8, 2)), (0, (2, 2)), (0, (6, 1, 1, 1, 1, 1)), (0, (3, 1, 1, 1)), (0, (7, 1, 3, 1)))
_OTHER_MARKERS = ("<", ">", "h", "d")  # Filled: a marker of strokes is lost in a dashed line.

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


def method_style(method: str) -> dict[str, Any]:
    """`color`, `linestyle` and `marker` for `Axes.plot`. They depend on the name alone."""
    if method in _METHODS:
        _, colour, dashes, marker = _METHODS[method]
        return {"color": colour, "linestyle": dashes, "marker": marker}
    digest = hashlib.sha256(method.encode()).digest()
    return {
        "color": _OTHER_COLOURS[digest[0] % len(_OTHER_COLOURS)],
        "linestyle": _OTHER_DASHES[digest[1] % len(_OTHER_DASHES)],
        "marker": _OTHER_MARKERS[digest[2] % len(_OTHER_MARKERS)],
    }


def method_label(method: str) -> str:
    """A method's name as readers see it. Pass it through `literal` before drawing it."""
    return _METHODS[method][0] if method in _METHODS else method


def run_label(run: Run, name: str | None = None) -> str:
    """The config's `label`, or else a name. NKM's name is followed by the two settings that matter most."""
    options = run.images.settings.get("method")
    options = options if isinstance(options, dict) else {}
    name = name or method_label(run.method)
    if options.get("solver") == "nkm":
        order = {"sequential": "angular", "spread": "spread"}[options["view_order"]]
        name += f" ({order} order, relaxation\u00a0{options['relaxation']:g})"
    return run.label or options.get("label") or name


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
