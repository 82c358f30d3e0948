"""The stage that scores an experiment's runs: summary.csv, its tables, and a sweep's plots."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from polyray._config import RegionConfig, is_seed
from polyray._paper import method_label
from polyray._report import Tables, latex, markdown
from polyray.io._internal import atomic, find_regions, read_images, read_run
from polyray.solvers._internal import image_quality

_UNITS = {"g/cm^3": "g/cm³", "1/cm": "1/cm", "HU": "HU"}


def make_summary(folder: Path, runs: Sequence[Mapping[str, Any]], labels: Mapping[str, str]) -> None:
    """Each of `runs` has a `folder`, the `swept` keys with their values as text, `methods` and `regions`."""
    keys = [key for key, _ in runs[0]["swept"]]
    rows = pd.DataFrame([row for run in runs for row in _rows(run)])
    with atomic(Path(folder, "summary.csv")) as partial:
        # A spreadsheet would run such a value as a formula.
        guards = {key: {r"^(?=[=+@]|-(?![\d.e+-]+$))": "'"} for key in keys}
        (rows.replace(guards, regex=True) if keys else rows).to_csv(partial, index=False, lineterminator="\n")

    names = {method: labels.get(method) or method_label(method) for method in rows["method"]}
    seeds, others = list(filter(is_seed, keys)), [key for key in keys if not is_seed(key)]
    note = f"Mean ± sample standard deviation over {' and '.join(seeds)}. " if seeds else ""
    note += "Errors are against the phantom. Runs that diverged are counted, and left out of the means."
    tables = _tables(rows, others, names)
    for suffix, render in ((".md", markdown), (".tex", latex)):
        with atomic(Path(folder, f"summary{suffix}")) as partial:
            partial.write_text(render(note, tables), encoding="utf-8")
    if keys:
        from polyray._paper import save_sweep_figures

        save_sweep_figures(Path(folder, "figures"), rows[rows["unit"] != "HU"], keys, names)


def _rows(run: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    truth = read_images(Path(run["folder"], "truth.h5"))
    regions = find_regions({name: RegionConfig(**keys) for name, keys in run["regions"]}, truth.grid)
    for method in run["methods"]:
        found = read_run(Path(run["folder"], method))
        ending = {"status": found.images.status, "iterations_run": found.iterations}
        ending |= {name: found.metrics[name][-1] for name in ("seconds", "re_f", "re_g")}
        for picture, true in zip(found.images.pictures(), truth.pictures(), strict=True):
            image, wanted = picture.values[()], true.values[()]
            row = dict(run["swept"]) | {"method": method, "image": picture.name}
            row |= image_quality(image, wanted) | {"unit": picture.units} | ending
            for region in regions:
                errors = (image - wanted)[region.mask]
                with np.errstate(all="ignore"):
                    row |= {f"bias_{region.name}": errors.mean(), f"noise_{region.name}": errors.std()}
            yield row


def _tables(rows: pd.DataFrame, keys: Sequence[str], names: Mapping[str, str]) -> Tables:
    """For each image its scores, and then its regions. A VMI is scored in 1/cm, and its regions in HU."""
    regions = [column.removeprefix("bias_") for column in rows if column.startswith("bias_")]
    tables = {}

    def add(title: str, scores: pd.DataFrame, columns: Mapping[str, str]) -> None:
        table = [[*keys, "Method", *columns.values(), "Diverged"]]
        for (*values, method), runs in scores.groupby([*keys, "method"], sort=False):
            kept = runs[runs["status"] != "diverged"]
            figures = [_mean_and_deviation(kept[column].dropna()) for column in columns]
            table.append([*values, names[method], *figures, f"{len(runs) - len(kept)} of {len(runs)}"])
        tables[title] = table if (scores["status"] == "diverged").any() else [row[:-1] for row in table]

    for (image, unit), scores in rows.groupby(["image", "unit"], sort=False):
        if unit != "HU":
            add(image, scores, {"rmse": f"RMSE ({_UNITS[unit]})", "psnr": "PSNR (dB)", "ssim": "SSIM"})
    for region in regions:
        for (image, unit), scores in rows[rows["unit"] != "1/cm"].groupby(["image", "unit"], sort=False):
            columns = {f"{kind}_{region}": f"{kind.title()} ({_UNITS[unit]})" for kind in ("bias", "noise")}
            add(f"{image} in {region}", scores, columns)
    return tables


def _mean_and_deviation(values: pd.Series) -> str:
    """To three significant digits of the larger, or up to five where the deviation would show as zero."""
    if values.empty or not np.isfinite(values).all():
        return "n/a" if values.empty else str(values.mean())
    figures = [values.mean(), values.std()][: len(values)]
    power = int(f"{max(map(abs, figures)):.2e}".partition("e")[2])
    decimals = 2 - power
    if len(figures) > 1:
        decimals = next((n for n in range(decimals, decimals + 3) if round(float(figures[1]), n)), decimals)
    form = f".{decimals}f" if -5 <= power <= 2 else ".2e"
    return " ± ".join(format(figure, form) for figure in figures)
