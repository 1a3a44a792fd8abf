"""The tables in docs/options.md say what the parts declare, and a run accepts just that."""

from itertools import product

import pytest
from support import options_page

import rb_distributed as rb
from rb_distributed.runs import run as running


def test_the_page_is_up_to_date():
    assert options_page.PAGE.read_text() == options_page.written_anew()


class AcceptedError(Exception):
    pass


def test_what_the_page_says_is_what_a_run_accepts(monkeypatch):
    def stop(*_):
        raise AcceptedError

    monkeypatch.setattr(running, "open_engine", stop)  # test_combinations.py plays such runs
    for _, option, rows, columns in options_page.headings():
        for row, column in product(rows, columns):
            for problem, options in options_page.cases(row, option, column):
                with pytest.raises(AcceptedError if options_page.fits(problem, options) else rb.InputError):
                    rb.run(problem, engine="local", **options)


def test_the_page_shows_a_real_refusal(cli):
    refusal = cli("run", "--env", "maintenance", "--protocol", "top-m", "--loss", 0.1).err.splitlines()[-1]
    assert refusal.startswith("error: ")
    assert refusal in options_page.PAGE.read_text()
