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
from polyray.calibration import Calibration
from polyray.calibration._changes import Fitted
from polyray.calibration._options import SpectraOptions
from polyray.checks._residuals import ChannelFit
from polyray.io._formats.results import write_images, write_metrics
from synthetic_results import phantom, run

pytestmark = pytest.mark.filterwarnings("error")


def calibrated(*channels):
    values = {name: {"mean_kev": 50} for name in channels}
    option = SpectraOptions(regions={"centre_cm": [0, 0], "radius_cm": 1, "density": {"water": 1}})
    return Calibration((Fitted("spectra", values=values, option=option),), is_stored=True)


def fit(structure):
    residual = np.full((200, 30), structure)
    residual[:, 3] = np.nan
    return ChannelFit("low", residual, 0.0123, 0.0098, structure, 0.001, 0.002, False)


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


def page(folder, **keys):
    made_up(**{"fits": [fit(0.001)]} | keys).save(folder)
    return Page(folder / "report.html")


@pytest.mark.parametrize(
    ("keys", "answer", "evidence"),
    [
        ({}, "Yes, as far as the data can tell.", "read right by construction"),
        ({"calibration": None}, "Only as far as the stated spectra", "A good fit proves little"),
        ({"calibration": calibrated("low")}, "Only as far as", "Used as stated: high"),
        ({"status": "limit"}, "Only with care.", "Not converged"),
        ({"findings": {"advice": "It is mostly noise."}}, "Only with care.", "mostly noise"),
        ({"findings": {"warning": "The axis is off."}}, "Not as they stand.", "The axis is off."),
        ({"fits": [fit(0.05)]}, "Not as they stand.", "noise in: low"),
        (
            {"status": "diverged", "scale": 1e150, "regions": {"a": {"centre_cm": [0, 0], "radius_cm": 3}}},
            "No.",
            "diverged",
        ),
        ({"slices": 12}, "Yes", "Do not measure in the others"),
    ],
)
def test_the_answer_comes_first_and_follows_the_weakest_evidence(tmp_path, keys, answer, evidence):
    text = page(tmp_path, **{"calibration": calibrated("low", "high")} | keys).text
    assert text.startswith(answer)
    assert evidence in text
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
    assert Page(tmp_path / "report.html").text.startswith("Only with care.")
