"""The options that commands share, each declared once.

A command takes a group as a keyword whose default is the empty group (`solver: Solver = Solver()`),
and passes `**solver.keywords()` on. An option that was left out is not passed, so defaults live
in the library alone.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Group, Parameter, Token

from kermack.cli.paths import writes
from kermack.options.numbers import parse_fraction, parse_integer
from kermack.options.ranges import axis_limits
from kermack.options.splitting import assigned, split_assignments, split_items
from kermack.support.errors import InputError, KermackWarning, suggestion

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".json", "-")

OWN = Group("Options", sort_key=1)
TIMES = Group("What to report", sort_key=2)
SOLVER = Group("Solver", sort_key=3)
DATA = Group("Data file", sort_key=4)
OUTPUT = Group("Output", sort_key=5)


def option(metavar: str | None, help: str, group: Group = OWN, **more: Any) -> Parameter:
    """What goes in an option's `Annotated[...]`. A flag has no metavar."""
    return Parameter(metavar=metavar, help=help, group=group, negative=(), **more)


def argument(help: str) -> Parameter:
    """What goes in the `Annotated[...]` of a positional argument, which comes before a `/`."""
    return Parameter(help=help)


def integer(_: Any, tokens: Sequence[Token]) -> int:
    """The converter for a whole number: it takes 1e6, and refuses to round 2.5."""
    if (number := parse_integer(tokens[0].value)) is None:
        raise ValueError(f"'{tokens[0].value}' is not a whole number.")
    return number


def real(_: Any, tokens: Sequence[Token]) -> float:
    """The converter for a number, which may be a fraction such as 1/24."""
    if (number := parse_fraction(tokens[0].value)) is None:
        listed = tokens[0].keyword == "--step" and "," in tokens[0].value
        hint = " To compare step sizes, use 'kermack converge'." if listed else ""
        raise ValueError(f"'{tokens[0].value}' is not a number such as 0.1, 1e-8 or 1/24.{hint}")
    return number


def several(_: Any, tokens: Sequence[Token]) -> list[str]:
    """The converter for a repeatable option whose values may also share a word, as in S,I."""
    return [item for token in tokens for item in split_items(token.value)]


def assignments(_: Any, tokens: Sequence[Token]) -> list[str]:
    """The same for NAME=VALUE, as in beta=0.4,gamma=0.1."""
    return [item for token in tokens for item in split_assignments(token.value)]


def given(**values: Any) -> dict[str, Any]:
    """The keywords whose options were on the command line."""
    return {name: value for name, value in values.items() if value is not None and value is not False}


ModelName = Annotated[
    str, argument("A model file, an SBML file, a saved fit, or a built-in name (see 'kermack models').")
]
DataFile = Annotated[str, argument("A data file, or - for standard input.")]
Seed = Annotated[int | None, option("N", "Makes the random numbers repeatable.", converter=integer)]
Set = Annotated[
    list[str] | None,
    option("NAME=VALUE", "Set a parameter or a starting value. Repeatable.", SOLVER, converter=assignments),
]
Until = Annotated[str | None, option("T", "The end time or date. Default: the model's own.", TIMES)]
Origin = Annotated[str | None, option("DATE", "The date of t = 0.", TIMES)]
Threads = Annotated[
    int | None, option("N", "How many threads. Default: one a core.", SOLVER, converter=integer)
]
Scheduler = Annotated[
    str | None, option("ADDRESS", "Solve on the workers of this Dask scheduler, as tcp://HOST:PORT.")
]
Json = Annotated[bool, option(None, "Print JSON instead of a table.", OUTPUT)]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Options:
    def keywords(self) -> dict[str, Any]:
        return given(**vars(self))

    def check(self) -> None:
        """Refuse, before the work starts, what would otherwise fail only after it."""


@dataclass(frozen=True, kw_only=True)
class Times(Options):
    until: Until = None
    at: Annotated[str | None, option("LIST", "Output times or dates: 1,2,5 or first:step:last.", TIMES)] = (
        None
    )
    show: Annotated[
        list[str] | None,
        option(
            "EXPR",
            "An output, such as I/N or 'new(infection)'. Repeatable. Default: all states.",
            TIMES,
            converter=several,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Solver(Options):
    set: Set = None
    method: Annotated[
        str | None,
        option(
            "NAME",
            "auto (the default), euler, heun, rk4, rk23, rk45, dop853, taylor, adams, bdf, rosenbrock, rkc, "
            "gillespie or tau-leap; or MATLAB's ode23, ode45, ode113 or ode15s. "
            "Gillespie and tau-leap are random, for run, sweep, fit and forecast.",
            SOLVER,
        ),
    ] = None
    step: Annotated[float | None, option("H", "The size of a fixed step.", SOLVER, converter=real)] = None
    steps: Annotated[int | None, option("N", "The number of fixed steps.", SOLVER, converter=integer)] = None
    rtol: Annotated[
        float | None,
        option(
            "X", "Relative tolerance. Default: 1e-6; tighter in analyses and fits.", SOLVER, converter=real
        ),
    ] = None
    atol: Annotated[
        float | None,
        option("X", "Absolute tolerance. Default: chosen for each state.", SOLVER, converter=real),
    ] = None
    threads: Threads = None

    def keywords(self) -> dict[str, Any]:
        """`params`, and the solver's own options."""
        return given(**{**vars(self), "set": None}, params=assigned(self.set, "--set", "beta=0.4") or None)


@dataclass(frozen=True, kw_only=True)
class TableData(Options):
    """For any table, whether or not it has times."""

    where: Annotated[
        list[str] | None, option("COLUMN=VALUE", "Keep the rows that match. Repeatable.", DATA)
    ] = None
    dayfirst: Annotated[bool, option(None, "Read 03/04/2020 as 3 April.", DATA)] = False
    monthfirst: Annotated[bool, option(None, "Read 03/04/2020 as March 4.", DATA)] = False
    decimal: Annotated[
        str | None, option("point|comma", "The decimal mark, where the file does not show it.", DATA)
    ] = None
    encoding: Annotated[
        str | None, option("NAME", "The encoding of a file that is not UTF-8, such as cp949.", DATA)
    ] = None
    sheet: Annotated[str | None, option("NAME", "A workbook's sheet, or a file in a zip archive.", DATA)] = (
        None
    )


@dataclass(frozen=True, kw_only=True)
class Data(TableData):
    time: Annotated[
        str | None, option("COLUMN", "The time column, or YEAR,WEEK. Found where plain.", DATA)
    ] = None
    time_unit: Annotated[
        str | None, option("UNIT", "A numeric time's unit: hour, day, week, month or year.", DATA)
    ] = None
    weeks: Annotated[str | None, option("mmwr|iso", "How weeks are numbered.", DATA)] = None
    origin: Annotated[str | None, option("DATE", "The date of t = 0.", DATA)] = None
    period: Annotated[
        float | None,
        option("N", "The reporting period, where the spacing does not show it.", DATA, converter=real),
    ] = None
    dated: Annotated[str | None, option("start|end", "Which day of its period a row carries.", DATA)] = None
    weekly: Annotated[bool, option(None, "Add daily rows into whole weeks.", DATA)] = False
    between: Annotated[
        tuple[str, str] | None,
        option("FIRST LAST", "Keep these times or ISO dates, and those between.", DATA),
    ] = None
    as_of: Annotated[
        str | None, option("DATE", "With a column as_of, each row's latest version by this date.", DATA)
    ] = None
    sum: Annotated[bool, option(None, "Add rows that share a time.", DATA)] = False
    count: Annotated[bool, option(None, "Count a line list's rows into the daily column 'count'.", DATA)] = (
        False
    )


@dataclass(frozen=True, kw_only=True)
class TableOutput(Options):
    """For a command that has no figure."""

    json: Json = False
    output: Annotated[
        str | None,
        option(
            "FILE",
            "Save the table: csv, tsv, xlsx, parquet or json; - is CSV on standard output.",
            OUTPUT,
            name=["--output", "-o"],
            converter=writes(*TABLE_SUFFIXES),
        ),
    ] = None

    def check(self) -> None:
        if self.json and self.output == "-":
            raise InputError("--json and '-o -' both write to standard output; keep one, or give -o a file")


@dataclass(frozen=True, kw_only=True)
class Output(TableOutput):
    plot: Annotated[
        str | None,
        option("FILE", "Save a figure: png, svg or pdf.", OUTPUT, converter=writes(*FIGURE_SUFFIXES)),
    ] = None
    log: Annotated[bool, option(None, "Draw values on a logarithmic scale.", OUTPUT)] = False
    xlim: Annotated[str | None, option("LO..HI", "The range of the horizontal axis.", OUTPUT)] = None
    ylim: Annotated[str | None, option("LO..HI", "The range of the vertical axis.", OUTPUT)] = None

    def check(self) -> None:
        super().check()
        axis_limits(self.xlim, "--xlim")
        axis_limits(self.ylim, "--ylim")
        self.need_figure(log=self.log, xlim=self.xlim, ylim=self.ylim)

    @property
    def draws(self) -> bool:
        return bool(self.plot)

    def check_view(self, view: str | None, views: Sequence[str]) -> None:
        if view is not None and view not in views:
            raise InputError(f"there is no --view '{view}'; {suggestion(view, views)}")
        if view and not self.draws:
            raise InputError("--view chooses what --plot draws; add --plot FILE")

    def need_figure(self, **options: Any) -> None:
        """Warn of options that only shape a figure, when none is drawn."""
        for name in () if self.draws else given(**options):
            warnings.warn(
                f"--{name} shapes a figure, and has no effect without --plot FILE",
                KermackWarning,
                stacklevel=2,
            )


@dataclass(frozen=True, kw_only=True)
class ReportOutput(Output):
    """For a command whose result has a `model`."""

    report: Annotated[
        str | None,
        option(
            "FILE.html",
            "Save one web page with the model, equations, results and figures.",
            OUTPUT,
            converter=writes(".html", ".htm"),
        ),
    ] = None

    @property
    def draws(self) -> bool:
        return bool(self.plot or self.report)
