"""A `Network` as statements: which quantities are parameters, which are states, and which are formulas."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from kermack.exchange.listing import Remarks, Section, Statement, as_text, define
from kermack.exchange.model_file import ModelFile
from kermack.exchange.refusal import untranslatable
from kermack.exchange.sbml import algebraic, passes
from kermack.exchange.sbml.events import Events
from kermack.exchange.sbml.flows import Flows
from kermack.exchange.sbml.network import LAG, Network, Quantity, downstream, lags, reads, upstream
from kermack.exchange.sbml.reader import read_network
from kermack.expressions.evaluate import evaluate
from kermack.expressions.tree import ONE, TIME, ZERO, Expr, Name, Number, call, is_call, names, rewrite
from kermack.model.parts import Estimation, Imported
from kermack.support.errors import InputError

_PASSES = (
    algebraic.matched,
    passes.with_values,
    passes.with_plain_stoichiometries,
    passes.with_amounts,
    passes.without_rate_of,
    algebraic.solved,
)


def translate_sbml(path: Path, text: str) -> ModelFile:
    statements = Statements(read_network(path, text))
    return statements.translation(statements.sections())


class Statements:
    def __init__(self, network: Network) -> None:
        for change in _PASSES:
            network = change(network)
        self._starts = _starting_values(network)
        self._signed = {name for name in network.reacting if self._starts.get(name, 0) < 0}
        network = network.with_quantities(
            replace(each, rate=passes.net_rate(network, each))
            for name, each in network.quantities.items()
            if name in self._signed
        )
        self._flows = Flows(network, self._signed)
        self.network = network = network.changed(self._flows.read)
        self._flows = Flows(network, self._signed)
        self._quantities, self._past = network.quantities.values(), passes.Past(network)
        dynamic = {each.name for each in self._quantities if _is_dynamic(each)}
        dynamic |= {reaction.name for reaction in network.reactions} | {TIME.name, LAG}
        # A parameter would follow what its start reads, so one that reads anything that changes is a state.
        self._varying = downstream(network.graph(starts=True), dynamic | network.assigned)
        self._events = Events(network, self._varying)
        delayed = [node.children for node in lags(*network.formulas())]
        self._remembered = upstream(network.graph(), names(*(inner for inner, _ in delayed)))
        self._check_delays([delay for _, delay in delayed])
        self._check_starts()
        lengths = names(*(delay for _, delay in delayed), *self._events.delays(), network.start)
        parameters = [each.name for each in self._quantities if self._must_be_set(each)]
        self._constants = upstream(network.graph(starts=True), [*lengths, *parameters])

    def read(self, expr: Expr) -> Expr:
        """A formula in SBML's terms, in the model's."""
        return self._flows.read(expr)

    def translation(self, sections: Sequence[Section], estimation: Estimation | None = None) -> ModelFile:
        network, not_jumps = self.network, self._flows.why_not_jumps()
        caution = f"For deterministic methods only: {not_jumps}." if not_jumps else ""
        text = as_text(network.title, [*network.notes, caution], sections)
        return ModelFile(text, network.warnings, Imported(not_jumps, self._events.queued, estimation))

    def sections(self) -> list[Section]:
        network = self.network
        definitions = [self._definition(each) for each in self._quantities]
        parameters, states, lets = (
            [each for each in definitions if each.keyword == word] for word in ("param", "state", "let")
        )
        laws = [*self._flows.statements(), *self._equations()]
        if not states:
            clock = Name(network.fresh("elapsed"))
            states = [define("state", clock, ZERO, Remarks("the file has no state, and a model needs one"))]
            laws.append(Statement("{}' = {}", (clock, ONE)))
        if network.span:
            parameters.append(Statement(f"time {' to '.join(network.span)} {network.unit}"))
        stops = [
            Statement("stop when {}", (_opposite(holds),), words) for holds, words in network.constraints
        ]
        sections = [
            parameters,
            [*states, *self._histories()],
            lets,
            laws,
            [*self._events.statements(), *stops],
        ]
        if network.start == ZERO:
            return list(sections)
        return [[each.changed(self._in_model_time) for each in section] for section in sections]

    def _is_parameter(self, quantity: Quantity) -> bool:
        return not (_is_dynamic(quantity) or (quantity.start and reads(quantity.start) & self._varying))

    def _must_be_set(self, quantity: Quantity) -> bool:
        """Whether it is to be a `param`. One must be finite, and a plain stoichiometry is past setting."""
        name = quantity.name
        if name in self._varying:
            return not quantity.formula and self._is_parameter(quantity)
        plain = quantity.kind == "stoichiometry" and isinstance(quantity.formula, Number)
        return math.isfinite(self._starts.get(name, 0)) and not plain

    def _definition(self, quantity: Quantity) -> Statement:
        name, remarks = quantity.name, quantity.remarks
        value = quantity.formula or quantity.start
        assert value
        if not (quantity.formula or self._is_parameter(quantity)):
            return define("state", name, self._past.start(value), remarks)
        if name in self._constants:
            return Statement("param {} = {}" + quantity.suffix, (Name(name), value), remarks)
        return define("let", name, value, remarks)

    def _equations(self) -> Iterator[Statement]:
        for each in self._quantities:
            if each.rate:
                yield Statement("{}' = {}", (Name(each.name), each.rate))
        unknowns = [each.name for each in self._quantities if each.algebraic]
        for name, residual in zip(unknowns, self.network.residuals, strict=True):
            sides = residual.children if is_call(residual, "-") else (residual, ZERO)
            form = (
                "constraint {}: {} = {}" if all(map(_is_arithmetic, sides)) else "constraint {}: ({}) = ({})"
            )
            yield Statement(form, (Name(name), *sides))

    def _histories(self) -> Iterator[Statement]:
        for each in self._quantities:
            if each.start and each.name in self._remembered and each.name in self._past.timed:
                yield define("history", each.name, self._past.written_out(each.start))

    def _check_delays(self, delays: Sequence[Expr]) -> None:
        for delay in delays:
            if changing := sorted(reads(delay) & self._varying):
                raise untranslatable(
                    f"the delay() that reads '{changing[0]}'",
                    "a delay of varying length",
                    "make it a constant",
                )

    def _check_starts(self) -> None:
        """Until the run begins, the state of a constraint holds only a first guess."""
        needed = algebraic.read_at_first(self.network)
        for each in self._quantities:
            if each.algebraic and each.name in needed:
                raise untranslatable(
                    f"what reads '{each.name}' at or before the start",
                    "a starting value from an algebraic rule that is not linear",
                    "write the rule as an assignment rule",
                )

    def _in_model_time(self, expr: Expr) -> Expr:
        start = self.network.start
        since = call("-", TIME, start)

        def shifted(node: Expr) -> Expr:
            if node == call("+", since, start):
                return TIME
            return since if node == TIME else node

        return rewrite(expr, shifted)


def _is_dynamic(quantity: Quantity) -> bool:
    free_species = quantity.kind == "species" and not quantity.constant and not quantity.formula
    return bool(quantity.rate) or quantity.algebraic or free_species


def _is_arithmetic(expr: Expr) -> bool:
    return not is_call(expr, "<", "<=", ">", ">=", "==", "!=", "and", "or", "not")


def _opposite(condition: Expr) -> Expr:
    return condition.children[0] if is_call(condition, "not") else call("not", condition)


def _starting_values(network: Network) -> dict[str, float]:
    formulas = {name: each.formula or each.start for name, each in network.quantities.items()}
    formulas |= {reaction.name: reaction.rate for reaction in network.reactions}
    values = {TIME.name: 0.0}
    with suppress(CycleError):  # which the language's own check reports
        for name in TopologicalSorter(network.graph(starts=True)).static_order():
            with suppress(InputError):  # a delay, or what reads one
                if formula := formulas.get(name):
                    values[name] = float(evaluate(formula, values))
    return values
