"""`kermack report`."""

from typing import Annotated

from kermack import api
from kermack.cli.commands import typed_words
from kermack.cli.options import OUTPUT, Seed, argument, given, integer, option
from kermack.cli.paths import writes
from kermack.support.errors import InputError


def report(
    file: Annotated[str, argument("A fit that --save wrote.")],
    /,
    *others: Annotated[str, argument("More fits, for the same page.")],
    horizon: Annotated[
        int | None, option("N", "Add a forecast of so many periods.", converter=integer)
    ] = None,
    scenario: Annotated[
        list[str] | None, option('"NAME: x = 1, y = 2"', "Add a comparison with these changes. Repeatable.")
    ] = None,
    until: Annotated[str | None, option("T", "The end of the comparison. Default: the model's own.")] = None,
    cases: Annotated[
        str | None, option("EXPR", "What the comparison counts. Default: the total of new infections.")
    ] = None,
    show: Annotated[
        list[str] | None, option("EXPR", "What the comparison gives peaks of. Default: all the infected.")
    ] = None,
    title: Annotated[str | None, option("TEXT", "The page's heading. Default: the model's title.")] = None,
    note: Annotated[
        list[str] | None, option("TEXT", "A paragraph of your own, under the heading. Repeatable.")
    ] = None,
    seed: Seed = None,
    output: Annotated[
        str | None,
        option(
            "FILE.html",
            "The page to write.",
            OUTPUT,
            name=["--output", "-o"],
            converter=writes(".html", ".htm"),
        ),
    ] = None,
) -> None:
    """Write one web page from saved fits: the data, the fit, its checks, a forecast and scenarios.

    For a page of other results, such as runs, analyses or scores, use kermack.report in Python.

    For example:
      kermack report fit.json --horizon 4 --scenario "distancing: beta = 0.8 * beta" -o report.html
    """
    from kermack.reports.report import Preface, write_report

    if output is None:
        raise InputError("name the page to write, as in -o report.html")
    if (cases or show) and not scenario:
        raise InputError("--cases and --show are for a comparison; add --scenario")
    if until is not None and not scenario:
        raise InputError(
            "--until is the end of a comparison; add --scenario, or for a forecast give --horizon"
        )
    results = []
    for fit in [api.load_fit(name) for name in (file, *others)]:
        results += [fit, *([api.forecast(fit, horizon=horizon, seed=seed)] if horizon is not None else [])]
        results += (
            [api.compare(fit, scenario=scenario, **given(until=until, cases=cases, show=show), seed=seed)]
            if scenario
            else []
        )
    write_report(results, output, typed_words.get(), Preface(title, tuple(note or ())))
    print(f"Wrote {output}")
