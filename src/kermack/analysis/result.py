"""What `analyze` returns."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from datetime import date
from typing import TYPE_CHECKING, Any

from kermack.analysis.flow_diagram import Diagram
from kermack.model.model import Model
from kermack.simulation.periods import NO_PERIOD, Period
from kermack.simulation.results.peak_table import AT_THE_END, ends_at_its_peak, peak_times
from kermack.support.errors import listing
from kermack.support.result import Result, Table, cell
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 100


@dataclass(kw_only=True, repr=False, eq=False)
class Analysis(Result):
    """What `analyze` found of a model.

    Each attribute but `model` is the JSON key of the same name. One that has no meaning for the model
    is None or empty, and `undefined` says why.

    Attributes
    ----------
    model : Model
        The model that was analysed.
    R0 : float or None
        The basic reproduction number.
    R0_formula, R0_latex : str or None
        Its formula, in the model language and in LaTeX.
    infected : list of str
        The infected compartments.
    new_infections : list of str
        The flows or terms that count as new infections.
    disease_free : dict
        The value of each state at which R0 is taken.
    births : bool or None
        Whether the model has births. With them the disease-free state is an equilibrium; without, it is
        the start with the infected returned to the susceptibles.
    R0_at_start : bool
        Whether the rates change during a run, so that R0 is that of the starting conditions.
    strains : list of dict
        Where there are several cycles of transmission, the `infected` and the `R0` of each.
    herd_immunity : float or None
        The share of every susceptible group to make immune so that the infected stop growing.
    growth_rate, doubling_time : float or None
        Of the infected while they are few, in the model's unit of time.
    elasticities : dict
        For each parameter, the % change in R0 for a 1% rise in it.
    equilibria : list of dict
        Each has its `state`, whether it is `stable`, and a `description`. One on a line or a surface of
        equilibria has that set's `dimension`, and the states that are `free` to vary along it.
    conserved : list of str
        The quantities that never change, as formulas.
    threshold : dict or None
        The `name` of the susceptibles, and the `value` and `formula` above which the infected grow.
    peak : dict
        For each output, the time `t` and the `value` of its peak.
    final : dict
        Each output's value at `final_time`.
    final_time : float or None
        When the run ended.
    settled : bool
        Whether it was followed until nothing changed.
    closed_form : dict
        For the simple SIR epidemic, the formulas of the peak and the final size.
    intervals : dict
        For a fit, the 95% interval (low, high) of `R0`, `herd_immunity`, `growth_rate`, `peak` and `final`.
    undefined : dict
        For each part that is missing, the reason.
    origin : date or None
        The date of t = 0.
    warnings : list of str
        Reasons to doubt the results.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.analyze("sir", algebra_seconds=0)
    >>> found.infected, round(found.threshold["value"])
    (['I'], 333)
    """

    model: Model
    R0: float | None = None
    R0_at_start: bool = False
    R0_formula: str | None = None
    R0_latex: str | None = None
    infected: list[str] = field(default_factory=list)
    new_infections: list[str] = field(default_factory=list)
    disease_free: dict[str, float] = field(default_factory=dict)
    births: bool | None = None
    strains: list[dict[str, Any]] = field(default_factory=list)
    herd_immunity: float | None = None
    growth_rate: float | None = None
    doubling_time: float | None = None
    elasticities: dict[str, float] = field(default_factory=dict)
    equilibria: list[dict[str, Any]] = field(default_factory=list)
    conserved: list[str] = field(default_factory=list)
    threshold: dict[str, Any] | None = None
    peak: dict[str, dict[str, float]] = field(default_factory=dict)
    final: dict[str, float] = field(default_factory=dict)
    final_time: float | None = None
    settled: bool = False
    closed_form: dict[str, str] = field(default_factory=dict)
    intervals: dict[str, Any] = field(default_factory=dict)
    undefined: dict[str, str] = field(default_factory=dict)
    origin: date | None = None
    warnings: list[str] = field(default_factory=list)
    _diagram: Callable[[], Diagram] | None = None
    _alternates: bool = False  # every chain of infection goes back and forth between two groups
    _herd_immunity_of: dict[str, float] = field(default_factory=dict)
    _period: Period = NO_PERIOD
    _start: float = 0.0

    def _fields(self) -> dict[str, Any]:
        hidden = ["model", "warnings", *(each.name for each in fields(self) if each.name.startswith("_"))]
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in hidden}

    def to_pandas(self) -> pd.DataFrame:
        """A row for each number or formula: the `quantity`, the `name` that it is of, `value` and `text`."""
        with IMPORTING:
            import pandas as pd

        rows: list[tuple[str, str, Any, str]] = [("R0", "", self.R0, self.R0_formula or self._why("R0"))]
        rows += [
            (key, "", getattr(self, key), "") for key in ("herd_immunity", "growth_rate", "doubling_time")
        ]
        rows += [("elasticity", name, value, "") for name, value in self.elasticities.items()]
        for number, each in enumerate(self.equilibria, 1):
            rows += [(f"equilibrium {number}", n, v, each["description"]) for n, v in each["state"].items()]
        rows += [("conserved", "", None, text) for text in self.conserved]
        if self.threshold:
            rows.append(
                ("threshold", self.threshold["name"], self.threshold["value"], self.threshold["formula"])
            )
        for name, peak in self.peak.items():
            rows += [("peak", name, peak["value"], ""), ("peak_time", name, peak["t"], "")]
        rows += [("final", name, value, "") for name, value in self.final.items()]
        return pd.DataFrame(rows, columns=["quantity", "name", "value", "text"]).astype({"value": float})

    def _why(self, key: str) -> str:
        return f"not defined, because {self.undefined[key]}" if key in self.undefined else ""

    def _sections(self) -> list[Table | str]:
        heading = [self.model.title] if self.model.title else []
        return [
            *heading,
            *self._reproduction(),
            *self._equilibria(),
            *self._conserved(),
            *self._course(),
            *self._intervals(),
        ]

    def _intervals(self) -> list[Table | str]:
        labels = {"R0": "R0", "growth_rate": "early growth rate"}
        rows = [
            (label, _range(self.intervals[key])) for key, label in labels.items() if key in self.intervals
        ]
        if shares := self.intervals.get("herd_immunity"):
            rows.append(("herd immunity", f"{shares[0]:.1%} to {shares[1]:.1%}"))
        sections: list[Table | str] = ["95% intervals, from the fit" + _aligned(rows)] if rows else []
        return sections + ([ranges_table(self.intervals)] if "peak" in self.intervals else [])

    def _reproduction(self) -> list[Table | str]:
        rows = []
        if self.infected:
            rows += [("infected", listing(self.infected)), ("new infections", "; ".join(self.new_infections))]
        if self.R0 is None:
            return [_wrapped(f"R0 is {self._why('R0')}.") + _aligned(rows)]
        unit = self.model.unit
        if self.R0_at_start:
            held = "the rates at the start: they" if self.births else "the starting conditions: the rates"
            rows.insert(0, ("holds for", f"{held} change later, and Rt follows them"))
        which = "the equilibrium" if self.births else "the start, with the infected returned"
        rows.append(("disease-free state", f"{_state(self.disease_free)} ({which})"))
        if self.R0 > 1 and not self.births and any(map(_is_safe_at_rest, self.equilibria)):
            later = "the infection cannot invade the disease-free equilibrium below; R0 is for the start"
            rows.append(("in the long run", later))
        for strain in self.strains[:8]:
            rows.append((f"R0 of {listing(strain['infected'], 3)}", cell(strain["R0"])))
        if self._alternates:
            cycle = f"R0 squared, {cell(self.R0**2)}, which some books call R0: from one group and back"
            rows.append(("in two generations", cycle))
        if self.herd_immunity:
            how = "1 - 1/R0" if self.herd_immunity == 1 - 1 / self.R0 else "where the infected stop growing"
            alone = "".join(
                f"; or {share:.2%} of {name} alone" for name, share in self._herd_immunity_of.items()
            )
            rows.append(
                ("herd immunity", f"{self.herd_immunity:.2%} of every susceptible group ({how}){alone}")
            )
        elif "herd_immunity" in self.undefined:
            rows.append(("no herd immunity", self.undefined["herd_immunity"]))
        rows.append(("early growth rate", f"{cell(self.growth_rate)} per {unit.removesuffix('s')}"))
        if self.doubling_time:
            rows.append(("doubling time", f"{cell(self.doubling_time)} {unit}"))
        if "R0_formula" in self.undefined:
            rows.append(("no formula", self.undefined["R0_formula"]))
        formula = f" = {self.R0_formula}" if any(map(str.isalpha, self.R0_formula or "")) else ""
        sections: list[Table | str] = [f"R0 = {cell(self.R0)}{formula}{_aligned(rows)}"]
        if self.elasticities:
            columns = {"parameter": list(self.elasticities), "elasticity": list(self.elasticities.values())}
            sections.append(Table(columns, "The % change in R0 for a 1% rise in each parameter"))  # type: ignore[arg-type]
        return sections

    def _equilibria(self) -> list[Table | str]:
        lines = ["Equilibria with the starting totals, found numerically"] if self.equilibria else []
        for each in self.equilibria:
            lines += [_wrapped(each["description"], "  "), _wrapped(_state(each["state"]), "    ")]
            if each["period"]:
                lines.append(
                    f"    small oscillations about it have a period of {each['period']:.4g} {self.model.unit}"
                )
        if "equilibria" in self.undefined:
            start = "Other equilibria" if self.equilibria else "Equilibria"
            lines.append(_wrapped(f"{start} are not given, because {self.undefined['equilibria']}."))
        return ["\n".join(lines) or "No equilibrium was found."]

    def _conserved(self) -> list[Table | str]:
        lines = [_wrapped(text, "  ") for text in self.conserved[:16]]
        if len(self.conserved) > len(lines):
            lines.append(f"  and {len(self.conserved) - len(lines)} more")
        sections: list[Table | str] = [
            "\n".join(["Conserved", *lines]) if lines else "No conserved quantity was found."
        ]
        if "conserved" in self.undefined:
            sections = [
                _wrapped(f"Conserved quantities are not given, because {self.undefined['conserved']}.")
            ]
        if self.threshold:
            name, value, formula = (self.threshold[key] for key in ("name", "value", "formula"))
            level = f"{formula} = {cell(value)}" if formula else cell(value)
            sections.append(f"Threshold: {self.infected[0]} grows only while {name} is above {level}.")
        return sections

    def _course(self) -> list[Table | str]:
        if not self.peak:
            return [_wrapped(f"There is no peak or final state, because {self.undefined['peak']}.")]
        end = "once settled" if self.settled else f"at t = {cell(self.final_time)}"
        columns: dict[str, Any] = {
            "output": list(self.peak),
            "peak": [peak["value"] for peak in self.peak.values()],
            "at t": peak_times(self.peak, self.final, self._start),
            "final": list(self.final.values()),
        }
        if not self.closed_form:
            return [
                Table(columns, f"Peaks, and the final state {end}, found numerically"),
                *self._period.notes,
            ]
        forms = [f"{what} = {formula}" for what, formula in self.closed_form.items()]
        forms.append("where T is the threshold, (0) marks a starting value and W is Lambert's function.")
        escape = (
            f"Some susceptibles always escape: log({self.threshold['name']}) is part of a conserved quantity."  # type: ignore[index]
        )
        return [
            Table(columns, f"Peaks, and the final state {end}"),
            "\n  ".join(["In closed form (the times of the peaks are numerical)", *forms]) + "\n" + escape,
        ]


def ranges_table(intervals: dict[str, Any]) -> Table:
    """Of the peaks and the final values."""
    peaks = intervals["peak"]
    columns = {
        "output": list(peaks),
        "peak": [_range(each["value"]) for each in peaks.values()],
        "at t": [
            AT_THE_END
            if all(map(ends_at_its_peak, each["value"], intervals["final"][name]))
            and each["t"][0] < each["t"][1]
            else _range(each["t"])
            for name, each in peaks.items()
        ],
        "final": list(map(_range, intervals["final"].values())),
    }
    return Table(columns, "The ranges of 95% of the fit's plausible parameter sets")


def _is_safe_at_rest(equilibrium: dict[str, Any]) -> bool:
    """As where vaccination goes on. A line of equilibria has stable points whatever R0 is."""
    return bool(
        equilibrium["stable"]
        and not equilibrium["free"]
        and equilibrium["description"].startswith("disease-free")
    )


def _range(ends: tuple[float, float]) -> str:
    return " to ".join(
        dict.fromkeys(f"{end:.0f}" if 1e4 <= abs(end) < 1e12 else f"{end:.4g}" for end in ends)
    )


def _state(state: dict[str, float]) -> str:
    return listing(f"{name} keeps changing" if v != v else f"{name} = {cell(v)}" for name, v in state.items())


def _wrapped(text: str, indent: str = "") -> str:
    """Lines after the first are indented as far, and none breaks at an equals sign."""
    lines = textwrap.wrap(
        text.replace(" = ", "\0=\0"),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace("\0", " ")


def _aligned(rows: list[tuple[str, str]]) -> str:
    width = max((len(label) for label, _ in rows), default=0)
    return "".join("\n" + _wrapped(text, f"  {label:<{width}}  ") for label, text in rows)
