"""How each method is named and drawn. Tables use the names too, so this loads no matplotlib."""

import hashlib
from typing import Any

from polyray._report import BLACK, BLUE, GREEN, GREY, INDIGO, OLIVE, ORANGE, PINK, SKY, TEAL, VERMILION, WINE
from polyray.io._internal import Run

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
