"""SBML's events, where they differ from a plain `when`."""

import pytest
from pytest import approx

import kermack as km
from tests.exchange.sbml_files import compartment, event, parameter, rate, species

CLOCK = (parameter("x", 0), rate("x", 1), parameter("a", 1), parameter("b", 2))


def test_events_that_cannot_meet_stay_one_line_each(sbml):
    halving = (
        event(f"time >= {day}", {"a": "a / 2"}, at_trigger=True, before=True, delay=0) for day in (3, 5)
    )
    assert km.load(sbml(*CLOCK, *halving)).text.endswith("when t >= 3: a = a / 2\nwhen t >= 5: a = a / 2\n")


def test_a_trigger_fires_at_the_start_only_if_it_was_false_before(solved):
    parts = [event("x < 1", {"a": "a + 10"}, before=True), event("x < 1", {"b": "b + 10"})]
    found = solved(*CLOCK, *parts, event("time >= 2", {"x": 0}), show="a b", at=[0, 2.5])
    assert found == {"a": [1, 11], "b": [12, 22]}


def test_a_strict_trigger_is_still_false_at_its_time(solved):
    parts = [event("time > 2", {"a": 5}), event("time >= 2", {"b": 5})]
    assert solved(*CLOCK, *parts, show="a b", at=[2, 2.000001]) == {"a": [1, 5], "b": [5, 5]}


def test_simultaneous_events_swap_values_that_were_taken_at_their_triggers(solved):
    parts = [event("time >= 1", {"a": "b"}, at_trigger=True), event("time >= 1", {"b": "a"}, at_trigger=True)]
    assert solved(*CLOCK, *parts, show="a b", at=[2]) == {"a": [2], "b": [1]}


def test_firings_overtake_one_another_and_keep_their_own_values(solved):
    """It is triggered at 1, 3 and 5, and due at 10, 8 and 6."""
    late = event("sin(pi * time) < 0 && time < 6", {"a": "10 * a + x"}, delay="11 - 2 * x", at_trigger=True)
    assert solved(*CLOCK, late, show="a", at=[5.5, 7, 9, 11])["a"] == approx([1, 15, 13, 11])


def test_an_event_that_is_not_persistent_is_cancelled_during_its_delay(solved):
    parts = [
        event("x > 1 && x < 2", {"a": 0}, delay=3, persistent=False),
        event("x > 1 && x < 2", {"b": 0}, delay=3),
    ]
    assert solved(*CLOCK, *parts, show="a b", at=[5]) == {"a": [1], "b": [0]}


def test_what_an_event_sets_off_goes_before_those_of_lower_priority(solved):
    parts = [
        event("time >= 1", {"a": "10 * a + 3"}, priority=1),
        event("b > 5", {"a": "10 * a + 2"}, priority=2),
        event("time >= 1", {"b": 6}, priority=3),
        event("time >= 1 && b < 5", {"a": 0}, priority=0, persistent=False),
    ]
    assert solved(*CLOCK, *parts, show="a", at=[1]) == {"a": [123]}


def test_a_concentration_is_set_in_the_size_from_before_the_event(solved):
    parts = [
        compartment("c", 4, False),
        species("A", 1),
        species("B", 1),
        event("time >= 1", {"A": 3, "c": 2}),
    ]
    assert solved(*parts, show="A B", at=[2]) == {"A": approx([6]), "B": approx([2])}


def test_a_random_order_is_refused_or_fails_the_run(sbml):
    doubling = event("time >= 1", {"a": "2 * a"}, priority=1)
    with pytest.raises(km.InputError, match="a random order for equal priorities"):
        km.load(sbml(*CLOCK, doubling, event("time >= 1", {"a": "a + 1"}, priority=1)))
    path = sbml(*CLOCK, doubling, event("time >= b", {"a": "a + 1"}, priority=1))
    assert km.run(path, at=[3], show="a")["a"] == [3]
    with pytest.raises(km.SolveError, match="equal priority"):
        km.run(path, at=[3], show="a", params={"b": 1})


def test_a_full_waiting_list_fails_the_run(sbml):
    path = sbml(*CLOCK, event("sin(2 * pi * time) > 0.5", {"a": "x"}, delay=500, at_trigger=True))
    assert km.run(path, at=[199], show="a")["a"] == [1]
    with pytest.raises(km.SolveError, match="pile up"):
        km.run(path, at=[300], show="a")
