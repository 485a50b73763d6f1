"""`kermack compare`."""

from typing import Annotated

from kermack import api
from kermack.cli.options import Origin, ReportOutput, Seed, Solver, Times, argument, given, option
from kermack.cli.present import present


def compare(
    model: Annotated[
        str, argument("The baseline: a model file, a built-in name, or a fit that --save wrote.")
    ],
    /,
    *others: Annotated[str, argument("Other models to compare with it.")],
    scenario: Annotated[
        list[str] | None,
        option('"NAME: x = 1, y = 2"', "Parameters or starting values to change, or events. Repeatable."),
    ] = None,
    cases: Annotated[
        str | None, option("EXPR", "Its last value is the final size. Default: the total of new infections.")
    ] = None,
    seed: Seed = None,
    times: Times = Times(),
    origin: Origin = None,
    solver: Solver = Solver(),
    output: ReportOutput = ReportOutput(),
) -> None:
    """Compare scenarios with a baseline: the peak, its time, the final size and cases averted.

    The peak is of all the infected, unless --show names other outputs.

    For example:
      kermack compare sir --scenario "distancing: beta = 0.2" --plot compare.png
      kermack compare sir --scenario "from day 30: when t = 30: beta = beta / 2"
    """
    own = given(scenario=scenario, cases=cases, seed=seed, origin=origin)
    present(api.compare(model, *others, **own, **times.keywords(), **solver.keywords()), output)
