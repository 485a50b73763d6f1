"""Several results on one graph, on a user's own axes, and by several methods."""

import matplotlib.pyplot as plt
import pytest
from pytest import approx

import kermack as km


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_runs_and_data_share_a_users_axes_and_nothing_else_changes():
    figure, (left, right) = plt.subplots(1, 2, figsize=(5, 3))
    right.set_title("$x^2$")
    euler, exact = km.run("sir", method="euler", step=2, show="I"), km.run("sir", show="I")
    data = km.data({"day": [10, 20], "I": [7, 50]})
    assert km.plot([euler, exact, data], labels=["$5", "exact", "seen"], ax=left, title="Two ways") is figure
    assert (legend(left), left.get_title(), left.get_ylabel()) == (["$5", "exact", "seen"], "Two ways", "I")
    assert left.lines[0].get_ydata() == approx(euler["I"])
    assert (list(figure.get_size_inches()), len(figure.axes), right.title.get_parse_math()) == (
        [5, 3],
        2,
        True,
    )


def test_one_result_goes_on_one_graph_or_says_that_it_needs_more():
    _, axes = plt.subplots()
    km.plot(km.run("sir"), ax=axes, log=True)
    assert (legend(axes), axes.get_yscale()) == (["S", "I", "R"], "log")
    with pytest.raises(km.InputError, match="several graphs"):
        km.plot(km.run("sir"), ax=axes, panels=True)
    with pytest.raises(km.InputError, match="each of the 2"):
        km.plot([km.run("sir")] * 2, labels=["one"])


def test_one_command_sets_methods_side_by_side(kermack, tmp_path):
    options = ["--method", "euler,ode45", "--step", "0.1", "--until", "15", "--set", "b=0", "--show", "N-D"]
    rows = kermack("run", "treatment", *options, "--json", "--plot", tmp_path / "both.png").json["rows"]
    assert [row["final"] for row in rows] == approx([6673.483, 6543.34473], rel=1e-5)
    assert rows[0]["error"] == approx(6673.483 - 6543.34473, abs=1e-3)
    assert (tmp_path / "both.png").stat().st_size > 5000
