"""The table of parameters: values, bounds, scales and priors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from kermack.exchange.formulas import FreshNames
from kermack.exchange.listing import Remarks, Statement
from kermack.exchange.petab.tables import Row, as_number
from kermack.exchange.sbml.network import Quantity
from kermack.expressions.printing import to_text
from kermack.expressions.tree import Expr, Name, Number, call

SCALES = ("lin", "log", "log10")
_ON_THE_SCALE = "parameterScale"
_PRIORS = (
    *("parameterScaleUniform", "parameterScaleNormal", "parameterScaleLaplace"),
    *("uniform", "normal", "laplace", "logNormal", "logLaplace"),
)


def on_scale(value: Expr, scale: str) -> Expr:
    return value if scale == "lin" else call(scale, value)


@dataclass(frozen=True)
class Estimated:
    name: str
    low: float
    high: float
    scale: str
    prior: str  # PEtab's name for it
    arguments: tuple[float, ...]

    @classmethod
    def of(cls, row: Row, name: str) -> Estimated:
        scale, prior = row.choice("parameterScale", SCALES), row.choice("objectivePriorType", _PRIORS)
        low, high = (row.number(column, finite=False) for column in ("lowerBound", "upperBound"))
        given = [as_number(item) for item in row.items("objectivePriorParameters")]
        arguments = tuple(each for each in given if each is not None and math.isfinite(each))
        uniform = prior.lower().endswith("uniform")
        if (given or not uniform) and not len(given) == len(arguments) == 2:
            raise row.fault(f"the prior {prior} needs two numbers in objectivePriorParameters, as in 0;1")
        if uniform and arguments:
            least, most = (_unscaled(end, "lin" if prior == "uniform" else scale) for end in arguments)
            low, high = max(low, least), min(high, most)
        if not low < high:
            raise row.fault(f"the bounds and the prior leave '{name}' no room; give the lower end first")
        if low <= 0 and (scale != "lin" or prior == "logLaplace"):
            raise row.fault(f"'{name}' is on a log scale, so its lowerBound must be above 0")
        return cls(name, low, high, scale, prior, () if uniform else arguments)

    @property
    def middle(self) -> float:
        if math.isinf(self.high - self.low):
            return min(max(1.0, self.low), self.high)
        return (self.low + self.high) / 2 if self.scale == "lin" else math.sqrt(self.low * self.high)

    @property
    def _prior_scale(self) -> str:
        """The scale on which the language has to be given the prior."""
        if self.prior.startswith(_ON_THE_SCALE):
            return self.scale
        return "log" if self.prior == "logLaplace" else "lin"

    def _prior_text(self) -> str:
        family = "lognormal" if self.prior == "logNormal" else "laplace"
        family = "normal" if self.prior in ("normal", "parameterScaleNormal") else family
        return f" ~ {to_text(call(family, *self.arguments))}"

    def suffix(self) -> str:
        ends = ", ".join(to_text(Number(end)) for end in (self.low, self.high))
        bounds = f" in [{ends}]" if math.isfinite(self.high - self.low) else ""
        return bounds + (self._prior_text() if self.arguments and self._prior_scale == "lin" else "")

    def factors(self, fresh: FreshNames) -> Iterator[Statement]:
        """A prior on a formula of a free parameter is a factor of the posterior, with no Jacobian."""
        if self.arguments and (scale := self._prior_scale) != "lin":
            parts = Name(fresh(f"{scale}_{self.name}")), on_scale(Name(self.name), scale)
            yield Statement("param {} = {}" + self._prior_text(), parts)
        if self.prior == "logLaplace":
            yield self._jacobian(fresh)

    def scale_factors(self, fresh: FreshNames) -> Iterator[Statement]:
        """A density over a logarithm is another over the parameter, though PEtab's optimum ignores that."""
        if self.prior.startswith(_ON_THE_SCALE) and self.scale != "lin":
            yield self._jacobian(fresh)

    def _jacobian(self, fresh: FreshNames) -> Statement:
        parts = (
            Name(fresh(f"{self.name}_scale")),
            call("+", call("log", call("/", Name(self.name), self.low)), 1),
        )
        return Statement("param {} = {} ~ exponential(1)", parts, Remarks(f"a factor of 1 / {self.name}"))


def _unscaled(value: float, scale: str) -> float:
    if scale == "lin":
        return value
    return math.exp(min(value, 700)) if scale == "log" else 10 ** min(value, 300)


def tabulated(row: Row, own: Quantity) -> tuple[Quantity, Estimated | None]:
    """`own` is the model's parameter, or a new one."""
    if own.kind != "parameter" or own.formula or own.rate or not isinstance(own.start, Number | None):
        raise row.fault(
            f"'{own.name}' is not a plain parameter: it has a rule or an initial assignment, or is a "
            "species or a compartment; set it in the table of conditions, or estimate what it follows from"
        )
    flag = as_number(row["estimate"])
    if flag not in (0, 1):
        raise row.fault(f"estimate is {row['estimate'][:80]!r}; give 1 or 0")
    estimated = Estimated.of(row, own.name) if flag else None
    name = row["parameterName"] if row["parameterName"] != own.name else ""
    quantity = replace(
        own,
        start=Number(row.number("nominalValue", estimated.middle if estimated else None)),
        suffix=estimated.suffix() if estimated else "",
        constant=True,
        remarks=own.remarks._replace(name=name or own.remarks.name),
    )
    return quantity, estimated
