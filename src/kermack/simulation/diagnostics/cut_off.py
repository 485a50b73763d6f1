"""Parameters whose formulas are replaced by a value, and what then no longer reaches the model."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from kermack.expressions.tree import names
from kermack.model.model import Model
from kermack.model.queries import direct_reads, expressions, formulas, prerequisites, remembered
from kermack.simulation.plan import Plan
from kermack.support.errors import listing


@remembered
def derived_parameters(model: Model) -> Mapping[str, set[str]]:
    """Each parameter that has a formula, with all the parameters that it follows from."""
    reads = direct_reads(model)
    return {p.name: prerequisites(model, reads[p.name]) for p in model.parameter_parts if reads[p.name]}


@remembered
def _read_by_the_model(model: Model) -> set[str]:
    """The names that something other than a parameter's formula reads."""
    own = {id(formula) for parameter in model.parameter_parts for formula in formulas(parameter)}
    return names(*(expr for expr in expressions(model) if id(expr) not in own))


def unused_parameters(model: Model, replaced: Collection[str]) -> set[str]:
    """Those that reached the model only through the formulas of the `replaced`."""
    derived = derived_parameters(model)
    observed = names(*(each.distribution for each in model.observations))
    reached = prerequisites(model, _read_by_the_model(model) | observed, stop_at=replaced)
    return {source for name in replaced for source in derived.get(name, ())} - reached


def cut_off_r0(plan: Plan, fitted: Collection[str]) -> str | None:
    """A parameter of that name would be read as the fit's own R0."""
    derived = derived_parameters(plan.model)
    for unused in unused_parameters(plan.model, fitted) & {"R0", "R_0"}:
        name = next(name for name in fitted if unused in derived.get(name, ()))
        return (
            f"fitting {name} replaces its formula, so the parameter {unused} has no effect, and its value is "
            f"not that of the fitted model; to estimate {unused}, free it in place of {name}"
        )
    return None


def cut_off_warnings(plan: Plan, varied: Collection[str]) -> list[str]:
    """`varied` are the names that differ between the runs."""
    model, given = plan.model, plan.values.given
    if not (given or varied):
        return []
    derived, warnings = derived_parameters(model), []
    replaced = [name for name in dict.fromkeys([*given, *varied]) if name in derived]
    if not replaced:
        return []
    whole = {name for name in replaced if name in varied or (given[name] == given[name]).all()}
    roots = _read_by_the_model(model) | names(*(each.probe.value for each in plan.outputs))
    reached = prerequisites(model, roots, stop_at=whole)
    for name in replaced:
        lead = f"{'varying' if name in varied else 'setting'} {name} replaces its formula"
        sources = [p.name for p in model.parameter_parts if p.name in derived[name]]
        lost = [
            f"'{event.text}'"
            for event in model.events
            if (targets := {each.target.name for each in event.assignments}) & derived[name]
            and name not in targets
        ]
        if lost:
            warnings.append(
                f"{lead}, so {listing(lost, 3)} no longer reaches it; change {listing(sources, 4)} "
                f"instead, or scale it in a scenario, as in '{name} = 0.9 * {name}'"
            )
        unused = [each for each in sources if each in varied or (each in given and each not in reached)]
        if unused and name in whole:
            warnings.append(
                f"{lead}, so changing {listing(unused)} does not change {name}; "
                f"change either {name} or what it follows from"
            )
    return warnings
