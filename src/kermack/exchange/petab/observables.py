"""Observables and their measurements, as `observe` lines and a series of data for each."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kermack.exchange.formulas import FreshNames, chained, substituted, times
from kermack.exchange.listing import Remarks, Statement
from kermack.exchange.petab.parameters import SCALES
from kermack.exchange.petab.tables import Row, as_number
from kermack.exchange.refusal import untranslatable
from kermack.expressions.diagnostics import ModelError
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.parser import parse_expression
from kermack.expressions.tree import ONE, TIME, Call, Expr, Name, Number, call, names, rewrite
from kermack.model.parts import Measured
from kermack.support.errors import InputError, suggestion

MAX_CELLS = 5_000_000  # series × distinct times
_KINDS = ("observable", "noise")
_WORD = re.compile(r"(?<![\w.])[A-Za-z_]\w*\b(?!\s*\()", re.ASCII)
_SPELLINGS: dict[tuple[str, int], Callable[..., Expr]] = {
    ("ln", 1): lambda x: call("log", x),
    ("log", 2): lambda x, base: call("/", call("log", x), call("log", base)),
    ("log2", 1): lambda x: call("/", call("log", x), call("log", 2)),
    ("pow", 2): lambda x, y: call("^", x, y),
}


def formula(row: Row, column: str) -> Expr:
    """Its names are as written, so `t` here is an id like any other."""

    def spelled(node: Expr) -> Expr:
        if not isinstance(node, Call):
            return node
        function, arguments = node.function.lower().replace("arc", "a"), node.arguments
        if (function, len(arguments)) in _SPELLINGS:
            return _SPELLINGS[function, len(arguments)](*arguments)
        if function in ("min", "max") and arguments:
            return chained(function, arguments)
        if function not in FUNCTIONS or FUNCTIONS[function].arity != len(arguments):
            feature = f"the function {node.function}() with {len(arguments)} arguments"
            raise untranslatable(
                f"{row.place}: {column}", feature, "move it to an assignment rule in the model"
            )
        return Call(function, arguments)

    try:
        return rewrite(parse_expression(_WORD.sub(r"`\g<0>`", row[column])), spelled)
    except ModelError as error:
        raise row.fault(f"cannot read {column} {row[column][:200]!r}: {error.problems[0].message}") from None


@dataclass(frozen=True)
class Observable:
    name: str
    row: Row
    mean: Expr
    noise: Expr
    placeholders: Mapping[str, list[str]]  # of each kind, in order
    scale: str
    family: str

    @classmethod
    def of(cls, name: str, row: Row) -> Observable:
        mean, noise = formula(row, "observableFormula"), formula(row, "noiseFormula")
        scale = row.choice("observableTransformation", SCALES)
        family = row.choice("noiseDistribution", ("normal", "laplace"))
        if family == "laplace" and scale != "lin":
            raise untranslatable(
                row.place, "Laplace noise on a log scale", "use normal noise, or the scale lin"
            )
        placeholders, read = {}, names(mean, noise)
        for kind in _KINDS:
            count = sum(bool(re.fullmatch(rf"{kind}Parameter\d+_{name}", each)) for each in read)
            placeholders[kind] = [f"{kind}Parameter{number + 1}_{name}" for number in range(count)]
        return cls(name, row, mean, noise, placeholders, scale, family)

    def overrides(self, measurement: Row) -> dict[str, str]:
        found: dict[str, str] = {}
        for kind, wanted in self.placeholders.items():
            given = measurement.items(f"{kind}Parameters")
            if len(given) != len(wanted):
                raise measurement.fault(
                    f"{kind}Parameters has {len(given)} values, and the formulas of '{self.name}' need "
                    f"{len(wanted)}; give one for each placeholder, with ; between"
                )
            found |= dict(zip(wanted, given, strict=True))
        return found

    def distribution(self, scope: Mapping[str, Expr]) -> Call:
        """PEtab's density on a log scale is that of the measurement itself, which is lognormal."""
        for name in sorted(names(self.mean) - scope.keys()) + sorted(names(self.noise) - {self.name, *scope}):
            raise self.row.fault(
                f"'{name}' is not in the model or the table of parameters; {suggestion(name, scope)}"
            )
        mean = substituted(self.mean, scope)
        noise = substituted(self.noise, {self.name: mean, **scope})
        if self.scale == "lin":
            return call(self.family, mean, noise)
        return call(
            "lognormal", call("log", mean), times(noise, ONE if self.scale == "log" else call("log", 10))
        )


class Series(NamedTuple):
    """Measurements that one `observe` line describes: no two are at one time."""

    observable: Observable
    condition: str
    rows: list[Row]


def grouped(measurements: Sequence[Row], observables: Mapping[str, Observable]) -> list[Series]:
    groups: dict[tuple[object, ...], Series] = {}
    replicates: Counter[tuple[object, ...]] = Counter()
    for row in measurements:
        if (observable := observables.get(row["observableId"])) is None:
            wanted = row["observableId"][:80]
            raise row.fault(f"there is no observable {wanted!r}; {suggestion(wanted, observables)}")
        time = _time(row)
        if row.number("measurement") <= 0 and observable.scale != "lin":
            raise row.fault(f"'{observable.name}' is on a log scale, so its measurements must be above 0")
        named = (text if as_number(text) is None else None for text in observable.overrides(row).values())
        key = (observable.name, condition := row["simulationConditionId"], *named)
        replicates[key, time] += 1
        groups.setdefault((key, replicates[key, time]), Series(observable, condition, [])).rows.append(row)
    if not groups:
        raise InputError("the problem has no measurements; add rows to its table")
    if len(groups) * len({time for _, time in replicates}) > MAX_CELLS:
        raise InputError(
            f"its series and their distinct times make more than the limit of {MAX_CELLS:,} cells"
        )
    return list(groups.values())


def _time(row: Row) -> float:
    if row["preequilibrationConditionId"] not in ("", "nan", "NaN"):
        raise untranslatable(row.place, "pre-equilibration", "give the steady state as starting values")
    if (time := row.number("time", finite=False)) == math.inf:
        raise untranslatable(
            row.place, "a measurement at steady state (time inf)", "give a late, finite time"
        )
    if time < 0:
        raise row.fault("the time is negative, and the model starts at 0")
    return time


def observed(
    series: Sequence[Series], ids: Mapping[str, Expr], placed: Callable[[Expr, str], Expr], fresh: FreshNames
) -> Iterator[tuple[Statement, Measured]]:
    """`placed` gives a formula of the SBML model as it is in one condition."""
    conditions, columns = defaultdict(set), FreshNames(())
    for each in series:
        conditions[each.observable.name].add(each.condition)
    for observable, condition, unsorted in series:
        rows = sorted(unsorted, key=_time)
        column = columns(observable.name + f"_{condition}" * (len(conditions[observable.name]) > 1))
        overrides, covariates = [observable.overrides(row) for row in rows], []
        scope: dict[str, Expr] = {"time": TIME, "t": TIME, "pi": Number(math.pi), **ids}
        for placeholder, text in overrides[0].items():
            values = tuple(as_number(own[placeholder]) or 0.0 for own in overrides)
            if as_number(text) is None or not all(map(math.isfinite, values)):
                scope[placeholder] = parameter(rows[0], text, ids)
            elif len(set(values)) == 1:
                scope[placeholder] = Number(values[0])
            else:
                covariates.append((name := fresh(placeholder), values))
                scope[placeholder] = call("column", Name(name))
        distribution = placed(observable.distribution(scope), condition)
        remarks = Remarks(observable.row["observableName"])
        at, values = (tuple(row.number(key) for row in rows) for key in ("time", "measurement"))
        statement = Statement(f"observe {column} ~ {{}}", (distribution,), remarks)
        yield statement, Measured(column, at, values, tuple(covariates))


def parameter(row: Row, text: str, ids: Mapping[str, Expr]) -> Expr:
    if text not in ids:
        raise row.fault(f"{text[:80]!r} is neither a finite number nor a parameter; {suggestion(text, ids)}")
    return ids[text]
