"""`kermack fit`."""

from dataclasses import dataclass
from typing import Annotated

from kermack import api
from kermack.cli.options import (
    OUTPUT,
    Data,
    ModelName,
    Options,
    ReportOutput,
    Scheduler,
    Seed,
    Solver,
    Times,
    argument,
    given,
    integer,
    option,
    several,
)
from kermack.cli.paths import writes
from kermack.cli.present import fit_kept, present, saving
from kermack.support.errors import InputError

VIEWS = ("fit", "residuals", "profiles", "pairs", "priors", "states")

Save = Annotated[
    str | None,
    option("FILE", "Save the fit, with its model and data, as JSON.", OUTPUT, converter=writes(".json")),
]


@dataclass(frozen=True, kw_only=True)
class Fitting(Options):
    observe: Annotated[
        list[str] | None,
        option(
            '"COLUMN = EXPR"',
            'What a column measures, such as new(infection); or "COLUMN ~ FAMILY(...)". Repeatable.',
        ),
    ] = None
    free: Annotated[
        list[str] | None,
        option("NAME[=LO..HI]", "A parameter or starting value to estimate. Repeatable.", converter=several),
    ] = None
    grid: Annotated[
        list[str] | None, option("NAME=LIST", "Values to try, in every combination. Repeatable.")
    ] = None
    rescale: Annotated[bool, option(None, "Scale each modelled series to its data's total.")] = False
    loss: Annotated[str | None, option("NAME", "squares (the default), poisson or negbin.")] = None
    dispersion: Annotated[
        list[str] | None,
        option("EXPR", "The negative binomial's k: once, or once a series. Default: estimated."),
    ] = None
    map: Annotated[bool, option(None, "Maximise the likelihood times the model's priors.")] = False
    posterior: Annotated[bool, option(None, "Sample the posterior under the model's priors.")] = False
    draws: Annotated[
        int | None,
        option("N", "Sample until every effective sample size is above N. Default: 1000.", converter=integer),
    ] = None
    filter: Annotated[
        str | None, option("NAME", "For a model with chance: particle (the default) or gaussian.")
    ] = None
    particles: Annotated[
        int | None, option("N", "How many the filter has. Default: chosen from its error.", converter=integer)
    ] = None
    by: Annotated[
        str | None, option("COLUMN", "A result for each value of this column, such as location.")
    ] = None
    set_from: Annotated[
        str | None, option("FILE", "With --by, a table with a row of parameter values for each group.")
    ] = None
    scheduler: Scheduler = None
    seed: Seed = None

    def refuse_with_groups(self, **options: str | None) -> None:
        """Before the work, for the options that take a single fit."""
        for name in given(**options) if self.by else ():
            raise InputError(
                f"--{name} is for one fit, and --by makes many; choose a group with --where {self.by}=VALUE "
                "instead, or save them all with -o FILE or --json"
            )


def fit(
    model: ModelName,
    file: Annotated[
        str | None, argument("A data file, or - for standard input. A PEtab problem needs none.")
    ] = None,
    /,
    *,
    fitting: Fitting = Fitting(),
    no_intervals: Annotated[bool, option(None, "Skip the profile-likelihood intervals.")] = False,
    nominal: Annotated[bool, option(None, "Score a PEtab problem at its nominal values.")] = False,
    times: Times = Times(),
    solver: Solver = Solver(),
    reading: Data = Data(),
    output: ReportOutput = ReportOutput(),
    view: Annotated[
        str | None,
        option(
            "NAME",
            "What --plot draws: fit (the default), residuals, profiles, pairs, priors or states.",
            OUTPUT,
        ),
    ] = None,
    save: Save = None,
) -> None:
    """Fit a model to data, or score it as it stands.

    --observe joins a column to the model: "cases = new(infection)" for new cases in each period, or
    "in_bed = I" for those ill at the time. A model's own 'observe' lines need no option.
    'kermack data FILE' shows how the file is read.

    For example:
      kermack fit sir flu.csv --observe "cases = new(infection)" --free beta --free gamma --plot fit.png
      kermack fit problem.yaml
    """
    output.check_view(view, VIEWS)
    fitting.refuse_with_groups(save=save, view=view, report=output.report)
    options = {**fitting.keywords(), **times.keywords(), **solver.keywords(), **reading.keywords()}
    with fit_kept(save, output):
        result = api.fit(model, file, intervals=not no_intervals, nominal=nominal, **options)
    present(result, output, first=saving(result, save), **given(view=view))
