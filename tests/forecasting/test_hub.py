import json

import pandas as pd
import pytest

import kermack as km

MODEL = km.parse(
    "param rate = 1 in [0, 1e4]\nstate X = 0\nflow arrival: -> X at rate\nobserve n ~ normal(new(arrival), 9)"
)
DAYS = pd.date_range("2023-11-25", periods=12, freq="7D").strftime("%Y-%m-%d").tolist()
DATA = pd.DataFrame(
    {"date": DAYS[:6] * 2, "location": [1] * 6 + [2] * 6, "n": [0, 19, 2, 14, 1, 8, 44, 66, 55, 48, 58, 65]}
)
COLUMNS = [
    "reference_date",
    "target",
    "horizon",
    "location",
    "target_end_date",
    "output_type",
    "output_type_id",
    "value",
]


def optional(*values):
    return {"required": None, "optional": list(values)}


def tasks(outputs=None, unit="week", **ids):
    task = {
        "task_ids": {
            "reference_date": optional(*DAYS[5:8]),
            "target": optional("hosp"),
            "horizon": optional(-1, 0, 1, 2),
            "location": optional("01", "02", "US"),
            "target_end_date": optional(*DAYS),
            **ids,
        },
        "output_type": {
            "quantile": {
                "output_type_id": {"required": [0.001, 0.5, 0.9]},
                "value": {"type": "double", "minimum": 0},
            },
            **(outputs or {}),
        },
        "target_metadata": [
            {
                "target_id": "hosp",
                "target_keys": {"target": "hosp"},
                "target_units": "count",
                "is_step_ahead": True,
                "time_unit": unit,
            }
        ],
    }
    return {"rounds": [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]}


def submit(hub, data=DATA, **options):
    return km.forecast(
        MODEL, data, hub=hub, **{"free": "rate", "by": "location", "reference_date": DAYS[6], **options}
    )


def test_the_rows_have_the_hubs_target_horizons_levels_spellings_and_limits():
    found = submit(tasks())
    rows = found.to_pandas()
    assert list(rows) == COLUMNS and len(rows) == 2 * 3 * 3 and found.warnings == []
    assert [set(rows[name]) for name in COLUMNS[1:4]] == [{"hosp"}, {0, 1, 2}, {"01", "02"}]
    assert rows["output_type_id"][:3].tolist() == [0.001, 0.5, 0.9]
    assert (rows["value"] % 1 == 0).all() and rows["value"].min() == 0
    assert rows["value"][10] == pytest.approx(56, abs=1)


def test_what_the_hub_does_not_take_is_left_out_with_a_warning():
    found = submit(tasks(location=optional("01")), horizon=3)
    assert len(found.to_pandas()) == 9
    assert [each.partition(",")[0] for each in found.warnings] == [
        "the hub takes no horizon '3'",
        "the hub takes no location '2'",
    ]


def test_a_hubs_own_columns_are_used_and_one_with_a_single_value_is_filled_in():
    hub = json.loads(json.dumps(tasks(age_group=optional("all"))).replace("reference_date", "origin_date"))
    rows = submit(hub, DATA.rename(columns={"location": "state"}), by="state").to_pandas()
    assert list(rows)[:6] == ["origin_date", *COLUMNS[1:5], "age_group"]
    assert set(rows["age_group"]) == {"all"} and set(rows["location"]) == {"01", "02"}


@pytest.mark.parametrize(
    ("hub", "options", "message"),
    [
        (tasks(), {"reference_date": "2024-01-08"}, "no round on 2024-01-08.*2024-01-06 or 2024-01-13"),
        (tasks(), {"target": "hops"}, "did you mean 'hosp'"),
        (tasks(), {"by": None, "data": DATA[:6].drop(columns="location")}, "give --location"),
        (tasks(location=optional("US")), {}, "takes no location '1', '2'"),
        (tasks(location={"required": ["01", "US"], "optional": None}), {}, "requires location US"),
        (tasks(horizon={"required": [0, 1, 2]}), {"horizon": 1}, "requires horizon 2"),
        (tasks(age=optional("young", "old")), {}, "needs each row's age"),
        (tasks({"sample": {"is_required": True}}), {}, "of type sample"),
        (tasks(unit="day"), {}, "each horizon of 'hosp' is a day"),
        ({"rounds": [{}]}, {}, "it has no 'model_tasks'"),
        ("absent.json", {}, "cannot read 'absent.json'"),
        (__file__, {}, "cannot be read"),
    ],
)
def test_what_the_hub_would_refuse_is_refused_before_any_fit(hub, options, message, monkeypatch):
    monkeypatch.setattr("kermack.inference.fit.objective_for", None)
    with pytest.raises(km.InputError, match=message):
        submit(hub, **options)


def test_flusights_parquet_has_the_types_of_its_schema(kermack, shared_data, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    DATA.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "m.epi").write_text(MODEL.text)
    outcome = kermack(
        "forecast", tmp_path / "m.epi", tmp_path / "data.csv", "--free", "rate", "--where", "location=2",
        "--reference-date", DAYS[6], "--hub", shared_data / "hubs" / "flusight-tasks.json",
        "-o", tmp_path / "out.parquet",
    )  # fmt: skip
    assert outcome.code == 0, outcome.err
    table = parquet.read_table(tmp_path / "out.parquet")
    kinds = ["date32[day]", "string", "int32", "string", "date32[day]", "string", "string", "double"]
    assert [str(each).removeprefix("large_") for each in table.schema.types] == kinds and len(table) == 4 * 23
    assert list(table.to_pylist()[1].values())[1:4] == ["wk inc flu hosp", 0, "02"]
    assert table["output_type_id"].to_pylist()[:4] == ["0.01", "0.025", "0.05", "0.1"]
