"""`kermack converge`."""

from typing import Annotated

from kermack import api
from kermack.cli.options import (
    SOLVER,
    TIMES,
    ModelName,
    Origin,
    Output,
    Set,
    Threads,
    Until,
    given,
    option,
    real,
    several,
)
from kermack.cli.present import present
from kermack.options.splitting import assigned


def converge(
    model: ModelName,
    /,
    *,
    method: Annotated[
        list[str] | None, option("NAME", "Repeatable. Default: euler, heun and rk4.", converter=several)
    ] = None,
    steps: Annotated[
        list[str] | None, option("N", "A number of steps, or a LIST. Repeatable. Default: 100,200,400,800.")
    ] = None,
    exact: Annotated[
        list[str] | None,
        option('"y = EXPR"', "A state's exact solution. Repeatable. Default: a solution at rtol 1e-13."),
    ] = None,
    until: Until = None,
    show: Annotated[
        list[str] | None,
        option(
            "EXPR", "An output whose error counts. Repeatable. Default: all states.", TIMES, converter=several
        ),
    ] = None,
    origin: Origin = None,
    set: Set = None,
    rtol: Annotated[
        float | None, option("X", "The reference solution's. Default: 1e-13.", SOLVER, converter=real)
    ] = None,
    atol: Annotated[
        float | None, option("X", "The reference solution's. Default: 1e-20.", SOLVER, converter=real)
    ] = None,
    threads: Threads = None,
    output: Output = Output(),
) -> None:
    """Measure the error and the order of fixed-step methods.

    For example:
      kermack converge sir --method euler --method rk4 --steps 200 --steps 400
    """
    options = given(method=method, steps=steps, exact=exact, until=until, show=show, origin=origin)
    options |= given(rtol=rtol, atol=atol, threads=threads)
    present(api.converge(model, params=assigned(set, "--set", "beta=0.4"), **options), output)
