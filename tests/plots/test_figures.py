"""The figures of runs, sweeps, fields and errors draw the right numbers, and say what they are."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from pytest import approx

import kermack as km
from kermack.plots.canvas import figure_bytes
from kermack.plots.figures import draw

HEAT = (
    "space x in [0, 1], y in [0, 2] points 5\nstate u = x\nstate v = y\n"
    "u' = laplacian(u)\nv' = -v\ntime 0 to 1"
)


@pytest.fixture(scope="module")
def run():
    return km.run("sir", at="0:1:100")


def legend(figure):
    box = figure.legends[0] if figure.legends else figure.axes[0].get_legend()
    return [text.get_text() for text in box.get_texts()]


def stratified(count):
    labels = ", ".join(f"g{index}" for index in range(count))
    text = f"dim g = {labels}\nstate A[g] = 10\nstate B[g] = 0\nflow f[a in g]: A[a] -> B[a] at A[a]"
    return km.run(km.parse(text), until=1)


def test_a_run_has_a_named_curve_for_each_output_and_named_axes(run):
    figure = draw(run)
    (axes,) = figure.axes
    assert legend(figure) == ["S", "I", "R"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time (days)", "number in each compartment")
    assert axes.lines[1].get_xydata() == approx(np.column_stack([run.t, run["I"]]))


def test_panels_have_a_curve_each_and_share_the_options(run):
    figure = draw(run, panels=True, log=True, xlim="10..50", ylim=(1, None))
    assert [axes.get_ylabel()[0] for axes in figure.axes] == ["S", "I", "R"]
    for axes in figure.axes:
        assert (len(axes.lines), axes.get_yscale(), axes.get_xlim(), axes.get_ylim()[0]) == (
            1,
            "log",
            (10, 50),
            1,
        )


def test_one_state_against_another(run):
    (axes,) = draw(run, against="S").axes
    assert axes.get_xlabel().startswith("S")
    assert axes.lines[0].get_xydata() == approx(np.column_stack([run["S"], run["I"]]))


def test_many_strata_get_a_panel_for_each_state():
    figure = draw(stratified(16))
    assert [len(axes.lines) for axes in figure.axes] == [16, 16]
    assert legend(figure) == [f"g{index}" for index in range(16)]
    assert legend(draw(stratified(40))) == ["each of 40 strata"]


def test_a_run_with_an_origin_is_drawn_against_dates():
    dated = km.run("sir", until=60, origin="2020-03-01")
    (axes,) = draw(dated, xlim=(10, None)).axes
    assert axes.lines[0].get_xdata()[-1] == np.datetime64("2020-04-30")
    assert axes.get_xlim()[0] == dates.date2num(date(2020, 3, 11))
    assert draw(dated, xlim="..2020-04-01").axes[0].get_xlim()[1] == dates.date2num(date(2020, 4, 1))


def test_weekly_data_are_drawn_over_the_models_weekly_count(run):
    series = km.data(
        pd.DataFrame({"week": [5, 6, 7], "cases": [290, 200, 100]}), time="week", time_unit="week"
    )
    *_, curve, points = draw(run, data=series, observe="cases = new(infection)").axes[0].lines
    assert points.get_xydata().tolist() == [[35, 290], [42, 200], [49, 100]]
    assert curve.get_ydata()[49] == approx(98.369, abs=2e-3)
    assert curve.get_label() == "new(infection) in 7 days"


def test_users_text_is_drawn_as_it_stands_while_powers_of_ten_are_typeset():
    model = km.parse('# From $5 to $\\nonsense{\ndim g = "$a^$", b\nstate _S[g] = 1000\ntime 0 to 1')
    figure = draw(km.run(model), log=True, ylim=(1, 1e4))
    assert legend(figure)[0].startswith("_S[")
    assert figure_bytes(figure, "png").startswith(b"\x89PNG")  # as mathematics, either text would raise
    assert all(label.get_parse_math() for label in figure.axes[0].get_yticklabels())


def test_only_the_public_function_goes_through_pyplot(run):
    draw(run)
    assert pyplot.get_fignums() == []
    figure = km.plot(run)
    assert pyplot.gcf() is figure
    assert figure._repr_mimebundle_()["image/png"].startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"panel": True}, "did you mean 'panels'"),
        ({"against": "X"}, "'X'"),
        ({"maps": [1]}, "need a model with 'space'"),
        ({"observe": "cases = I"}, "kermack.data"),
        ({"xlim": "2020-01-01..2020-02-01"}, "shows numbers"),
        ({"ylim": (0, 10), "log": True}, "above 0"),
        ({"xlim": 5}, "no range"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused_and_leaves_nothing_open(run, options, said):
    with pytest.raises(km.InputError, match=said):
        km.plot(run, **options)
    assert pyplot.get_fignums() == []


def test_only_results_have_figures():
    with pytest.raises(km.InputError, match="no figure for a list"):
        km.plot([1, 2])


def test_a_small_sweep_has_a_legend_and_a_large_one_a_colour_bar_and_a_sample():
    small = draw(km.sweep("sir", {"beta": [0.2, 0.3]}, show="I", at=[0, 10]))
    assert legend(small) == ["beta = 0.2", "beta = 0.3"]
    large = draw(km.sweep("sir", {"beta": np.linspace(0.2, 0.3, 1000)}, show="I", at=[0, 10]))
    assert (len(large.axes[0].lines), large.axes[1].get_ylabel()) == (200, "beta")
    assert "200 of 1,000 runs" in large.get_suptitle()


def test_a_sweep_at_one_time_is_drawn_against_the_parameter():
    many = km.sweep("sir", {"beta": [0.4, 0.2, 0.3]}, show="R", at=[100])
    (axes,) = draw(many).axes
    assert axes.get_xlabel() == "beta"
    assert axes.lines[0].get_xydata() == approx(np.column_stack([[0.2, 0.3, 0.4], many["R"][[1, 2, 0], 0]]))


def test_maps_show_each_field_at_the_times_chosen_with_y_upwards():
    figure = draw(km.run(km.parse(HEAT), at="0:0.25:1"), maps=[0, 0.5])
    u_first, _, _, v_later = (axes.images[0] for axes in figure.axes if axes.images)
    assert np.asarray(u_first.get_array())[0] == approx(np.linspace(0, 1, 5))
    assert np.asarray(v_later.get_array())[:, 0] == approx(np.linspace(0, 2, 5) * np.exp(-0.5), rel=1e-4)
    assert (v_later.origin, list(v_later.get_extent())) == ("lower", [-0.125, 1.125, -0.25, 2.25])


def test_a_map_of_a_time_that_was_not_kept_says_so():
    with pytest.warns(km.KermackWarning, match="that map is of t = 1"):
        draw(km.run(km.parse(HEAT), at=[0, 1]), maps=0.9)


def test_errors_are_drawn_on_logarithmic_axes():
    result = km.converge("sir", method="heun", steps=[400, 800])
    (axes,) = draw(result).axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert axes.lines[0].get_xydata().tolist() == [[row["steps"], row["error"]] for row in result.rows]


def test_a_figure_shows_the_seasons_that_round_times_hide():
    model = km.parse("time 0 to 300 years\nstate x = 0\nx' = 2 * pi * cos(2 * pi * t)")
    run = km.run(model)
    assert abs(run["x"]).max() < 1e-3 and "lies well between the rows" in str(run)
    assert draw(run).axes[0].lines[0].get_ydata().max() == pytest.approx(1, abs=0.01)
    assert len(draw(km.run(model, at="0:300")).axes[0].lines[0].get_ydata()) == 301
