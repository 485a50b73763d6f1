"""The series that a fit observes: the model's `observe` lines, and those that its options add or replace."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

from kermack.distributions.counts import NEGBIN, POISSON
from kermack.distributions.family import Family
from kermack.expressions.printing import to_text
from kermack.expressions.tree import Expr
from kermack.language.user_expressions import observation_of, output
from kermack.model.model import Model, Observation
from kermack.options.splitting import named, several, split
from kermack.simulation.outputs.observations import columns_read, elements_of
from kermack.support.errors import InputError, suggestion

Observe = str | Sequence[str] | Mapping[str, str]

LOSSES: dict[str, Family | None] = {"squares": None, "poisson": POISSON, "negbin": NEGBIN}
_NOT_POSITIVE = re.compile(r"\s*(-[\d.eE]+|[0.]+)\s*")


@dataclass(frozen=True)
class Observed:
    """One series. `--loss` spells a family and its arguments too, but may leave the negative binomial's k
    out."""

    name: str  # among the results: the column, with its stratum if it has one
    column: str  # as the reader of data takes it
    family: Family | None  # None for least squares
    arguments: tuple[Expr, ...]
    statement: str  # "COLUMN = EXPR" or "COLUMN ~ FAMILY(...)"
    expression: str  # the right side of that
    by_loss: bool = False  # whether --loss gave the family
    dimensions: tuple[str, ...] = ()
    stratum: tuple[int, ...] = ()

    @property
    def counts(self) -> bool:
        return self.family is not None and self.family.counts

    @property
    def estimates_k(self) -> bool:
        return self.family is NEGBIN and len(self.arguments) == 1

    @property
    def covariates(self) -> list[str]:
        """The other columns that it reads."""
        return columns_read(*self.arguments)

    @property
    def family_option(self) -> str:
        """For a message."""
        name = self.family.name if self.family else "squares"
        return f"--loss {name}" if self.by_loss else f"{name}()"


def observed_series(
    model: Model, observe: Observe | None, loss: str, dispersion: Any
) -> tuple[Observed, ...]:
    plain, statements = _parted(observe)
    lines = {
        each.column: each for each in (*model.observations, *(observation_of(model, s) for s in statements))
    }
    stated = [
        series for line in lines.values() if line.column not in plain for series in _stated(model, line)
    ]
    by_loss = _by_loss(model, observations(plain) if plain or not stated else {}, loss, dispersion)
    return (*stated, *by_loss)


def observations(observe: Observe | None) -> dict[str, str]:
    """Each `COLUMN = EXPR`. A lone name stands for both the column and the expression."""
    pairs = named(observe, "--observe").items()
    found = {column: column if text is None else str(text) for column, text in pairs}
    if not found:
        raise InputError(
            'say what the data measure: --observe "COLUMN = EXPR", as in --observe "cases = new(infection)" '
            'for new cases or --observe "in_bed = I" for those ill at the time'
        )
    return found


def _parted(observe: Observe | None) -> tuple[dict[str, Any], list[str]]:
    """Those written with '=', and those with '~'."""
    if isinstance(observe, Mapping):
        return named(observe, "--observe"), []
    texts = several(observe)
    stated = [text for text in texts if isinstance(text, str) and _has_distribution(text)]
    plain = named([text for text in texts if text not in stated], "--observe")
    columns = [*plain, *(split(text, "~")[0].strip() for text in stated)]
    if twice := [column for column in columns if columns.count(column) > 1]:
        raise InputError(f"--observe gives '{twice[0]}' twice; keep one")
    return plain, stated


def _has_distribution(text: str) -> bool:
    before, *after = split(text, "~")
    return bool(after) and len(split(text, "=")) == 1 and bool(before.strip())


def _stated(model: Model, line: Observation) -> list[Observed]:
    statement = line.text.removeprefix("observe").strip()
    dimensions = tuple(axis.dimension for axis in line.axes)
    expression = split(statement, "~")[-1].strip() or to_text(line.distribution)
    return [
        Observed(name, line.column, family, arguments, statement, expression, False, dimensions, stratum)
        for name, stratum, family, arguments in elements_of(model, line)
    ]


def _by_loss(model: Model, observe: dict[str, str], loss: str, dispersion: Any) -> list[Observed]:
    if not isinstance(loss, str) or loss not in LOSSES:
        raise InputError(
            f"there is no loss '{loss}' (other families are written --observe 'COLUMN ~ FAMILY(...)'); "
            + suggestion(str(loss), LOSSES)
        )
    family, ks = LOSSES[loss], [str(k) for k in several(dispersion)]
    if not observe and (family or ks):
        raise InputError("each series has its own family here, so leave out --loss and --dispersion")
    if ks and family is not NEGBIN:
        raise InputError("--dispersion is the negative binomial's k; add --loss negbin, or leave it out")
    if len(ks) not in (0, 1, len(observe)):
        raise InputError("give --dispersion once for all the observed series, or once for each")
    if bad := [k for k in ks if _NOT_POSITIVE.fullmatch(k)]:
        raise InputError(f"--dispersion is {bad[0]}, but k must be above zero; give one such as 10")
    found = []
    for (column, text), k in zip(observe.items(), cycle(ks or [""])):
        arguments = (_single(model, text), _single(model, k)) if k else (_single(model, text),)
        found.append(Observed(column, column, family, arguments, f"{column} = {text}", text, by_loss=True))
    return found


def _single(model: Model, text: str) -> Expr:
    if len(elements := output(model, text)) > 1:
        raise InputError(
            f"'{text}' has {len(elements)} elements; choose one, as in {elements[0][0]}, or add them with "
            "sum()"
        )
    return elements[0][1]
