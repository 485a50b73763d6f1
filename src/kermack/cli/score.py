"""`kermack score`."""

from typing import Annotated

from kermack import api
from kermack.cli.options import OUTPUT, Data, Output, argument, given, option
from kermack.cli.present import present

VIEWS = ("horizons", "locations", "coverage")


def score(
    forecast: Annotated[str, argument("A hubverse file of quantile forecasts.")],
    truth: Annotated[str, argument("What was observed: any file that 'kermack data' reads.")],
    /,
    *,
    column: Annotated[
        str | None, option("EXPR", "The truth's column, or an expression of columns. Default: value.")
    ] = None,
    target: Annotated[str | None, option("NAME", "Score only this target of the forecast.")] = None,
    baseline: Annotated[
        str | None, option("FILE", "Another model's forecasts, to give the ratio of the scores.")
    ] = None,
    scale: Annotated[str | None, option("linear|log", "With log, log(1 + value) is scored.")] = None,
    reading: Data = Data(),
    output: Output = Output(),
    view: Annotated[
        str | None,
        option("NAME", "What --plot draws: horizons (the default), locations or coverage.", OUTPUT),
    ] = None,
) -> None:
    """Score quantile forecasts by the weighted interval score.

    For example:
      kermack score forecast.csv target-hospital-admissions.csv -o scores.csv
      kermack score forecast.csv daily.csv --where region=North --column admitted --weekly
    """
    output.check_view(view, VIEWS)
    own = given(column=column, target=target, baseline=baseline, scale=scale)
    present(api.score(forecast, truth, **own, **reading.keywords()), output, **given(view=view))
