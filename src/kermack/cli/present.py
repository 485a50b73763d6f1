"""Showing a result in the ways that the output options ask for."""

import json
import sys
import warnings
from typing import Any

from kermack.cli.commands import typed_words
from kermack.cli.options import Output, ReportOutput, TableOutput, given
from kermack.cli.progress import clear_progress
from kermack.support.errors import KermackWarning
from kermack.support.result import Result


def present(result: Result, output: TableOutput, **figure_options: Any) -> None:
    """Save the table, the figure and the report, then print. `figure_options` are this result's figure's.

    Files come first, so that a closed pipe cannot lose them; and a file that fails loses nothing else.
    """
    for warning in result.warnings:
        warnings.warn(warning, KermackWarning, stacklevel=2)
    try:
        if output.output not in (None, "-"):
            _write_table(result, str(output.output))
        if isinstance(output, Output) and output.draws:
            _draw(result, output, given(log=output.log, xlim=output.xlim, ylim=output.ylim, **figure_options))
    finally:
        clear_progress()
        if output.output == "-":
            _write_table(result, "-")
        else:
            print(json.dumps(result.to_dict(), allow_nan=False) if output.json else result)
        sys.stdout.flush()


def _draw(result: Result, output: Output, options: dict[str, Any]) -> None:
    if output.plot:
        from kermack.plots.figures import save

        save(result, output.plot, **options)
    if isinstance(output, ReportOutput) and output.report:
        from kermack.reports.report import write_report

        write_report(result, output.report, typed_words.get(), **options)


def _write_table(result: Result, path: str) -> None:
    from kermack.surveillance.export import write_table

    write_table(result.to_pandas(), path)
