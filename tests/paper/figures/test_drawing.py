"""What the curves, panels and spectra show, and that none of their text collides."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm
from matplotlib.text import Text

from polyray._config.figures import FiguresConfig
from polyray._paper.figures.curves import Plot, curves_figure
from polyray._paper.figures.panels import difference_scale, differences_figure, grey_window, images_figure
from polyray._paper.figures.spectra import mean_spectrum, spectra_figure
from polyray._paper.figures.style import theme
from polyray._report.chart import linear_ticks, log_ticks
from synthetic_results import channel, phantom, run, volume

pytestmark = pytest.mark.filterwarnings("error")
TRUTH = phantom()
DIVERGED = run("nkm", TRUTH, rate=1e20, iterations=12, status="diverged")


def drawn_texts(figure, monkeypatch):
    """Draw the figure, check that all text is on the page and apart, and return it."""
    boxes, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            boxes[text] = text.get_window_extent(renderer)

    monkeypatch.setattr(Text, "draw", record)
    with theme():
        FigureCanvasAgg(figure).draw()
    for text, box in boxes.items():
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for one, other in combinations(boxes, 2):
        assert not boxes[one].overlaps(boxes[other]), (one, other)
    return " ".join(text.get_text() for text in boxes)


def pictures(figure):
    """Without the marks that lie over them."""
    return [axes.images[0] for axes in figure.axes if axes.images]


def test_curves_show_the_metrics_and_count_steps_as_the_paper_does():
    short, long = run("ncpd", TRUTH, iterations=5), run("proposed", TRUTH)
    plots = [Plot([short, long], "seconds", "re_g"), Plot([short], "iteration", "delta_f")]
    _, by_time, steps = curves_figure([plots]).axes
    for line, each in zip(by_time.lines, (short, long), strict=True):
        np.testing.assert_array_equal(line.get_data(), [each.metrics["seconds"], each.metrics["re_g"]])
    np.testing.assert_array_equal(steps.lines[0].get_data(), [[1, 2, 3, 4], short.metrics["delta_f"][2:]])


def test_divergence_is_marked_and_does_not_ruin_the_axes(monkeypatch):
    figure = curves_figure([[Plot([run("proposed", TRUTH), DIVERGED], "iteration", "re_f")]])
    axes = figure.axes[1]
    assert axes.get_ylim()[1] < 1e4
    assert [line.get_xydata().tolist() for line in axes.lines if line.get_marker() == "X"] == [
        [[12, axes.get_ylim()[1]]]
    ]
    texts = drawn_texts(figure, monkeypatch)
    assert "NKM (diverged)" in texts
    assert DIVERGED.images.reason in texts


def test_zeros_and_empty_cells_are_explained(monkeypatch):
    exact = run("proposed", TRUTH, iterations=2, re_f=np.array([1, 0.1, 0]), re_g=np.full(3, np.nan))
    stillborn = run("nkm", TRUTH, iterations=0, status="diverged")
    rows = [
        [Plot([exact], "iteration", "re_f"), Plot([exact], "iteration", "re_g")],
        [Plot([stillborn], "seconds", "re_f", log_x=True), Plot([stillborn], "iteration", "re_f")],
    ]
    texts = drawn_texts(curves_figure(rows), monkeypatch)
    assert "Exactly zero" in texts
    assert texts.count("no values") == 2


@given(st.floats(-30, 3), st.floats(0.8, 30))
def test_every_logarithmic_axis_has_true_ticks(start, decades):
    ticks, labels = log_ticks(10**start, 10 ** (start + decades), 9)
    assert 2 <= len(ticks) <= 9
    plain = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
    values = [float(each if each.isascii() else "1e" + each[2:].translate(plain)) for each in labels]
    np.testing.assert_allclose(values, ticks)


def test_a_column_shares_the_truths_window(monkeypatch):
    sound = run("proposed", TRUTH, iterations=1)
    figure = images_figure(TRUTH, [sound, DIVERGED])
    windows = [image.get_clim() for image in pictures(figure)]
    np.testing.assert_allclose(windows, [(0, 1.25), (0, 1.25), (0, 0.5), (0, 0.3)] * 3)
    np.testing.assert_array_equal(pictures(figure)[5].get_array(), sound.images.basis[1].clip(0, 1.25))
    assert pictures(figure)[0].origin == "upper"
    assert drawn_texts(figure, monkeypatch).count("diverged") == 5


def test_a_diverged_run_has_no_say_in_the_difference_scale(monkeypatch):
    offset = run("proposed", TRUTH)
    offset = replace(offset, images=replace(TRUTH, basis=TRUTH.basis - 0.25))
    figure = differences_figure(TRUTH, [offset, DIVERGED])
    assert pictures(figure)[0].get_clim() == pictures(figure)[4].get_clim() == (0, 0.25)
    assert "RMS 0.25" in drawn_texts(figure, monkeypatch)


def test_differences_far_apart_get_a_logarithmic_scale():
    assert isinstance(difference_scale([np.full(9, 1e-14), np.full(9, 0.1)]), LogNorm)
    assert isinstance(difference_scale([np.full(9, 0.01), np.full(9, 0.1)]), LogNorm)
    assert not isinstance(difference_scale([np.full(9, 0.05), np.full(9, 0.1)]), LogNorm)


def with_basis(basis):
    return replace(run("ncpd", TRUTH), images=replace(TRUTH, basis=basis))


def test_errors_that_a_window_hides_are_coloured_and_counted(monkeypatch):
    basis = TRUTH.basis.copy()
    basis[1, : len(basis[1]) // 4] = -0.1
    figure = images_figure(TRUTH, [with_basis(basis)])
    (marks,) = [axes.images[1].get_array() for axes in figure.axes if len(axes.images) > 1]
    np.testing.assert_array_equal(marks[..., 3] > 0, basis[1] < 0)
    assert "25 % below" in drawn_texts(figure, monkeypatch)
    # Neither rounding nor what the truth has too is an error.
    narrow = FiguresConfig(windows={"basis_water": [0.4, 0.6]})
    figure = images_figure(TRUTH, [with_basis(TRUTH.basis - 1e-15)], view=narrow)
    assert pictures(figure)[0].get_clim() == (0.4, 0.6)
    assert "below" not in drawn_texts(figure, monkeypatch)


def test_the_zoom_and_the_profile_lie_where_the_config_says(monkeypatch):
    centres = TRUTH.grid.centres_cm
    ramps = replace(TRUTH, basis=np.array(np.meshgrid(centres, -centres)))  # x, and y
    view = FiguresConfig(
        zoom={"image": "basis_bone", "centre_cm": [-1.25, 2.5], "width_cm": 2.5, "window": [0, 4]},
        profile_cm=[[-3, 1], [1, 4]],
    )
    figure = images_figure(ramps, [replace(run("ncpd", TRUTH), images=ramps)], view=view)
    np.testing.assert_array_equal(pictures(figure)[4].get_array(), ramps.basis[1, 2:6, 4:8])
    close = {"atol": 0.501 * TRUTH.grid.pixel_cm}
    x, y = [axes.lines[1].get_xydata() for axes in figure.axes if "line" in axes.get_xlabel()][:2]
    np.testing.assert_allclose([x[:, 1], y[:, 1]], [-3 + 0.8 * x[:, 0], 1 + 0.6 * y[:, 0]], **close)
    assert x[-1, 0] == pytest.approx(5)
    assert "bone, detail" in drawn_texts(figure, monkeypatch)


def test_settings_that_do_not_fit_the_images_are_named(monkeypatch):
    view = FiguresConfig(zoom={"image": "watr", "width_cm": 1}, profile_cm=[[0, 0], [0, 99]])
    texts = drawn_texts(images_figure(TRUTH, [], view=view), monkeypatch).replace("\n", " ")
    assert "no image 'watr'. They are: basis_water" in texts
    assert "profile_cm leaves the image" in texts


def test_a_legend_gives_nkms_settings_only_where_they_are_true(monkeypatch):
    def plot(relaxation):
        options = {"solver": "nkm", "view_order": "sequential", "relaxation": relaxation}
        each = replace(run("nkm", TRUTH), images=replace(TRUTH, settings={"method": options}))
        return [Plot([each], "iteration", "re_f")]

    assert "NKM (angular order, relaxation\u00a00.1)" in drawn_texts(curves_figure([plot(0.1)]), monkeypatch)
    assert "relaxation" not in drawn_texts(curves_figure([plot(0.1), plot(1)]), monkeypatch)


def test_windows_ignore_a_speck_of_metal_but_not_a_lone_insert():
    image = np.zeros((100, 100))
    image[0, 0] = 8
    assert grey_window(image).vmax == 10
    assert grey_window(image + 1).vmax == 1.25


def test_users_names_stay_text_and_fit(monkeypatch):
    truth = phantom([r"$\nonsense$", "m" * 80, "_iodine"], [70.5])
    runs = [run(name, truth, iterations=3) for name in ("_hidden", r"$\oops$", "W" * 80)]
    assert "VMI 70.5 keV" in drawn_texts(images_figure(truth, runs), monkeypatch)
    assert "_hidden" in drawn_texts(curves_figure([[Plot(runs, "iteration", "re_f")]]), monkeypatch)


def test_the_mean_spectrum_is_over_all_rays(monkeypatch):
    channels = [channel("hard", 90), channel("soft", 40), channel("middle", 60)]
    np.testing.assert_allclose(mean_spectrum(channels[0]), channels[0].spectrum.dense().mean(axis=(0, 1)))
    texts = drawn_texts(spectra_figure(channels), monkeypatch)
    assert texts.index("soft") < texts.index("middle") < texts.index("hard")


@given(st.floats(-1e6, 1e6), st.floats(1e-4, 1e3), st.integers(2, 7))
def test_every_linear_axis_has_true_ticks(low, share, most):
    high = low + share * max(abs(low), 1)
    ticks, labels = linear_ticks(low, high, most)
    assert (most > 4) + (most > 2) <= len(ticks) <= most + 1
    assert all(low - 1e-6 * (high - low) <= tick <= high + 1e-6 * (high - low) for tick in ticks)
    np.testing.assert_allclose([float(label.replace("−", "-")) for label in labels], ticks, 1e-5)


def test_volumes_show_three_planes_and_leave_uncovered_slices_out_of_the_error(monkeypatch):
    truth = volume()
    covered = np.arange(10) >= 2
    wrong = replace(truth, basis=truth.basis + np.where(covered, 0.25, 9)[:, None, None], covered=covered)
    scan = replace(run("raywise", TRUTH), images=wrong)
    figure = images_figure(truth, [scan])
    assert pictures(figure)[0].get_array().shape == (16 + 1 + 10 + 1 + 10, 16)
    assert "does not cover (2 of 10)" in drawn_texts(figure, monkeypatch).replace("\n", " ")
    assert "RMS 0.25" in drawn_texts(differences_figure(truth, [scan]), monkeypatch)
