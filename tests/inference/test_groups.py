import pickle
import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.inference.groups.spread import spread
from kermack.support.progress import task, watching

MODEL = km.parse(
    "param beds = 1\nparam rate = 1 in [0, 1000]\nstate X = 0\nflow arrival: -> X at rate * beds\n"
    "observe n ~ poisson(new(arrival))"
)
DATA = pd.DataFrame(
    {"day": [1, 2, 3] * 3, "ward": np.repeat(["01", "02", "10"], 3), "n": [3, 5, 4, 20, 30, 10, 9, 6, 9]}
)
BEDS = pd.DataFrame({"Ward": [10, 2, 1, 7], "name": list("abcd"), "Beds": [4, 10, 2, 1]})
by_ward = partial(km.fit, MODEL, by="ward", free="rate")


def rates(fits):
    return {label: pytest.approx(fits[label].estimates["rate"]) for label in fits}


def test_each_group_has_the_fit_that_where_gives_it_on_any_number_of_threads():
    one, three = by_ward(DATA, threads=1), by_ward(DATA, threads=3)
    assert one.to_dict() == three.to_dict()
    assert one["02"].to_dict() == km.fit(MODEL, DATA, free="rate", where="ward=02").to_dict()
    assert one.to_pandas()["rate"].tolist() == pytest.approx([4, 20, 8])


def test_values_are_joined_by_label_and_what_is_set_may_read_them():
    assert rates(by_ward(DATA, set_from=BEDS)) == {"01": 2, "02": 2, "10": 2}
    fits = by_ward(DATA, set_from=BEDS, free=None, params={"rate": "20 / beds"})
    assert fits["10"].fitted["n"] == pytest.approx([20] * 3)


@pytest.mark.parametrize(
    ("data", "beds", "reason"),
    [
        (DATA.assign(n=DATA["n"].where(DATA["ward"] != "02")), None, "has no values"),
        (pd.concat([DATA, DATA[3:4]]), None, "--sum"),
        (DATA, BEDS[BEDS["Ward"] != 2], "has no row whose 'ward' is '02'"),
        (DATA, BEDS.assign(Beds=[4, "many", 2, 1]), "'many'; give a number"),
        (DATA, pd.concat([BEDS, BEDS[1:2].assign(Beds=3)]), "earlier row with other values"),
        (DATA, BEDS.assign(Beds=[4, 0, 2, 1]), "impossible"),
    ],
)
def test_a_group_that_fails_is_reported_and_loses_no_other(data, beds, reason):
    fits = by_ward(data, set_from=beds)
    assert list(fits) == ["01", "10"] and reason in fits.failed["02"]
    assert fits.warnings[0].startswith("no result for ward '02'")
    with pytest.raises(km.InputError, match="has no fit"):
        fits["02"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "wards"}, "did you mean 'ward'"),
        ({"by": None, "set_from": BEDS}, "--by COLUMN"),
        ({"set_from": BEDS[["Ward", "name"]]}, "is named after a parameter"),
        ({"set_from": BEDS[["name", "Beds"]]}, "no column 'ward'"),
        ({"set_from": BEDS, "params": {"beds": 3}}, "both --set and"),
        ({"free": "rat"}, "^the model has no parameter"),
    ],
)
def test_a_mistake_that_holds_for_every_group_is_an_error(options, message):
    with pytest.raises(km.InputError, match=message):
        by_ward(DATA, **options)


def test_the_command_saves_a_table_that_can_set_the_groups_values(kermack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    (tmp_path / "m.epi").write_text(MODEL.text)
    words = "fit", "m.epi", "data.csv", "--by", "ward"
    fitted = kermack(*words, "--free", "rate", "-o", "rates.csv", "--plot", "rates.png", "--json").json[
        "groups"
    ]
    scored = kermack(*words, "--set-from", "rates.csv", "--json").json["groups"]
    assert [each["loss"] for each in scored.values()] == pytest.approx(
        [each["loss"] for each in fitted.values()]
    )
    assert "--where ward=VALUE" in kermack(*words, "--save", "fit.json").err


def test_dask_workers_give_the_same_fits_and_forecasts():
    distributed = pytest.importorskip("distributed")
    asked = {"by": "ward", "free": "rate", "set_from": BEDS.assign(Beds=[4, 0, 2, 1])}
    local = {"processes": False, "n_workers": 1, "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(set_as_default=False, host="127.0.0.1", **local) as client:
        for function, more in ((km.fit, {"until": 5}), (km.forecast, {})):
            there = function(MODEL, DATA, scheduler=client, **asked, **more)
            assert there.to_dict() == function(MODEL, DATA, **asked, **more).to_dict()
            assert pickle.loads(pickle.dumps(there)).to_dict() == there.to_dict()


def test_an_interruption_ends_every_thread():
    def endless():
        with task("work") as progress:
            while True:
                progress.advance()

    def interrupt(*_):
        raise KeyboardInterrupt

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt), watching(interrupt):
        spread([endless] * 4, "groups", 2, None)
    assert threading.active_count() <= before
