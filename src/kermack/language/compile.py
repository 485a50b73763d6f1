"""Text to a checked model. Each pass reports its mistakes and goes on, so that all are found at once."""

from __future__ import annotations

from kermack.expressions.diagnostics import Report
from kermack.language.build import Building
from kermack.language.checks import structure
from kermack.language.checks.constants import ConstantChecks
from kermack.language.checks.dependence import check_dependence
from kermack.language.data.files import Files
from kermack.language.declare import declare
from kermack.language.lexer import split_lines
from kermack.language.parser import read_statements
from kermack.language.stages import check_stays, with_stages
from kermack.model.model import Model


def checked_model(text: str, source: str, files: Files) -> Model:
    report = Report(text, source)

    title, lines = split_lines(text)
    statements = read_statements(lines, report)
    symbols, statements = declare(statements, files, report)
    model = Building(symbols, files, report).model(statements, title)

    structure.check_cycles(model, report)
    structure.check_flows(model, report)
    structure.check_one_law_for_each_state(model, report)
    structure.check_assignments(model, report)
    structure.check_has_a_state(model, report)
    structure.check_observations(model, report)
    check_stays(model, report)
    check_dependence(model, symbols, report)

    constants = ConstantChecks(model, report)
    constants.check_time()
    constants.check_delays()
    constants.check_timings()
    constants.check_starting_values(next((line.span for line in statements if line.kind == "space"), None))
    model = constants.with_bounds_and_priors()

    report.raise_if_any()
    assert not symbols.of_kind("faulty"), "a statement was dropped without a reason given"
    return with_stages(model)
