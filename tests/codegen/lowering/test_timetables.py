import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import kermack as km
from kermack.codegen.lowering.events.timetables import with_timetables

FORMS = [
    ("x = {a} * x + {b}", lambda x, k, a, b: (a * x + b, k)),
    ("k = {a}, x = x + k", lambda x, k, a, b: (x + k, a)),
    ("x = max(x, {b})^2 / (1 + x^2)", lambda x, k, a, b: (max(x, b) ** 2 / (1 + x**2), k)),
]
EVENT = st.tuples(
    st.integers(0, 12),
    st.sampled_from(["t = {}", "t >= {}", "{} < t"]),
    st.sampled_from(FORMS),
    st.sampled_from([0.5, 1.25, 2.0]),
    st.integers(1, 9),
)


def text_of(events):
    lines = (f"when {test.format(t)}: {form[0].format(a=a, b=b)}" for t, test, form, a, b in events)
    return "param k = 1\nstate x = 1\nx' = k\n" + "\n".join(lines)


@settings(max_examples=3)
@given(st.lists(EVENT, min_size=40, max_size=60))
def test_events_at_one_instant_fire_in_file_order(events):
    x, k, exact = 1.0, 1.0, []
    for now in range(14):
        x += k * (now > 0)
        for t, _, (_, acts), a, b in events:
            if t == now:
                x, k = acts(x, k, a, b)
        exact.append(x)
    assert km.run(km.parse(text_of(events)), at="0:13")["x"] == approx(exact, rel=1e-9)


def test_a_thousand_events_of_two_forms_are_two_and_none_passes_another_kind():
    events = [(1 + number // 2, "t = {}", FORMS[number % 2], number, 1) for number in range(1000)]
    text = text_of(events)
    assert len(with_timetables(km.parse(text)).events) == 2
    lines = text.split("\n")
    parted = "\n".join([*lines[:503], "when x > 5: k = 0", *lines[503:]])
    assert [event.tabled for event in with_timetables(km.parse(parted)).events] == [1, 1, 0, 1, 1]


@pytest.fixture(scope="module")
def imports():
    lines = "".join(f"when t = {day / 10}: I = I + size * {day}\n" for day in range(1, 31))
    return km.parse("param size = 1\nparam g = 0\nstate I = 0\nstate R = 0\nflow I -> R at g * I\n" + lines)


@pytest.mark.parametrize("method", ["auto", "rk4", "bdf", "gillespie", "tau-leap"])
def test_every_method_fires_each_row_once(imports, method):
    options = {"step": 0.07} if method in ("rk4", "tau-leap") else {}
    assert km.run(imports, at=[0.1, 1.55, 4], method=method, **options)["I"] == approx([1, 120, 465])


def test_rows_are_no_pile_up_in_a_very_long_run(imports):
    assert km.run(imports, at=[1e9])["I"] == approx([465])


def test_derivatives_pass_through_a_table(imports):
    days = np.arange(1, 31)
    left = days * np.exp(-0.5 * (4 - days / 10))
    found = km.prepare(imports, vary=["size", "g"], show="I", at=[4]).jacobian([1, 0.5])
    assert np.ravel(found) == approx([left.sum(), -(left * (4 - days / 10)).sum()], rel=1e-5)
