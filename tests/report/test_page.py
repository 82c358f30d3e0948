import base64
import io
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from made_up_results import made_up
from polyray._report.page import save_report
from polyray._report.planes import ticks_cm
from polyray.checks._residuals import ChannelFit
from polyray.geometry import ImageGrid
from polyray.geometry._internal import flattened
from polyray.io._formats.record import Budget
from polyray.io._formats.results import write_images, write_metrics
from synthetic_results import phantom, run

pytestmark = pytest.mark.filterwarnings("error")


def fitted(*channels):
    return {name: np.ones((2 + (name in channels), 5)).cumsum(axis=1) for name in ("low", "high")}


def fit(structure):
    residual = np.full((200, 30), structure)
    residual[:, 3] = np.nan
    return ChannelFit("low", residual, 0.0123, 0.0098, structure, 0.001, 0.002, structure > 0.01, 0.0)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = self.text.partition("Can I trust these numbers?")[2].strip()

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def page(folder, record=None, **keys):
    budget = Budget(0.0123, 0.2, {"glare": 0.01, "spectra": 0.004})
    usual = {
        "fits": [fit(0.001)],
        "budget": budget,
        "references": ("regions",),
        "spectra": fitted("low", "high"),
    }
    made_up(record=usual | (record or {}), **keys).save(folder)
    return Page(folder / "report.html")


@pytest.mark.parametrize(
    ("keys", "answer", "level", "evidence"),
    [
        ({}, "To ± 0.012 g/cm³, in places ± 0.2.", "good", "Use calibrate.glare"),
        ({"record": {"references": ()}}, "To ± 0.012", "doubt", "rest on no reference"),
        ({"record": {"spectra": fitted("low")}}, "To ± 0.012", "doubt", "Used as stated: high"),
        ({"record": {"fits": [fit(0.05)]}}, "To ± 0.012", "doubt", "model expects, in: low"),
        ({"record": {"budget": None, "fits": []}}, "Not known.", "doubt", "without error bars"),
        ({"status": "limit"}, "To ± 0.012", "doubt", "Not converged"),
        ({"findings": {"advice": "It is mostly noise."}}, "To ± 0.012", "doubt", "mostly noise"),
        ({"findings": {"warning": "The axis is off."}}, "Not as they stand.", "bad", "The axis is off."),
        (
            {"status": "diverged", "scale": 1e150, "regions": {"a": {"centre_cm": [0, 0], "radius_cm": 3}}},
            "No.",
            "bad",
            "diverged",
        ),
        ({"slices": 12}, "To ± 0.012", "good", "Do not measure in the others"),
    ],
)
def test_the_answer_comes_first_and_follows_the_weakest_evidence(tmp_path, keys, answer, level, evidence):
    shown = page(tmp_path, **keys)
    assert shown.text.startswith(answer)
    assert ("p", {"id": "answer", "class": level}) in shown.tags
    assert evidence in shown.text
    assert not re.search(r'[ >"M]nan[ <"]', (tmp_path / "report.html").read_text(encoding="utf-8"))


def test_users_text_stays_text_and_nothing_is_fetched(tmp_path):
    marked = [f'"><script>{number}</script>{{{{ 1 }}}}&lt;' for number in range(5)]
    shown = page(
        tmp_path,
        findings=dict(zip(["warning", "advice", "assumption", "correction"], marked, strict=False)),
        regions={marked[4]: {"centre_cm": [0, 0], "radius_cm": 3}},
    )
    assert all(each in shown.text for each in marked)
    assert "script" not in dict(shown.tags)
    links = [
        value for _, attributes in shown.tags for key, value in attributes.items() if key in ("src", "href")
    ]
    assert len(links) > 8
    assert all(link.startswith("data:") for link in links)
    assert re.search(r"0\.012\s*0\.0098", shown.text)


def test_images_show_the_values_in_the_stated_window_beside_the_truth(tmp_path):
    truth, scan = phantom(), tmp_path / "scan"
    write_images(tmp_path / "truth.h5", type(truth)(truth.basis, truth.materials, type(truth.grid)(16, 18.0)))
    shown = page(scan, truth=tmp_path / "truth.h5")
    pictures = {
        attributes["alt"]: np.asarray(
            Image.open(io.BytesIO(base64.b64decode(attributes["src"].split(",")[1])))
        )
        for tag, attributes in shown.tags
        if tag == "img"
    }
    np.testing.assert_allclose(pictures["bone"], 255 * made_up().basis[1] / 1.25, atol=0.5)
    np.testing.assert_allclose(pictures["bone, true"], 255 * truth.basis[1] / 1.25, atol=0.5)
    assert "0g/cm³1.25" in shown.text


def test_the_stored_files_are_all_it_needs_and_it_loads_no_plotting_library(tmp_path):
    page(tmp_path)
    script = """
import sys
from polyray._report.preview import save_preview
from polyray._report.page import save_report
save_report("again.html", "images.h5", "metrics.csv")
assert not {"matplotlib", "pandas", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "report.html").read_bytes()


def test_a_result_of_the_first_release_gets_a_cautious_report(tmp_path):
    old = run("raywise", phantom(), status="converged", floor=0)
    write_images(tmp_path / "images.h5", old.images)
    write_metrics(tmp_path / "metrics.csv", old.metrics)
    save_report(tmp_path / "report.html", tmp_path / "images.h5", tmp_path / "metrics.csv")
    assert Page(tmp_path / "report.html").text.startswith("Not known.")


def test_each_tick_stands_where_the_pixels_have_its_coordinate():
    grid = ImageGrid(100, 10.0, 60)
    z, y, x = np.meshgrid(grid.heights_cm, grid.centres_cm[::-1], grid.centres_cm, indexing="ij")
    across, down = ([(at, float(label.replace("−", "-"))) for at, label in each] for each in ticks_cm(grid))
    shown_x, shown_y, shown_z = (flattened(each, grid) for each in (x, y, z))
    assert [cm for _, cm in across] == pytest.approx(
        [shown_x[0, int(100 * at)] for at, _ in across], abs=0.06
    )
    rows = [int(len(shown_x) * at) for at, _ in down]
    assert max(rows) > 170
    assert [cm for _, cm in down] == pytest.approx(
        [(shown_y if row < 100 else shown_z)[row, 0] for row in rows], abs=0.06
    )


@pytest.mark.parametrize("slices", [1, 3, 8, 20, 40, 165])
def test_the_labels_beside_a_volume_keep_their_distance(slices):
    grid = ImageGrid(165, 12, slices)
    shares = np.sort([at for at, _ in ticks_cm(grid)[1]])
    assert shares[-1] * (165 + 2 * slices) > 0.9 * 165 and len(shares) > 5
    assert np.diff(shares).min() * len(flattened(np.zeros(grid.shape), grid)) >= 0.05 * 165
