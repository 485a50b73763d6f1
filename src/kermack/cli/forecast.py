"""`kermack forecast`."""

from functools import partial
from typing import Annotated

from kermack import api
from kermack.cli.fit import Fitting, Save
from kermack.cli.options import OUTPUT, Data, ReportOutput, Solver, argument, given, integer, option
from kermack.cli.paths import writes
from kermack.cli.present import fit_kept, present, saving, write_table


def forecast(
    model: Annotated[str, argument("A model file, a built-in name, or a fit that --save wrote.")],
    file: Annotated[
        str | None, argument("A data file, or - for standard input. A saved fit needs none.")
    ] = None,
    /,
    *,
    horizon: Annotated[
        int | None,
        option("N", "The last period to forecast, from the reference date. Default: 4.", converter=integer),
    ] = None,
    until: Annotated[str | None, option("T", "Forecast to this date or time of the data, instead.")] = None,
    reference_date: Annotated[str | None, option("DATE", "Horizon 0. Default: the last row's date.")] = None,
    location: Annotated[str | None, option("CODE", "The location that the rows name.")] = None,
    target: Annotated[list[str] | None, option("NAME", "The target that they name, for each series.")] = None,
    hub: Annotated[
        str | None, option("TASKS.json", "Write what this forecast hub accepts, or say why not.")
    ] = None,
    backtest: Annotated[bool, option(None, "Refit at past dates, and score beside a flat baseline.")] = False,
    refits: Annotated[int | None, option("N", "How many past dates. Default: 8.", converter=integer)] = None,
    fitting: Fitting = Fitting(),
    solver: Solver = Solver(),
    reading: Data = Data(),
    output: ReportOutput = ReportOutput(),
    scores: Annotated[
        str | None,
        option(
            "FILE",
            "Save the backtest's table.",
            OUTPUT,
            converter=writes(".csv", ".tsv", ".xlsx", ".parquet", ".json"),
        ),
    ] = None,
    save: Save = None,
) -> None:
    """Forecast the coming observations, as hubverse quantiles.

    For example:
      kermack forecast fit.json --horizon 4 -o forecast.csv --plot fan.png
      kermack forecast respiratory admissions.csv --by location --set-from locations.csv -o all.csv
    """
    own = given(
        horizon=horizon,
        until=until,
        reference_date=reference_date,
        location=location,
        target=target,
        refits=refits,
        hub=hub,
    )
    fitting.refuse_with_groups(save=save)
    options = {**own, **fitting.keywords(), **solver.keywords(), **reading.keywords()}
    with fit_kept(save, output):
        result = api.forecast(model, file, backtest=backtest or scores is not None, **options)
    first = saving(result.fit, save) if save else []
    if scores and result.backtest:
        first.append(partial(write_table, result.backtest, scores))
    present(result, output, first=first)
