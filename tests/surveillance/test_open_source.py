"""One parse, many series."""

import io

import pytest

from kermack.support.errors import InputError
from kermack.surveillance.read import open_source

TEXT = "day,age,place,ill\n1,old,A,<5\n1,young,A,4\n2,old,A,7\n2,young,A,9\n1,baby,B,1\n2,baby,B,2\n"


def test_a_stream_that_is_read_once_gives_a_series_for_each_label_with_its_own_warnings():
    opened = open_source(io.StringIO(TEXT), where="place=A")
    assert opened.labels("AGE") == ["old", "young"]
    assert (opened.find("AGE"), opened.find("sex")) == ("age", None)
    old, young = (opened.series("ill", where={"age": age}) for age in opened.labels("age"))
    assert "hides a small count" in old.warnings[0]
    assert (young["ill"].tolist(), young.warnings) == ([4, 9], [])


def test_a_further_where_narrows_the_rows_and_never_widens_them():
    with pytest.raises(InputError, match="no row meets every --where"):
        open_source(io.StringIO(TEXT), where="place=A").series("ill", where="place=B")
