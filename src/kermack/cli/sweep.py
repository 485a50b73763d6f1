"""`kermack sweep`."""

import warnings
from dataclasses import replace
from typing import Annotated, Any

from kermack import api
from kermack.cli.options import (
    ModelName,
    Origin,
    Output,
    Scheduler,
    Seed,
    Solver,
    TableData,
    Times,
    given,
    integer,
    option,
)
from kermack.cli.present import present
from kermack.cli.sources import source_and_model
from kermack.options.dates import as_date
from kermack.options.splitting import assigned
from kermack.support.errors import InputError, KermackWarning


def sweep(
    model: ModelName,
    /,
    *,
    vary: Annotated[
        list[str] | None,
        option("NAME=LIST", "A parameter's or a starting value's values. Repeat it for every combination."),
    ] = None,
    runs: Annotated[
        str | None, option("FILE", "A table with a column for each name and a row for each run.")
    ] = None,
    summary: Annotated[
        list[str] | None,
        option("KINDS", "Keep only these of each run: any of peak,peak-time,final,total."),
    ] = None,
    replicates: Annotated[
        int | None, option("K", "With a stochastic method, repeat each run so many times.", converter=integer)
    ] = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    times: Times = Times(),
    origin: Origin = None,
    solver: Solver = Solver(),
    reading: TableData = TableData(),
    output: Output = Output(),
) -> None:
    """Solve a model for many values of its parameters.

    With -o FILE.parquet the runs stream to the file, and the same command resumes after an interruption.
    LIST is 1,2,5 or first:step:last.

    For example:
      kermack sweep sir --vary beta=0.2:0.05:0.5 --show I --plot sweep.png
      kermack sweep sir --vary beta=0.2:0.001:0.5 --show I --summary peak,total -o peaks.csv
    """
    if bool(vary) == (runs is not None):
        raise InputError("give either --vary NAME=LIST, as in --vary beta=0.2:0.05:0.5, or --runs FILE")
    source, loaded = source_and_model(model)
    values: Any
    if runs is not None:
        from kermack.model.dates import dated
        from kermack.simulation.ensemble.runs_table import read_runs

        values, notes = read_runs(dated(loaded, as_date(origin)), runs, **reading.keywords())
    elif unused := list(reading.keywords()):
        raise InputError(f"--{unused[0]} says how to read --runs FILE; leave it out with --vary")
    else:
        values, notes = assigned(vary, "--vary", "beta=0.2:0.05:0.5"), []
    streamed = output.output if (output.output or "").lower().endswith(".parquet") else None
    options = given(replicates=replicates, seed=seed, origin=origin, scheduler=scheduler, output=streamed)
    options |= given(summary=summary and ",".join(summary)) | times.keywords() | solver.keywords()
    try:
        result = api.sweep(source, values, **options)
    except KeyboardInterrupt:
        if streamed:
            warnings.warn("finished blocks are kept; the same command resumes", KermackWarning, stacklevel=2)
        raise
    result.warnings[:0] = notes
    present(result, replace(output, output=None) if streamed else output)
