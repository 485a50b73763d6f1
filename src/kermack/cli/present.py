"""Showing a result in the ways that the output options ask for, so that one failure loses nothing else."""

from __future__ import annotations

import codecs
import io
import json
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TextIO

from kermack.cli.commands import typed_words
from kermack.cli.options import Output, ReportOutput, TableOutput, given
from kermack.cli.progress import clear_progress
from kermack.support.errors import InputError, KermackWarning
from kermack.support.progress import keeping
from kermack.support.result import Result

if TYPE_CHECKING:
    from kermack.inference.result import Fit

Step = Callable[[], object]


def present(result: Result, output: TableOutput, first: Sequence[Step] = (), **figure_options: Any) -> None:
    """Take the steps `first`, save the table, print, and then draw, which is the slowest and the likeliest
    to fail. `figure_options` are this result's figure's."""
    for warning in result.warnings:
        warnings.warn(warning, KermackWarning, stacklevel=2)
    steps = list(first)
    if output.output not in (None, "-"):
        steps.append(partial(write_table, result, str(output.output)))
    steps.append(partial(_print, result, output))
    if isinstance(output, Output) and output.draws:
        options = given(log=output.log, xlim=output.xlim, ylim=output.ylim, **figure_options)
        steps.append(partial(_draw, result, output, options))
    _take_all(steps)


def saving(fit: Fit, path: str | None) -> list[Step]:
    return [partial(fit.save, path)] if path else []


@contextmanager
def fit_kept(path: str | None, output: TableOutput) -> Iterator[None]:
    """For work that goes on after its fit. The fit is saved as soon as it is finished, and printed if the
    rest fails or is interrupted."""
    fits: list[Fit] = []

    def keep(fit: Fit) -> None:
        fits.append(fit)
        with suppress(InputError):  # it is tried again, and reported, when the work has ended
            _take_all(saving(fit, path))

    try:
        with keeping(keep):
            yield
    except BaseException:
        if fits:
            with suppress(Exception):  # the first failure is the one to report
                present(fits[-1], TableOutput(json=output.json))
        raise


def _take_all(steps: Sequence[Step]) -> None:
    """Take every step, and then raise the first failure. A closed pipe counts last, as it gets no message."""
    failures = []
    for step in steps:
        try:
            step()
        except Exception as failure:
            failures.append(failure)
    if failures:
        raise min(failures, key=lambda failure: isinstance(failure, BrokenPipeError))


def _print(result: Result, output: TableOutput) -> None:
    clear_progress()
    if output.output == "-":
        use_utf8(sys.stdout)
        write_table(result, "-")
    elif output.json:
        print(json.dumps(result.to_dict(), allow_nan=False, ensure_ascii=not use_utf8(sys.stdout)))
    else:
        print(result)
    sys.stdout.flush()


def use_utf8(stream: TextIO) -> bool:
    """Whether the stream now takes any letter. Windows gives a pipe or a file its local code page, which
    lacks most; a terminal keeps the encoding that it shows."""
    if not isinstance(stream, io.TextIOWrapper):
        return True
    if not stream.isatty():
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    return codecs.lookup(stream.encoding).name == "utf-8"


def _draw(result: Result, output: Output, options: dict[str, Any]) -> None:
    if output.plot:
        from kermack.plots.figures import save

        save(result, output.plot, **options)
    if isinstance(output, ReportOutput) and output.report:
        from kermack.reports.report import write_report

        write_report([result], output.report, typed_words.get(), **options)


def write_table(result: Result, path: str) -> None:
    from kermack.surveillance import export

    export.write_table(result.to_pandas(), path)
