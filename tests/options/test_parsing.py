"""What is written as an option reads back as itself, and any other text is read or plainly refused."""

import random
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from kermack import InputError
from kermack.options.dates import as_date, is_iso_date
from kermack.options.lists import parse_list
from kermack.options.numbers import as_integer, as_seed, parse_fraction, parse_integer
from kermack.options.ranges import axis_limits, range_ends
from kermack.options.splitting import assigned, assignment, named, split, split_assignments, split_items

CASES = 300


@pytest.fixture
def rng():
    return random.Random(1927)


def expression(rng, depth=3):
    """It has commas and equals signs, but only inside brackets, quotes and comparisons."""
    if not depth or rng.random() < 0.3:
        return rng.choice(["beta", "β", "I", 'S["0-4, (a"]', "`cases, new = (`", "N[age=1]"])
    form = rng.choice(["max({}, {})", "{} + {}", "if({} >= 1, {}, 0)", "{} == {}", "f([{}, {}])"])
    return form.format(expression(rng, depth - 1), expression(rng, depth - 1))


def noise(rng):
    return "".join(rng.choices("ab01.,:=<-/e ()[]\"'`\n", k=rng.randrange(12)))


def test_splitting_loses_no_character(rng):
    for text in (noise(rng) for _ in range(10 * CASES)):
        for mark in ",=:":
            assert mark.join(split(text, mark)) == text


def test_joined_expressions_split_into_themselves(rng):
    for _ in range(CASES):
        items = [f"2 * {expression(rng)}" for _ in range(rng.randint(1, 4))]
        assert split(",".join(items), ",") == items
        outputs = [f"I + {item}" for item in items]
        assert split_items(", ".join(outputs)) == outputs


def test_joined_assignments_read_back_as_their_names_and_values(rng):
    for _ in range(CASES):
        names = rng.sample(["beta", "γ", 'S["0-4"]', "N[age=1]", "I"], rng.randint(1, 4))
        values = {name: rng.choice([expression(rng), "1,2,5", "0,5"]) for name in names}
        texts = split_assignments(",".join(f"{name} = {value}" for name, value in values.items()))
        assert assigned(texts, "--set", "beta=1") == named(texts, "--set") == values


@pytest.mark.parametrize("text", ["beta", "beta=", "=1", "a >= 1", "a == 1"])
def test_an_assignment_needs_both_sides_of_one_equals_sign(text):
    assert assignment(text) is None


def test_a_name_given_twice_is_refused():
    with pytest.raises(InputError, match="--set gives 'a' twice"):
        assigned(["a=1", "a = 2"], "--set", "beta=1")


def test_a_stepped_list_is_what_decimal_arithmetic_gives(rng):
    for _ in range(CASES):
        first, step = (
            Decimal(rng.randint(-999, 999)) / 100,
            Decimal(rng.choice([-1, 1]) * rng.randint(1, 999)) / 1000,
        )
        exact = [first + step * position for position in range(rng.randint(1, 50))]
        assert parse_list(f"{first}:{step}:{exact[-1]}", float).tolist() == [float(each) for each in exact]


def test_a_whole_number_keeps_every_digit_and_is_never_rounded(rng):
    for _ in range(CASES):
        number = rng.randrange(10 ** rng.randint(1, 30))
        assert parse_integer(f" {number}") == as_seed(number) == number
        assert parse_integer(f"{number % 10**9}.5") is None
    assert parse_integer("1e6") == as_integer(1e6, "steps", 1) == 10**6


@pytest.mark.parametrize("value", [-1, 2.5, "3", True, None, float("nan"), float("inf")])
def test_a_seed_is_a_whole_number_that_is_not_negative(value):
    with pytest.raises(InputError, match="give a whole number, 0 or more"):
        as_seed(value)


def test_a_fraction_is_its_quotient(rng):
    for _ in range(CASES):
        top, bottom = rng.uniform(-9, 9), rng.randint(1, 400)
        assert parse_fraction(f"{top!r}/{bottom}") == top / bottom
    assert parse_fraction("1/0") is None


def test_every_form_of_a_day_is_that_day(rng):
    for _ in range(CASES):
        day = date(1700, 1, 1) + timedelta(rng.randrange(180_000))
        moment = datetime(day.year, day.month, day.day, rng.randrange(24), rng.randrange(60))
        forms = [day, f" {day} ", moment, moment.isoformat(), np.datetime64(day), np.datetime64(moment, "ns")]
        assert {as_date(form) for form in forms} == {day}
        assert is_iso_date(str(day))


def test_a_range_reads_the_same_as_text_and_as_a_pair_and_must_ascend(rng):
    for _ in range(CASES):
        numbers = sorted(rng.uniform(-1, 1) * 10 ** rng.randint(-9, 9) for _ in range(2))
        days = [date(2020, 1, 1) + timedelta(each) for each in sorted(rng.sample(range(999), 2))]
        for low, high in (numbers, days):
            assert axis_limits(f"{low} .. {high}", "xlim") == axis_limits([low, high], "xlim") == (low, high)
            assert axis_limits(f"..{high}", "xlim") == (None, high)
            with pytest.raises(InputError, match="the lower first"):
                axis_limits(f"{high}..{low}", "xlim")


@pytest.mark.parametrize("given", ["1", "1..2..3", 5, [1], (1, 2, 3), {1, 2}, {"a": 1, "b": 2}])
def test_a_range_has_two_ends_in_order(given):
    assert range_ends(given) is None


def test_any_text_is_read_or_refused_as_bad_input(rng):
    readers = [as_date, parse_integer, parse_fraction, split_items, split_assignments, assignment]
    readers += [lambda text: axis_limits(text, "xlim"), lambda text: named(text, "--free")]
    for text in (noise(rng) for _ in range(10 * CASES)):
        for read in readers:
            with suppress(InputError):
                assert read(text) == read(text)
