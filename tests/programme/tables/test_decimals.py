import pytest

from rb_distributed.programme.tables.decimals import number_reader


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5", "1,234,567"], [1234, 0.5, 1_234_567]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1.234", "7"], [1.234, 7]),
        (["1 234", "$5", "−2", "(3)", "40%", ".5", "1e3"], [1234, 5, -2, -3, 40, 0.5, 1000]),
    ],
)
def test_a_column_shows_its_own_decimal_mark(texts, numbers):
    assert list(map(number_reader(texts), texts)) == numbers


def test_a_comma_that_could_be_either_is_not_guessed():
    with pytest.raises(ValueError, match="decimal comma or a thousands separator"):
        number_reader(["1,234", "17"])("1,234")
