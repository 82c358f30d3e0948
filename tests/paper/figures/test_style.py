import matplotlib
import pytest
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle

from polyray._config.method import SOLVERS
from polyray._paper.figures.methods import method_style
from polyray._paper.figures.style import save


def line_figure():
    figure = Figure(figsize=(1, 1))
    figure.add_subplot().plot([0, 1])
    return figure


def test_built_in_methods_have_colours_of_their_own():
    names = [*SOLVERS, "proposed-median", "proposed-l2mean"]
    colours = {method_style(name)["color"] for name in names}
    assert len(colours) == len(names)
    assert not colours & {method_style(f"mine-{number}")["color"] for number in range(100)}


def test_a_users_method_looks_the_same_in_every_process():
    assert method_style("mine")["color"] == "#332288"


def test_a_users_method_has_a_filled_marker():
    assert all(MarkerStyle(method_style(f"mine-{number}")["marker"]).is_filled() for number in range(100))


def test_saving_is_reproducible_and_leaves_matplotlib_alone(tmp_path):
    before = matplotlib.rcParams["font.size"]
    for name in ("a.1", "b.1"):
        save(line_figure(), tmp_path / name)
    for suffix in ("pdf", "png"):
        assert (tmp_path / f"a.1.{suffix}").read_bytes() == (tmp_path / f"b.1.{suffix}").read_bytes()
    assert b"CreationDate" not in (tmp_path / "a.1.pdf").read_bytes()
    assert matplotlib.rcParams["font.size"] == before


def test_a_failed_drawing_keeps_the_old_file(tmp_path):
    (tmp_path / "old.pdf").write_text("whole")
    figure = line_figure()
    figure.text(0, 0, r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        save(figure, tmp_path / "old.pdf")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]
