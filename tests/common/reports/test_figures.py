import matplotlib
import pytest

import rb_distributed as rb
from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.plots import short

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
        return drawn(["a"])[0].images, (folder / "regret.png").read_bytes()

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
