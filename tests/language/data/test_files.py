from datetime import date

import pytest

from kermack.language.load import ModelError, load, parse
from kermack.model.evaluate import parameter_values

DIMS = 'dim age = "0-4", "5+"\ndim region = north, NA, south\nstate x = 0\n'


def read(head, content, call='file("v.csv")', dims=DIMS):
    model = parse(f"{dims}param v[{head}] = {call}", files={"v.csv": content.encode()})
    return parameter_values(model)["v"].tolist()


@pytest.mark.parametrize(
    "content",
    [
        "age,0-4,5+\n0-4,1.5,2\n5+,3,4\n",
        ",5+,0-4\n0-4,2,1.5\n5+,4,3\n",
        "age,0-4,5+\n5+,3,4\n0-4,1.5,2\n",
        "age,0-4,5+,remarks\n0-4,1.5,2,checked\n5+,3,4,guessed\n",
        "Contacts a day\n\nage;0–4;5 +\n0–4;1,5;2\n5 +;3;4\n",
        '"0-4" "5+"\n"0-4" 1.5 2\n"5+" 3 4\n',
        "from,to,n\n5+,0-4,3\n0-4,0-4,1.5\n5+,5+,4\n0-4,5+,2\n",
        "n,from,to\n3,5+,0-4\n1.5,0-4,0-4\n4,5+,5+\n2,0-4,5+\n",
        "5+,0-4,3\n0-4,0-4,1.5\n5+,5+,4\n0-4,5+,2\n",
    ],
)
def test_a_matrix_is_matched_by_label_in_any_layout(content):
    assert read("age, age", content) == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    "content",
    [
        "age,south,NA,north\n5+,6,5,4\n0-4,3,2,1\n",
        "where,0-4,5+\nNorth,1,4\nNA,2,5\nSOUTH,3,6\n",
        "r,a,n\nnorth,0-4,1\nNA,0-4,2\nsouth,0-4,3\nnorth,5+,4\nNA,5+,5\nsouth,5+,6\n",
    ],
)
def test_different_dimensions_are_found_whichever_way_round_they_are(content):
    assert read("age, region", content) == [[1, 2, 3], [4, 5, 6]]


def test_a_header_settles_two_dimensions_with_the_same_labels():
    dims = "dim home = u, v\ndim work = u, v\nstate x = 0\n"
    for content in (
        "work,home,n\nu,u,1\nv,u,2\nu,v,3\nv,v,4\n",
        "work,u,v\nu,1,3\nv,2,4\n",
        "home,u,v\nu,1,2\nv,3,4\n",
    ):
        assert read("home, work", content, dims=dims) == [[1, 2], [3, 4]]


def test_a_vector_may_be_a_column_one_of_several_or_a_row():
    assert read("age", "age,n\n5+,2\n0-4,1\n") == [1, 2]
    assert read("age", "age,m,n\n5+,9,2\n0-4,9,1\n", 'file("v.csv", "N")') == [1, 2]
    assert read("age", "5+,0-4\n2,1\n") == [1, 2]


@pytest.mark.parametrize("labels", [("1", "2"), ("01", "02"), ("0", "5"), ("2019", "2020")])
def test_numbers_as_labels_are_labels_still(labels):
    u, v = labels
    files = {"g.csv": f"g,n\n{u},7\n{v},8\n".encode(), "c.csv": f"g,{v},{u}\n{v},4,3\n{u},2,1\n".encode()}
    text = 'dim g = file("g.csv")\nparam n[g] = file("g.csv")\nparam C[g, g] = file("c.csv")\nstate x = 0'
    model = parse(text, files=files)
    values = parameter_values(model)
    assert (model.dimensions[0].labels, values["n"].tolist()) == (labels, [7, 8])
    assert values["C"].tolist() == [[1, 2], [3, 4]]


def test_pairs_left_out_have_a_value_only_if_the_model_gives_one():
    content = "from,to,n\n0-4,5+,2\n5+,0-4,3\n"
    assert read("age, age", content, 'file("v.csv", missing = 0)') == [[0, 2], [3, 0]]
    with pytest.raises(ModelError, match=r"no value for \[0-4, 0-4\], \[5\+, 5\+\]"):
        read("age, age", content)


@pytest.mark.parametrize(
    ("head", "content", "words"),
    [
        ("age", "age,n\n0-4,1\n5-9,2\n", "has '5-9', which 'age' does not, and lacks '5+'"),
        ("age, age", "age,0-4,5-9\n0-4,1,2\n5+,3,4\n", "the header has '5-9'"),
        ("age", "age,n\n0-4,1\n", "no value for [5+]"),
        ("age", "age,n\n0-4,1\n5+,2\n5+,3\n", "more than one value for [5+]"),
        ("age", "age,n\n0-4,1\n5+,NA\n", "no number for [5+]"),
        ("age", "age,m,n\n0-4,1,2\n5+,3,4\n", "the choices are: m, n"),
        ("age, age", "1,2\n3,4\n", "matched by label"),
    ],
)
def test_a_file_that_does_not_match_is_refused_by_its_labels(head, content, words):
    with pytest.raises(ModelError) as caught:
        read(head, content)
    assert words in str(caught.value)


def test_a_doubtful_decimal_mark_is_never_settled_silently():
    text = DIMS + 'param v[age] = file("v.csv"%s)'
    files = {"v.csv": b"age\tn\n0-4\t1,234\n5+\t5,678\n"}
    with pytest.raises(ModelError, match="decimal"):
        parse(text % "", files=files)
    assert parameter_values(parse(text % ', decimal = "comma"', files=files))["v"].tolist() == [1.234, 5.678]


def test_files_are_found_beside_the_model_and_kept_with_it(tmp_path):
    (tmp_path / "g.csv").write_text("name\nu\nv\n")
    (tmp_path / "m.epi").write_text("dim g = file(“g.csv”)\nstate x[g] = 1", encoding="utf-8")
    model = load(tmp_path / "m.epi")
    assert parse(model.text, files=dict(model.files)).dimensions == model.dimensions
    with pytest.raises(ModelError, match="not supplied"):
        parse(model.text, files={}, folder=tmp_path)


@pytest.mark.parametrize("name", ["../g.csv", "inner/../../g.csv", "link.csv", "{outside}"])
def test_a_confined_model_reads_nothing_outside_its_folder(name, tmp_path):
    folder, outside = tmp_path / "models", tmp_path / "g.csv"
    (folder / "inner").mkdir(parents=True)
    outside.write_text("name\nu\nv\n")
    (folder / "link.csv").symlink_to(outside)
    text = f'dim g = file("{name.format(outside=outside)}")\nstate x[g] = 1'
    assert parse(text, folder=folder).dimensions[0].labels == ("u", "v")
    with pytest.raises(ModelError, match="outside the model's folder"):
        parse(text, folder=folder, confined=True)


def series(call, content, time=""):
    model = parse(f"{time}\nstate x = 0\ninput m = {call}", files={"m.csv": content.encode()})
    return model.inputs[0], model.warnings


def test_an_input_takes_the_options_of_data_files():
    content = "place,day,change\nA,03/04/2020,-5\nB,03/04/2020,9\nA,04/04/2020,7\nB,04/04/2020,9\n"
    found, warnings = series(
        'file("m.csv", "1 + change / 100", where = "place=A", dayfirst) stepwise hold', content
    )
    assert found.times == (date(2020, 4, 3), date(2020, 4, 4))
    assert (found.values, found.stepwise, found.hold, warnings) == ((0.95, 1.07), True, True, ())


def test_an_input_is_converted_to_the_unit_of_the_model_and_its_gaps_are_told():
    content = "w,m\n0,1\n1,NA\n2,-3\n"
    found, warnings = series(
        'file("m.csv", "m", time = "w", time_unit = "week")', content, "time 0 to 9 days"
    )
    assert (found.times, found.values, found.stepwise) == ((0, 14), (1, -3), False)
    assert warnings == ("m.csv: rows without a value (1 of 3) are left out of the input",)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ('file("m.csv", "c")', "'c'"),
        ('file("m.csv")', "which column"),
        ('file("m.csv", "a") stepwize', "did you mean 'stepwise'"),
        ('file("m.csv", "a", tim = "day")', "did you mean 'time'"),
        ('file("m.csv", "a", period = "week")', "period = 7"),
        ('file("n.csv", "a")', "did you mean 'm.csv'"),
        ("3", "comes from a file"),
    ],
)
def test_a_faulty_input_is_refused_with_the_remedy(call, words):
    with pytest.raises(ModelError, match=words):
        series(call, "day,a,b\n0,1,2\n1,3,4\n")


def by_age(content, column='"people"'):
    named = f", {column}" if column else ""
    text = f'dim age = file("p.csv")\nparam N[age] = file("p.csv"{named})\nstate x = 0'
    model = parse(text, files={"p.csv": content.encode()})
    return dict(zip(model.dimensions[0].labels, parameter_values(model)["N"], strict=True)), model.warnings


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("Details,Values\nage,people\nchild,12500\nadult,48200\n", '"people"'),
        ("age,people\nyears,persons\nchild,12500\nadult,48200\n", '"people"'),
        ('"","age","people"\n"1","child",12500\n"2","adult",48200\n', ""),
        (",age,people\n0,child,12500\n1,adult,48200\n", ""),
        ("age;people;share\nchild;12500;1.500\nadult;48200;2.500\n", '"people"'),
    ],
)
def test_group_headings_units_row_names_and_other_columns_do_not_get_in_the_way(content, column):
    assert by_age(content, column)[0] == {"child": 12500, "adult": 48200}


def test_a_first_row_without_a_number_is_never_dropped_silently():
    assert by_age("Details,Values\nage,people\nchild,1\nadult,4\n")[1] == ()
    assert "row 2" in by_age("age,people\nbaby,many\nchild,1\nadult,4\n")[1][0]


def test_a_percentage_is_a_fraction_in_a_parameter_and_keeps_its_number_in_an_input():
    assert by_age("age,people\nyoung,0.5%\nold,8%\n")[0] == {"young": 0.005, "old": 0.08}
    assert series('file("m.csv")', "day,m\n0,12.5%\n1,8%\n")[0].values == (12.5, 8)


def test_a_parameters_file_takes_the_options_of_any_table():
    content = "il,age,n\nMuş,0-4,1\nMuş,5+,2\nVan,0-4,3\nVan,5+,4\n".encode("cp1254")
    text = DIMS + 'param v[age] = file("v.csv", where = "il=Muş", encoding = "cp1254")'
    assert parameter_values(parse(text, files={"v.csv": content}))["v"].tolist() == [1, 2]


def test_a_row_of_totals_in_any_language_is_no_stratum_silently():
    content = "age,people\n0-4,12503\n5+,48200\nI alt,60703\n"
    assert read("age", content) == [12503, 48200]
    assert 'where = "age!=I alt"' in by_age(content)[1][0]
    assert by_age("age,people\na,1000\nb,2000\nc,3000\n") == ({"a": 1000, "b": 2000, "c": 3000}, ())
