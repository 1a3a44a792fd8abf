from html.parser import HTMLParser
from typing import NamedTuple

import numpy as np
from IPython.lib.pretty import pretty

from rb_distributed.common.reports.display import Table, shown_as

HOSTILE = "<script>alert(1)</script> & $x$"


@shown_as(lambda scores: [Table(scores.title, scores.rows, ["name", "score"], [scores.title])])
class Scores(NamedTuple):
    title: str
    rows: list


def test_plain_text_is_aligned_and_spells_out_control_characters():
    scores = Scores("Scores", [["日本", np.float64(12345.678)], ["a\x1b", -0.0], ["b", None], ["c", 1 / 3]])
    lines = ["Scores", "name    score", "日本   12,346", "a\\x1b       0", "b", "c      0.3333", "Scores"]
    assert str(scores).splitlines() == pretty(scores).splitlines() == lines
    assert pretty([Scores("x", [])]) == "[Scores(title='x', rows=[])]"


def test_users_text_stays_text_and_long_tables_are_cut():
    tags, texts = set(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(Scores(HOSTILE, [[HOSTILE, 1]] * 1020)._repr_html_())
    assert "script" not in tags
    assert texts.count(HOSTILE) == 22
    assert "… and 1,000 more" in texts
