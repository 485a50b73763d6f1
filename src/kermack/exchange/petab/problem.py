"""A whole problem, in version 1 of the format, as one model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from kermack.exchange.folder import text_of
from kermack.exchange.listing import as_text
from kermack.exchange.model_file import ModelFile
from kermack.exchange.petab.conditions import Strata, by_condition
from kermack.exchange.petab.observables import Observable, Series, grouped, observed, parameter
from kermack.exchange.petab.parameters import Estimated, tabulated
from kermack.exchange.petab.tables import Row, as_number, by_id, read_tables
from kermack.exchange.sbml.network import Network, Quantity
from kermack.exchange.sbml.reader import read_network
from kermack.exchange.sbml.translate import Statements
from kermack.expressions.printing import to_text
from kermack.expressions.tree import ZERO, Expr, Name, Number, names
from kermack.model.parts import Estimation
from kermack.support.errors import InputError, suggestion

MAX_CONDITIONS = 1_000
_NO_TARGETS = ("conditionId", "conditionName")


def translate_petab(path: Path, text: str) -> ModelFile:
    tables = read_tables(path, text)
    try:
        network = read_network(tables.model, text_of(tables.model))
    except InputError as error:
        raise InputError(f"{tables.model.name}: {error}") from None
    observables = {
        name: Observable.of(name, row) for name, row in by_id(tables.observables, "observableId").items()
    }
    series = grouped(tables.measurements, observables)
    parameters = by_id(tables.parameters, "parameterId")
    conditions = _measured_conditions(by_id(tables.conditions, "conditionId"), series)
    columns = dict.fromkeys(c for row in tables.conditions for c in row.cells if c not in ("", *_NO_TARGETS))
    read = names(*(part for each in observables.values() for part in (each.mean, each.noise)))
    network = _with_new_parameters(network, [*parameters, *(column for column in columns if column in read)])
    network, estimated = _with_values(network, parameters)
    network = network.with_quantities(
        _overridden(network, column, conditions, parameters) for column in columns
    )
    last = max(row.number("time") for row in tables.measurements)
    statements = Statements(replace(network, start=ZERO, span=("0", to_text(Number(last or 1.0)))))

    fresh, positions = network.fresh, {name: position for position, name in enumerate(conditions)}
    strata = Strata(statements.sections(), fresh("condition"), list(conditions))

    def placed(expr: Expr, condition: str) -> Expr:
        return strata.in_condition(statements.read(expr), positions[condition])

    lines, measured = zip(*observed(series, network.ids, placed, fresh), strict=True)
    priors = [factor for each in estimated for factor in each.factors(fresh)]
    scale_factors = [factor for each in estimated for factor in each.scale_factors(fresh)]
    unvalued = {network.ids[name] for name, row in parameters.items() if not row["nominalValue"]}
    estimation = Estimation(
        measured,
        tuple((each.name, each.low, each.high) for each in estimated),
        tuple(each.name for each in estimated if Name(each.name) in unvalued),
        any(each.arguments for each in estimated),
        as_text("Priors are densities over each parameter's own scale", [], [scale_factors]),
    )
    return statements.translation([*strata.sections(), priors, lines], estimation)


def _measured_conditions(conditions: Mapping[str, Row], series: Sequence[Series]) -> dict[str, Row]:
    for each in series:
        if each.condition not in conditions:
            hint = suggestion(each.condition, conditions)
            raise each.rows[0].fault(f"there is no condition {each.condition[:80]!r}; {hint}")
    if len(measured := {each.condition for each in series}) > MAX_CONDITIONS:
        raise InputError(f"it has measurements in more than the limit of {MAX_CONDITIONS:,} conditions")
    return {name: row for name, row in conditions.items() if name in measured}


def _with_new_parameters(network: Network, wanted: Sequence[str]) -> Network:
    """Those that only the tables have, such as a standard deviation."""
    new = {each: network.fresh(each) for each in dict.fromkeys(wanted) if each not in network.ids}
    renamed = [
        f"the parameter '{old}' is called '{name}', as its id is taken"
        for old, name in new.items()
        if name != old
    ]
    network = network.with_quantities(Quantity(name=name, kind="parameter") for name in new.values())
    ids = {**network.ids, **{each: Name(name) for each, name in new.items()}}
    return replace(network, ids=ids, warnings=(*network.warnings, *renamed))


def _quantity(network: Network, identifier: str, row: Row) -> Quantity:
    meaning = network.ids.get(identifier)
    if not isinstance(meaning, Name) or meaning.name not in network.quantities:
        hint = suggestion(identifier, network.quantities)
        raise row.fault(f"the model has no parameter, species or compartment {identifier[:80]!r}; {hint}")
    return network.quantities[meaning.name]


def _with_values(network: Network, parameters: Mapping[str, Row]) -> tuple[Network, list[Estimated]]:
    pairs = [tabulated(row, _quantity(network, name, row)) for name, row in parameters.items()]
    return network.with_quantities(quantity for quantity, _ in pairs), [each for _, each in pairs if each]


def _overridden(
    network: Network, column: str, conditions: Mapping[str, Row], parameters: Mapping[str, Row]
) -> Quantity:
    first = next(iter(conditions.values()))
    own = _quantity(network, column, first)
    if own.formula or column in parameters:
        raise first.fault(f"'{column}' has an assignment rule, or is in the table of parameters; remove one")
    values: list[Expr] = []
    for row in conditions.values():
        value = as_number(row[column])
        if value is not None and math.isfinite(value):
            values.append(Number(value))
        elif row[column]:
            values.append(parameter(row, row[column], network.ids))
        elif own.start:
            values.append(own.start)
        else:
            raise row.fault(f"'{column}' has no value here, and none in the model; give it one")
    return replace(own, start=by_condition(values))
