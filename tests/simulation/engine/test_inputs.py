from datetime import date

import numpy as np
import pytest

import kermack
from kermack.language.load import parse
from kermack.simulation.ensemble.sweep import sweep
from kermack.simulation.run import run
from kermack.support.errors import InputError, KermackWarning

SERIES = "day,m\n0,1\n2,3\n4,0\n6,2\n"


def integrating(words="", content=SERIES, time=""):
    text = f"{time}\nparam k = 1\ninput m = file('m.csv', 'm') {words}\nstate x = 0\nx' = k * m"
    return parse(text, files={"m.csv": content.encode()})


@pytest.mark.parametrize("method", ["auto", "rk23", "dop853", "rosenbrock", "bdf"])
@pytest.mark.parametrize(
    ("words", "values", "areas"),
    [("", [2, 1.5, 1], [1.5, 6.25, 7.5]), ("stepwise", [1, 3, 0], [1, 5, 8])],
)
def test_an_input_is_interpolated_as_the_model_says(method, words, values, areas):
    result = run(integrating(words), at=[1, 3, 5], show=["m", "x"], method=method, rtol=1e-9)
    assert result["m"] == pytest.approx(values)
    assert result["x"] == pytest.approx(areas, rel=1e-7)


def test_a_step_starts_at_its_own_time():
    assert run(integrating("stepwise"), at=[0, 2, 4, 6], show=["m"])["m"].tolist() == [1, 3, 0, 2]


@pytest.mark.parametrize("words", ["linear", "stepwise"])
def test_one_day_in_a_long_quiet_series_is_not_stepped_over(words):
    content = "day,m\n" + "".join(f"{day},{5 * (day == 700)}\n" for day in range(1001))
    assert run(integrating(words, content), at=[1000])["x"][-1] == pytest.approx(5, rel=1e-9)


@pytest.mark.parametrize("time", ["time 0 to 7", "time -1 to 6"])
def test_running_outside_the_series_is_refused_and_the_remedy_named(time):
    with pytest.raises(InputError, match=r"'m'.*hold"):
        run(integrating(time=time))


def test_hold_carries_the_first_and_last_values_outwards():
    result = run(integrating("hold", time="time -2 to 10"), at=[0, 6, 10])
    assert result["x"] == pytest.approx([2, 11, 19])


def test_a_dated_input_counts_from_the_origin():
    content = "date,m\n2020-03-01,1\n2020-03-08,3\n2020-03-15,3\n"
    model = integrating(content=content, time="time 2020-03-01 to 2020-03-15 weeks")
    assert run(model, at=[1, 2])["x"] == pytest.approx([2, 5])
    assert run(integrating(content=content), at=[7], origin=date(2020, 3, 8))["x"] == pytest.approx([21])
    with pytest.raises(InputError, match="origin"):
        run(integrating(content=content), until=7)


def test_each_run_of_a_sweep_reads_the_input_at_its_own_time():
    starts = np.linspace(0, 2, 9)
    many = sweep(integrating(time="param t0 = 0\ntime t0 to 6"), {"t0": starts}, at=[6])
    assert many["x"][:, 0] == pytest.approx(9 - starts - starts**2 / 2)


def test_a_doubt_about_the_file_reaches_the_run():
    with pytest.warns(KermackWarning, match="m.csv: rows without a value"):
        result = kermack.run(integrating(content="day,m\n0,1\n1,NA\n2,3\n"), until=2)
    assert result["x"][-1] == pytest.approx(4)
