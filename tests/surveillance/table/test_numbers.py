"""Thousands, decimals and percentages."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kermack.support.errors import InputError
from kermack.surveillance.formats import delimited
from kermack.surveillance.plain import read_table
from kermack.surveillance.read import Upload


def column(cells, rate=""):
    return f"day{rate and ',rate'},casos\n" + "".join(
        f"{day}{rate},{cell}\n" for day, cell in enumerate(cells)
    )


def test_a_thousands_point_beside_a_plain_thousand_is_asked_about(read, refusal):
    text = column(["640", "1.150", "2.075", "4300"])
    assert "--decimal" in refusal(text)
    assert read(text, decimal="comma")["casos"].tolist() == [640, 1150, 2075, 4300]


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.integers(0, 2_000_000), st.booleans()), min_size=2, max_size=6),
    st.sampled_from(",;"),
)
def test_a_thousands_point_is_never_misread_silently(read, counts, separator):
    cells = [f"{count:,}".replace(",", ".") if grouped else str(count) for count, grouped in counts]
    try:
        series = read(column(cells).replace(",", separator))
    except InputError as error:
        assert "--decimal" in str(error)
    else:
        right = series["casos"].tolist() == [count for count, _ in counts]
        assert right or "--decimal" in series.warnings[0]


def test_a_large_file_is_as_careful_of_thousands_as_a_small_one(refusal, monkeypatch):
    monkeypatch.setattr(delimited, "LARGE", 0)
    assert "--decimal" in refusal(column([*range(400), "1.150", "2.075"], rate=",0.5"), column="casos")


def test_decimals_that_show_their_mark_get_no_warning(read):
    assert not read(column(["1.125", "0.975", "2"])).warnings
    assert not read(column(["1.125", "2.375"], rate=",0.5")).warnings


def test_a_percentage_keeps_its_number_in_a_series_and_the_summary_says_so(read):
    series = read(column(["12.5%", "8%"]))
    assert series["casos"].tolist() == [12.5, 8] and "casos (12.5% is read as 12.5" in str(series)
    assert "%" not in str(read(column([12.5, 8])))


@pytest.mark.parametrize("mark", [".", ","])
def test_a_long_column_of_full_precision_is_read_exactly(mark):
    values = np.random.default_rng(1).lognormal(0, 9, 3000)
    values[[0, 7]] = np.nan
    cells = ["" if np.isnan(value) else repr(value).replace(".", mark) for value in values.tolist()]
    table = read_table(Upload("file", ("name;x\n" + "".join(f"a;{cell}\n" for cell in cells)).encode()))
    np.testing.assert_array_equal(table.numbers(1), values)
