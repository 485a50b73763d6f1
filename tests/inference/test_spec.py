import pytest

import kermack as km
from kermack.support.progress import watching


def refuse_work(label, done, total):
    raise AssertionError(f"work began: {label}")


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("fit", {"loss": "poison"}, "poisson"),
        ("fit", {"seed": -1}, "the seed"),
        ("fit", {"free": "beta=2..1"}, "leaves no room"),
        ("fit", {"free": "beta", "grid": {"gamma": "0:1e-6:1"}}, "the limit is 100,000"),
        ("fit", {"show": "bta"}, "beta"),
        ("fit", {"until": "soon"}, "soon"),
        ("fit", {"until": -5}, "later --until"),
        ("fit", {"at": "1,,2"}, "not a list"),
        ("fit", {"at": [30], "until": 20}, "after --until"),
        ("forecast", {"horizon": 0}, "last row of the data"),
        ("forecast", {"refits": 0}, "--refits"),
        ("forecast", {"target": ["a", "b"]}, "--target"),
        ("forecast", {"backtest": True, "reference_date": 4}, "needs more than 5 rows"),
    ],
)
def test_a_mistake_in_an_option_is_reported_before_any_run(school, function, options, message):
    with watching(refuse_work), pytest.raises(km.InputError, match=message):
        getattr(km, function)(**{**school, "free": ["beta", "gamma"], **options})


def test_sound_options_do_begin_the_work(school):
    with watching(refuse_work), pytest.raises(AssertionError, match="work began"):
        km.fit(**school, free="beta", until=20)
