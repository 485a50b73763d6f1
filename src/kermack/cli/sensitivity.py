"""`kermack sensitivity`."""

from typing import Annotated

from kermack import api
from kermack.cli.options import (
    ModelName,
    Origin,
    Output,
    Scheduler,
    Seed,
    Solver,
    Times,
    given,
    integer,
    option,
    several,
)
from kermack.cli.present import present


def sensitivity(
    model: ModelName,
    /,
    *,
    vary: Annotated[
        list[str] | None,
        option(
            "NAME[=LO..HI]",
            "What to vary. Repeatable. Default: every parameter that has bounds.",
            converter=several,
        ),
    ] = None,
    summary: Annotated[
        list[str] | None,
        option("KINDS", "Any of peak,peak-time,final,total. Default: peak,final; or the outputs at --at."),
    ] = None,
    samples: Annotated[
        int | None, option("N", "Rounded up to a power of two. Default: 4096.", converter=integer)
    ] = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    times: Times = Times(),
    origin: Origin = None,
    solver: Solver = Solver(),
    output: Output = Output(),
) -> None:
    """Find which parameters decide the outcomes: Sobol indices and PRCC.

    For example:
      kermack sensitivity sir --vary beta=0.2..0.6 --vary gamma=0.05..0.2 --show I --plot indices.png
    """
    options = given(summary=summary and ",".join(summary), samples=samples, seed=seed, origin=origin)
    options |= given(scheduler=scheduler) | times.keywords() | solver.keywords()
    present(api.sensitivity(model, vary, **options), output)
