"""`kermack optimize`."""

from typing import Annotated

from kermack import api
from kermack.cli.options import TIMES, ModelName, Origin, Output, Solver, Until, given, option, several
from kermack.cli.present import present


def optimize(
    model: ModelName,
    /,
    *,
    minimize: Annotated[str | None, option("EXPR", "What to make least, read at the end.")] = None,
    maximize: Annotated[str | None, option("EXPR", "What to make greatest, read at the end.")] = None,
    free: Annotated[
        list[str] | None,
        option("NAME[=LO..HI]", "A parameter or starting value to choose. Repeatable.", converter=several),
    ] = None,
    keep: Annotated[
        list[str] | None, option("COND", 'What must hold throughout, such as "I <= 0.1". Repeatable.')
    ] = None,
    until: Until = None,
    show: Annotated[
        list[str] | None, option("EXPR", "An output for --plot and -o. Repeatable.", TIMES, converter=several)
    ] = None,
    origin: Origin = None,
    solver: Solver = Solver(),
    output: Output = Output(),
) -> None:
    """Find the best intervention: what to do, and when.

    Each 'control' of the model is chosen too, with a value for each of its periods.

    For example:
      kermack optimize treatment --free b --minimize b --keep "D <= 2000" --until 15 --plot best.png
    """
    options = given(
        minimize=minimize, maximize=maximize, free=free, keep=keep, until=until, show=show, origin=origin
    )
    present(api.optimize(model, **options, **solver.keywords()), output)
