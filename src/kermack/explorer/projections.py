"""What lies ahead: a fit's forecast, and scenarios of a fit or of the model at its sliders."""

from typing import Any

from kermack import api
from kermack.explorer.form import Form, given, option_words
from kermack.explorer.runs import end_of
from kermack.explorer.workspace import Answer, Workspace, sections
from kermack.forecasting.options import HORIZON
from kermack.options.numbers import parse_integer
from kermack.reports.pictures import picture
from kermack.support.errors import InputError


def forecast_options(form: Form) -> dict[str, Any]:
    text = form.text("horizon") or str(HORIZON)
    if (horizon := parse_integer(text)) is None:
        raise InputError(f"--horizon '{text}' is not a whole number such as 4")
    return {"horizon": horizon}


def forecasted(workspace: Workspace, form: Form) -> Answer[Any]:
    if not form.text("fit"):
        raise InputError("a forecast goes on from a fit; go to 'Fit to data', and fit the model first")
    fit, options = workspace.fit(form).result, forecast_options(form)
    words = ["forecast", workspace.fit_file(form), *option_words(options)]
    return workspace.answer(words, fit, lambda: api.forecast(fit, **options))


def forecast(workspace: Workspace, form: Form) -> dict[str, Any]:
    answer = forecasted(workspace, form)
    result = answer.result
    own = result._sections()[len(result.fit._sections()) - 1 :]  # a forecast prints its fit first
    return {**answer.common(), "sections": sections(own), "picture": picture(result, inches=(8, 3.6))}


def scenario_options(form: Form) -> dict[str, Any]:
    if not form.texts("scenario"):
        raise InputError("write a scenario on each line, as in 'distancing: beta = 0.8 * beta'")
    return given(scenario=form.texts("scenario"), until=form.text("until"), show=form.texts("show"))


def compared(workspace: Workspace, form: Form) -> Answer[Any]:
    """With the fit as the baseline while the sliders stand `at_fit`, so that each number has an interval."""
    options = scenario_options(form)
    baseline: Any
    if form.get("at_fit", bool):
        baseline, name = workspace.fit(form).result, workspace.fit_file(form)
    else:
        baseline, name = workspace.model(form), workspace.source(form)
        options |= form.solver_options() | given(until=end_of(workspace, form))
    words = ["compare", name, *option_words(options)]
    return workspace.answer(words, baseline, lambda: api.compare(baseline, **options))


def scenarios(workspace: Workspace, form: Form) -> dict[str, Any]:
    answer = compared(workspace, form)
    result = answer.result
    return {**answer.common(), "sections": sections(result), "picture": picture(result)}
