"""`kermack rt`."""

from typing import Annotated

from kermack import api
from kermack.cli.options import Data, DataFile, Output, given, integer, option
from kermack.cli.present import present


def rt(
    file: DataFile,
    /,
    *,
    serial: Annotated[
        str | None,
        option(
            "FILE|DIST", "The serial interval: a distribution, or a file with the columns lag and weight."
        ),
    ] = None,
    column: Annotated[str | None, option("EXPR", "The new cases, such as 'diff(confirmed)'.")] = None,
    window: Annotated[
        int | None, option("N", "The rows over which R is constant. Default: 7.", converter=integer)
    ] = None,
    reading: Data = Data(),
    output: Output = Output(),
) -> None:
    """Estimate the reproduction number over time from new cases alone, by Cori's method.

    For example:
      kermack rt cases.csv --column cases --serial "gamma(mean = 5, sd = 2)" --plot rt.png
    """
    present(api.rt(file, **given(serial=serial, column=column, window=window), **reading.keywords()), output)
