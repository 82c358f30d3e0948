"""`make reproduction`: the manual's page on the paper, its pictures and the README's summary."""

import json
import re
import sys
from pathlib import Path

from PIL import Image

from polyray._common import InputError
from polyray._paper.claims.dependence import Trial
from polyray._paper.claims.documents import as_markdown
from polyray._paper.claims.table import Row
from polyray._paper.contents import FIGURES, SPECTRA_FIGURE, figure_name
from polyray.io._internal import read_metrics

PAGE, PICTURES = "docs/results/reproduction.md", "docs/img/paper"
SUMMARY = re.compile(r"<!-- summary -->.*<!-- end of summary -->", re.DOTALL)


def _with_palette(path: Path) -> Image.Image:
    """A palette keeps the page's pictures under 3 MB. Image panels need most of it for their greys."""
    method = Image.Quantize.MEDIANCUT if path.stem.endswith("images") else Image.Quantize.MAXCOVERAGE
    return Image.open(path).convert("RGB").quantize(256, method)


def write_reproduction(results: Path, checkout: Path) -> None:
    names = [SPECTRA_FIGURE, *(figure_name(name, number) for name in FIGURES for number in FIGURES[name])]
    pictures = [results / "figures" / f"{name}.png" for name in names]
    claims = json.loads((results / "claims.json").read_text(encoding="utf-8"))
    rows, trials = [Row(**each) for each in claims["rows"]], [Trial(**each) for each in claims["trials"]]
    if departing := next((row for row in rows if row.counts_as and row.departures), None):
        raise InputError(f"{departing.experiment} is not at the paper's settings ({departing.departures})")
    pictures += [results / "studies" / "choices.png"] if trials else []
    images = {path.name: _with_palette(path) for path in pictures}
    errors = {
        name: {
            each: read_metrics(results / "experiments" / name / each / "metrics.csv")["re_f"][-1]
            for each in methods
        }
        for name, methods in claims["methods"].items()
    }
    page = as_markdown(
        "reproduction.jinja", rows, trials, pictures=list(images), errors=errors, versions=claims["versions"]
    )
    (summary,) = SUMMARY.findall(page)
    readme = SUMMARY.sub(lambda _: summary, (checkout / "README.md").read_text(encoding="utf-8"))
    for name, image in images.items():
        image.save(checkout / PICTURES / name, optimize=True)
    (checkout / PAGE).write_text(page, encoding="utf-8")
    (checkout / "README.md").write_text(readme, encoding="utf-8")


if __name__ == "__main__":
    try:
        write_reproduction(Path(sys.argv[1]), Path())
    except (InputError, FileNotFoundError) as error:
        sys.exit(f"Error: {error}. This needs the files of `make results`.")
