"""`kermack ensemble`."""

from typing import Annotated

from kermack import api
from kermack.cli.options import Output, argument, given, option
from kermack.cli.present import present


def ensemble(
    *file: Annotated[str, argument("Hubverse files of quantile forecasts, one for each model.")],
    method: Annotated[
        str | None, option("median|mean", "How each quantile is combined. Default: median.")
    ] = None,
    output: Output = Output(),
) -> None:
    """Combine several models' quantile forecasts into one, level by level.

    For example:
      kermack ensemble first.csv second.csv third.csv -o ensemble.csv
    """
    present(api.ensemble(*file, **given(method=method)), output)
