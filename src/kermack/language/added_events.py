"""Events that an option adds to a model, checked as if they were its last lines."""

from __future__ import annotations

from collections.abc import Sequence

from kermack.expressions.diagnostics import ModelError, Report
from kermack.expressions.tree import Span
from kermack.language.compile import checked_model
from kermack.language.data.files import Files
from kermack.model.dates import dated
from kermack.model.model import Event, Model


def added_events(model: Model, statements: Sequence[str]) -> tuple[Event, ...]:
    """`when` and `every` statements of one line each, on the model's clock."""
    before, added = model.text + "\n", "\n".join(statements)
    try:
        longer = checked_model(before + added, model.source, Files(dict(model.files), None, True))
    except ModelError as error:
        report, first = Report(added), before.count("\n") + 1
        for problem in error.problems:
            earlier = statements[: max(problem.line - first, 0)]
            start = sum(len(line) + 1 for line in earlier) + problem.column - 1
            own = Span(start, start + problem.length) if problem.line >= first else Span(0, len(added))
            report.add(own, problem.message, problem.hint)
        report.raise_if_any()
        raise
    events = dated(longer, model.origin).events
    return tuple(event for event in events if event.span and event.span.start >= len(before))
