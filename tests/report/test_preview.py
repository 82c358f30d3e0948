from dataclasses import replace

import numpy as np
import pytest
from PIL import ImageDraw

from polyray._report.chart import Chart, Line
from polyray._report.planes import uncovered
from polyray._report.preview import preview_image
from polyray.geometry._planes import flattened, silhouette
from synthetic_results import phantom, run, volume

pytestmark = pytest.mark.filterwarnings("error")


def drawn_texts(images, metrics, monkeypatch):
    """Draw the preview, check that no text is cut off, and return all of it."""
    texts, draw = [], ImageDraw.ImageDraw.text

    def record(pen, place, text, colour, font, anchor):
        left, _, right, _ = pen.textbbox(place, text, font, anchor)
        assert 0 <= left <= right <= pen.im.size[0], text
        texts.append(text)
        draw(pen, place, text, colour, font, anchor)

    monkeypatch.setattr(ImageDraw.ImageDraw, "text", record)
    preview_image(images, metrics)
    return " ".join(texts)


def test_the_preview_needs_no_truth_and_fits_long_names(monkeypatch):
    scan = run("raywise", phantom(["W" * 80, "bone", "iodine"]), iterations=4, re_f=np.full(5, np.nan))
    images = replace(scan.images, choices=("It chose $a$ window. " * 12,))
    texts = drawn_texts(images, scan.metrics, monkeypatch)
    assert (texts.count("W"), texts.count("$a$"), texts.count("VMI")) == (80, 12, 2)
    assert "RE_f" not in texts


@pytest.mark.parametrize("iterations", [0, 12])
def test_a_diverged_run_is_marked_on_every_image(monkeypatch, iterations):
    scan = run("nkm", phantom(), rate=1e20, iterations=iterations, status="diverged")
    assert drawn_texts(scan.images, scan.metrics, monkeypatch).count("diverged") == 4


def test_the_planes_of_a_volume_have_x_right_y_up_or_right_and_z_up():
    images = replace(volume(), covered=np.arange(10) < 8)
    z, y, x = np.meshgrid(np.arange(10), -np.arange(16), np.arange(16), indexing="ij")
    rightwards = [
        np.diff(flattened(axis, images.grid), axis=1)[[0, 17, 28], 0].tolist() for axis in (x, y, z)
    ]
    upwards = [
        (-np.diff(flattened(axis, images.grid), axis=0)[[0, 17, 28], 0]).tolist() for axis in (x, y, z)
    ]
    assert rightwards == [[1, 1, 0], [0, 0, 1], [0, 0, 0]]
    assert upwards == [[0, 0, 0], [1, 0, 0], [0, 1, 1]]
    np.testing.assert_array_equal(uncovered(images), flattened(z, images.grid) >= 8)
    corner = silhouette([(9, np.pad([[True]], (0, 15)))], images.grid)
    assert np.argwhere(corner).tolist() == [[0, 0], [17, 0], [28, 15]]


@pytest.mark.parametrize("log", [False, True])
def test_a_chart_puts_values_at_their_ticks(log):
    chart = Chart([Line(np.array([0.0, 4, 10]), np.array([1.0, 2, 5]), "black")], "x", "y", log=log)
    across, down = ({label: share for share, label in ticks} for ticks in (chart.x_ticks, chart.y_ticks))
    np.testing.assert_allclose(chart.lines[0][1][1], [across["4"], down["2"]])
    assert across["0"] == 0 < down["5"] < down["1"] < across["10"] == 1
