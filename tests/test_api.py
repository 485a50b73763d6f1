import asyncio
import inspect
import pickle

import pytest

import kermack as km
from kermack import api

FUNCTIONS = sorted(api.HOMES)


def test_every_public_name_exists_and_every_function_is_public():
    assert all(hasattr(km, name) for name in km.__all__)
    assert set(FUNCTIONS) <= set(km.__all__) == set(dir(km))
    assert not hasattr(km, "nothing")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_keeps_its_name_and_its_help(name):
    function = getattr(km, name)
    assert function.__name__ == name
    assert inspect.getdoc(function)
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name != "plot"])
def test_an_unknown_keyword_is_refused_before_any_work(name):
    with pytest.raises(km.InputError, match=rf"{name}\(\) has no option 'zzz'"):
        getattr(km, name)(zzz=1)


@pytest.mark.parametrize(("typed", "meant"), [("rtoll", "rtol"), ("untill", "until"), ("set", "params")])
def test_a_mistyped_keyword_gets_a_suggestion(typed, meant):
    with pytest.raises(km.InputError, match=f"did you mean '{meant}'"):
        km.run("sir", **{typed: 1})


@pytest.mark.parametrize("arguments", [(), ("sir", 100)])
def test_a_wrong_number_of_arguments_is_bad_input(arguments):
    with pytest.raises(km.InputError, match=r"help\(kermack.run\)"):
        km.run(*arguments)


def test_solver_options_show_in_the_signature():
    assert {"model", "until", "method", "rtol", "threads"} <= set(inspect.signature(km.run).parameters)


def test_a_parameter_given_as_an_option_is_sent_to_params():
    with pytest.raises(km.InputError, match=r"params=\{'gamma'"):
        km.run("sir", gamma=1)


def test_every_default_in_a_signature_can_be_passed():
    _, *options = inspect.signature(km.run).parameters.values()
    assert km.run("sir", **{each.name: each.default for each in options}).stats == km.run("sir").stats


def test_a_solution_unpacks_as_in_matlab():
    t, y = km.solve(lambda t, y: [2 * t], (0, 3), [0], method="ode45")
    assert y[:, 0] == pytest.approx(t**2)


def test_a_line_that_names_the_file_is_no_title():
    assert km.parse("# file: flu.epi\n# Influenza\nstate S = 1").title == "Influenza"


def test_explore_serves_from_inside_a_notebooks_event_loop(monkeypatch, capsys):
    import uvicorn

    started = []

    async def stop_once_listening(server):
        started.append(server.started)

    async def cell():
        km.explore("sir", port=0, browser=False)

    monkeypatch.setattr(uvicorn.Server, "main_loop", stop_once_listening)
    asyncio.run(cell())
    assert started == [True] and "http://127.0.0.1:" in capsys.readouterr().out


def test_a_model_may_be_a_name_a_path_or_a_model(tmp_path):
    model, path = km.load("sir"), tmp_path / "mine.epi"
    path.write_text(model.text, encoding="utf-8")
    for given in ("sir", path, str(path), model):
        assert km.run(model=given, at=[49])["I"][-1] == pytest.approx(208.985, abs=2e-3)


def test_a_results_warnings_are_warned_at_the_callers_line():
    with pytest.warns(km.KermackWarning) as caught:
        run = km.run("treatment", until=100)
    assert [str(warning.message) for warning in caught] == run.warnings
    assert caught[0].filename == __file__


def test_an_argument_given_twice_is_bad_input():
    with pytest.raises(km.InputError, match="multiple values for argument 'vary'"):
        km.sensitivity("sir", "beta", vary="gamma")


def test_an_output_given_by_position_may_name_the_reproduction_number():
    with pytest.warns(km.KermackWarning, match="only trajectories"):
        assert km.phase("sir", "S", "Rt").to_dict() == km.phase(y="Rt", x="S", model="sir").to_dict()
