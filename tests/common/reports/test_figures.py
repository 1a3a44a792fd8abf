from itertools import pairwise

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import rb_distributed as rb
from rb_distributed.common.reports.marks import Look, draw_points
from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.plots import short
from rb_distributed.common.reports.ticks import logarithmic, spread_out

HABITS = {"text.usetex": True, "axes.formatter.use_mathtext": True, "font.size": 30, "savefig.bbox": "tight"}


def drawn(names):
    page = Page("test")
    with page.figure("lines", 1, 1) as ((axes,),):
        for height, name in enumerate(names):
            axes.plot([0, height], label=short(name))
    return page, [text.get_text() for text in axes.figure.legends[0].get_texts()]


@pytest.mark.slow
def test_a_matplotlibrc_changes_no_figure(tmp_path):
    def images(folder):
        rb.run(rb.environment("maintenance", 3), horizon=5, engine="local", out=folder)
        drawn(["a"])[0].save(folder)
        return [(folder / name).read_bytes() for name in ("lines.png", "lines.pdf", "regret.png")]

    with matplotlib.rc_context(HABITS):
        with_habits = images(tmp_path / "habits")
        assert matplotlib.rcParams["font.size"] == 30
    assert with_habits == images(tmp_path / "plain")


def test_names_without_glyphs_are_numbered_and_left_to_the_browser():
    page, legend = drawn(["良好", "故障", "café"])
    assert legend == ["[1]", "[2]", "café"]
    assert "<li>[1] 良好</li><li>[2] 故障</li>" in page.html()


def test_names_that_are_nearly_alike_stay_distinct():
    long = [f"took the medicine on {days} days of the last week" for days in (1, 2)]
    names = [*long, "a_b", "a b", "_a", "良", "[4]"]
    page, legend = drawn(names)
    assert len(set(legend)) == len(names)
    assert all(name in page.html() for name in long)


@pytest.mark.parametrize(
    ("low", "high"), [(601, 601), (0.02, 0.03), (35, 99), (0.14, 1), (11, 601), (11_480, 2_744_232), (5, 5e6)]
)
def test_a_logarithmic_axis_has_a_few_labels_on_any_range(low, high):
    with Page("test").figure("line", 1, 1, inches=(3.7, 3.3)) as ((axes,),):
        axes.plot([low, high], [0, 1])
        logarithmic(axes, y=False)
    left, right = axes.get_xlim()
    labels = [label for label in axes.get_xticklabels() if left <= label.get_position()[0] <= right]
    assert 3 <= len(labels) <= 8
    assert len({label.get_text() for label in labels}) == len(labels)
    assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in pairwise(labels))


def test_markers_that_coincide_stay_on_their_data_and_differ_in_grey():
    with Page("test").figure("crowd", 1, 1) as ((axes,),):
        for number in range(18):
            draw_points(axes, np.array([1.0, 50]), np.array([3.0, number]), Look.of(number))
        logarithmic(axes, y=False)
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[1, 3], [50, n]] for n in range(18)]
    assert len({(line.get_marker(), line.get_fillstyle()) for line in axes.lines}) == 18


def test_a_figure_is_saved_as_a_pdf_that_publishers_take(tmp_path):
    drawn(["a"])[0].save(tmp_path)
    pdf = (tmp_path / "lines.pdf").read_bytes()
    assert (pdf[:4], b"/Type3" in pdf, b"/FontFile2" in pdf) == (b"%PDF", False, True)


def shown_ticks(axis):
    low, high = axis.get_view_interval()
    labels = zip(axis.get_majorticklocs(), axis.get_ticklabels(), strict=True)
    return [label.get_text() for place, label in labels if low <= place <= high]


def test_panels_are_lettered_fit_a_page_and_share_one_style_of_ticks():
    page = Page("test")
    with page.figure("two", 1, 2) as (panels,):
        for panel in panels:
            panel.plot([1, 2], [1e3, 1e6])
        logarithmic(panels[1])
    assert page.figures["two"].get_figwidth() == 7
    assert [panel.get_title("left") for panel in panels] == ["(a)", "(b)"]
    assert all("1,000,000" in shown_ticks(panel.yaxis) for panel in panels)


@pytest.mark.parametrize(
    ("means", "least_gap"),
    [([10, 20, 1e4], 0.05), ([-10, 10, 1e4], 0.05), ([10, 20, 30], 0.4), ([0, 0, 0], 0)],
)
def test_an_outlier_does_not_flatten_the_rest(means, least_gap):
    with Page("test").figure("points", 1, 1) as ((axes,),):
        axes.plot(means)
        spread_out(axes, np.outer([0.9, 1.1], means))
    heights = (axes.transData + axes.transAxes.inverted()).transform(list(enumerate(means)))[:, 1]
    assert heights[1] - heights[0] >= least_gap
    assert (axes.get_yscale() == "linear") == (max(means) < 100)
    assert len(shown_ticks(axes.yaxis)) >= 3


def test_runs_are_drawn_on_the_users_axes_in_the_users_style():
    results = [
        rb.run(rb.environment("maintenance", 3), learner=learner, horizon=9, engine="local")
        for learner in ("tsde", "random")
    ]
    with matplotlib.rc_context({"lines.linewidth": 5}):
        axes = Figure().subplots()
        assert results[0].plot(ax=axes) is results[1].plot(axes, label="chance") is axes
    assert [(line.get_label(), line.get_linewidth()) for line in axes.lines] == [("tsde", 5), ("chance", 5)]
    for line, result in zip(axes.lines, results, strict=True):
        np.testing.assert_array_equal(line.get_ydata(), result.curves.regret)


@pytest.mark.parametrize("values", [[40_000, 130_000], [0, 600, 11_000], [3, 2_000_000], [-900, 5, 70_000]])
def test_the_labels_of_a_narrow_logarithmic_axis_do_not_touch(values):
    page = Page("title")
    with page.figure("narrow", 1, 3) as (panels,):
        for panel in panels:
            panel.plot(values, values)
            logarithmic(panel, y=False) if min(values) > 0 else spread_out(panel, np.array([values]), "x")
    page.figures["narrow"].draw_without_rendering()
    boxes = [label.get_window_extent() for label in panels[0].get_xticklabels()]
    assert len(boxes) >= 2
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
