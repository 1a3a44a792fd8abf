"""Bytes become text by the stated encoding, or by a detected one that is reported."""

import pytest

from rb_distributed.programme.tables.columns import Wanted
from rb_distributed.programme.tables.reading import read_columns

WESTERN = ["Muñoz", "Åsa", "café", "Müller", "François", "Søren", "a–b", "João", "Größe", "É1"]
OTHERS = {
    "cp1251": "Иван Ольга Сергей",
    "cp1253": "Γιώργος Μαρία Νίκος",
    "cp932": "田中さくら 鈴木一郎 佐藤ゆき",
    "cp949": "김민준 이서연 박지훈",
    "gb18030": "王伟 李娜 张建国",
}


@pytest.fixture
def read(tmp_path):
    def call(ids, saved_as, stated=None):
        rows = "".join(f"{arm},good\n" for arm in ids)
        (tmp_path / "log.csv").write_bytes(f"arm,state\n{rows}".encode(saved_as))
        table = read_columns(tmp_path / "log.csv", Wanted(["arm", "state"]), stated)
        assert set(table.by_name["arm"].values) == set(ids)
        return table.warnings

    return call


@pytest.mark.parametrize("rows", [1, 300])
@pytest.mark.parametrize(("encoding", "names"), [*(("cp1252", name) for name in WESTERN), *OTHERS.items()])
def test_a_code_page_is_detected_and_reported(read, encoding, names, rows):
    (warning,) = read(names.split() * rows, encoding)
    assert f"read as {encoding}" in warning


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["plain", "é", "Иван"])
def test_unicode_needs_no_warning(read, encoding, name):
    assert read([name], encoding) == []


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("plain_rows", [9_360, 60_000])
def test_an_accent_may_come_late(read, encoding, plain_rows):
    """After 9,360 plain rows, the first 64 KiB end within the accent."""
    assert bool(read(["a"] * plain_rows + ["Salomé"], encoding)) == (encoding == "cp1252")


@pytest.mark.parametrize("start", ["", "a", "aa"])
def test_the_detector_s_sample_may_end_within_a_letter(read, start):
    assert read([start + "田"] + ["田" * 98] * 1000, "utf-8") == []


def test_a_stated_encoding_yields_only_to_a_byte_order_mark(read):
    for saved_as in "cp1250", "utf-8-sig", "utf-16":
        assert read(["Dvořák"], saved_as, "cp1250") == []
