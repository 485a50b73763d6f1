"""`kermack score`."""

from typing import Annotated

from kermack import api
from kermack.cli.options import Data, Output, argument, given, option
from kermack.cli.present import present


def score(
    forecast: Annotated[str, argument("A hubverse file of quantile forecasts.")],
    truth: Annotated[str, argument("What was observed: any file that 'kermack data' reads.")],
    /,
    *,
    column: Annotated[
        str | None, option("EXPR", "The truth's column, or an expression of columns. Default: value.")
    ] = None,
    target: Annotated[str | None, option("NAME", "Score only this target of the forecast.")] = None,
    reading: Data = Data(),
    output: Output = Output(),
) -> None:
    """Score quantile forecasts by the weighted interval score.

    For example:
      kermack score forecast.csv target-hospital-admissions.csv -o scores.csv
      kermack score forecast.csv daily.csv --where region=North --column admitted --weekly
    """
    present(api.score(forecast, truth, **given(column=column, target=target), **reading.keywords()), output)
