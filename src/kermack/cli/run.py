"""`kermack run`."""

from dataclasses import dataclass
from typing import Annotated, Any

from kermack import api
from kermack.cli.options import (
    DATA,
    FIGURE_SUFFIXES,
    OUTPUT,
    Data,
    ModelName,
    ReportOutput,
    Scheduler,
    Seed,
    Solver,
    Times,
    given,
    integer,
    option,
)
from kermack.cli.paths import writes
from kermack.cli.present import present
from kermack.cli.sources import source_and_model
from kermack.language.user_expressions import output as checked_output
from kermack.model.dates import start_date
from kermack.model.model import Model
from kermack.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class RunOutput(ReportOutput):
    plot: Annotated[
        str | None,
        option(
            "FILE",
            "Save a figure: png, svg or pdf; or gif, for a model in space.",
            OUTPUT,
            converter=writes(*FIGURE_SUFFIXES, ".gif"),
        ),
    ] = None
    panels: Annotated[bool, option(None, "Draw each output in its own panel.", OUTPUT)] = False
    against: Annotated[str | None, option("NAME", "Draw the other outputs against this one.", OUTPUT)] = None
    maps: Annotated[
        str | None, option("LIST", "For a model in space, the times to draw maps of.", OUTPUT)
    ] = None


def run(
    model: ModelName,
    /,
    *,
    replicates: Annotated[int | None, option("K", "How many stochastic runs.", converter=integer)] = None,
    observed: Annotated[bool, option(None, "Simulate data, by drawing the model's 'observe' lines.")] = False,
    seed: Seed = None,
    scheduler: Scheduler = None,
    times: Times = Times(),
    solver: Solver = Solver(),
    data: Annotated[str | None, option("FILE", "Draw this file's data over the run.", DATA)] = None,
    observe: Annotated[
        list[str] | None,
        option('"COLUMN = EXPR"', "A column to draw, and what it measures. Repeatable.", DATA),
    ] = None,
    reading: Data = Data(),
    output: RunOutput = RunOutput(),
) -> None:
    """Solve a model.

    For example:
      kermack run sir --set beta=0.4 --until 100 --plot sir.png
    """
    source, loaded = source_and_model(model)
    if not loaded.space and (output.maps or (output.plot or "").lower().endswith(".gif")):
        raise InputError(
            "maps and gif animations need a model with 'space'; save a plain figure as png, svg or pdf"
        )
    figure = given(panels=output.panels, against=output.against, maps=output.maps)
    output.need_figure(**figure, data=data)
    options = given(
        observed=observed, replicates=replicates, seed=seed, scheduler=scheduler, origin=reading.origin
    )
    series = _read(loaded, data, observe, reading)
    if (
        series is not None
        and series.dated
        and reading.origin is None
        and not (loaded.origin or start_date(loaded))
    ):
        options["origin"] = series.origin
    result = api.run(source, **options, **times.keywords(), **solver.keywords())
    present(result, output, **figure, data=series, observe=observe)


def _read(model: Model, file: str | None, observe: list[str] | None, reading: Data) -> Any:
    """The observed columns of the data file, if there is one."""
    if file is None:
        for name in given(**{**reading.keywords(), "origin": None}, observe=observe):
            hint = "; to set the end of the run, use --until" if name == "time" else ""
            raise InputError(
                f"--{name.replace('_', '-')} is about a data file, so it needs --data FILE{hint}"
            )
        return None
    from kermack.inference.data.observed import observations

    observed = observations(observe)
    for expression in observed.values():
        checked_output(model, expression)
    return api.data(file, column=list(observed), **reading.keywords())
