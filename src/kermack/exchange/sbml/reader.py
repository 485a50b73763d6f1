"""libsbml's model, of any level, as a `Network`. What could change a result is checked as it is read."""

from __future__ import annotations

import html
import math
import re
from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kermack.exchange.formulas import FreshNames, number, over, times
from kermack.exchange.listing import Remarks
from kermack.exchange.refusal import untranslatable
from kermack.exchange.sbml.mathml import MathReader, truth
from kermack.exchange.sbml.network import Event, Network, Quantity, Reaction, Setting
from kermack.exchange.sbml.submodels import flattened
from kermack.exchange.sbml.time_span import time_fields
from kermack.expressions.simplify import add, sub
from kermack.expressions.tokens import RESERVED
from kermack.expressions.tree import ONE, TIME, ZERO, Expr, Name
from kermack.support.errors import InputError

MAX_EVENTS = 1_000
LONGEST_NOTES, LONGEST_NAME = 10_000, 200  # characters that are kept
ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def read_network(path: Path, text: str) -> Network:
    document = flattened(path, text)  # it owns the model
    return _Reader(document.getModel()).network(path.stem)


class _Reader:
    def __init__(self, model: Any) -> None:
        self.model, self.math = model, MathReader(model)
        self.warnings: list[str] = []
        self.quantities: dict[str, Quantity] = {}
        self.ids: dict[str, Expr] = {}
        named = [each.getId() for each in _named_parts(model)]
        self.fresh = FreshNames(named)
        for name in named:
            if name in self.ids or not ID.fullmatch(name):
                raise InputError(f"the id {name[:80]!r} is malformed or given twice; give each part its own")
            self.ids[name] = self._meaning(name)

    def _meaning(self, name: str) -> Expr:
        if name not in RESERVED:
            return Name(name)
        rule = self.model.getAssignmentRule(name)
        if name == "t" and rule is not None and self.math(rule, "'t'", defaultdict(lambda: ZERO)) == TIME:
            return TIME
        renamed = self.fresh(f"{name}_")
        self.warnings.append(f"'{name}' is a reserved word, so the file's '{name}' is called '{renamed}'")
        return Name(renamed)

    def _name(self, identifier: str, place: str) -> str:
        if not isinstance(meaning := self.ids.get(identifier), Name):
            raise InputError(f"{place} names {identifier[:80]!r}, which is not defined; define it")
        return meaning.name

    def network(self, stem: str) -> Network:
        model = self.model
        for each in model.getListOfCompartments():
            known = each.isSetSize() or model.getLevel() == 1
            self._declare(each, "compartment", number(each.getSize()) if known else None)
        for each in model.getListOfSpecies():
            self._species(each)
        for each in model.getListOfParameters():
            self._declare(each, "parameter", number(each.getValue()) if each.isSetValue() else None)
        for each in _named_references(model):
            self._declare(each, "stoichiometry", _stoichiometry(each))
        self._rules()
        reactions = tuple(map(self._reaction, model.getListOfReactions()))
        residuals = [
            self.math(r, "an algebraic rule", self.ids) for r in model.getListOfRules() if r.isAlgebraic()
        ]
        limits = [(self.math(c, "a constraint", self.ids), _remarks(c)) for c in model.getListOfConstraints()]
        events = tuple(self._events())
        self.quantities.pop(TIME.name, None)
        return Network(
            title=(model.getName() or model.getId() or stem)[:LONGEST_NAME],
            notes=tuple(_paragraphs(model)),
            quantities=self.quantities,
            reactions=reactions,
            residuals=tuple(filter(None, residuals)),
            events=events,
            constraints=tuple((holds, remarks) for holds, remarks in limits if holds),
            ids=self.ids,
            fresh=self.fresh,
            warnings=tuple(self.warnings),
            **time_fields(model, self.ids),
        )

    def _declare(self, part: Any, kind: str, start: Expr | None, **more: Any) -> None:
        name = self._name(part.getId(), f"a {kind}")
        constant = part.getConstant() and (self.model.getLevel() > 1 or kind == "species")
        self.quantities[name] = Quantity(
            name=name, kind=kind, start=start, constant=constant, remarks=_remarks(part), **more
        )

    def _species(self, species: Any) -> None:
        place = f"the species '{species.getId()}'"
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"{place} is in no compartment that the model has; define it")
        size = self.ids[compartment.getId()]
        point = compartment.getSpatialDimensionsAsDouble() == 0
        amount = species.getHasOnlySubstanceUnits() or (point and not compartment.isSetSize())
        start = None
        if species.isSetInitialAmount():
            start = over(number(species.getInitialAmount()), ONE if amount else size)
        elif species.isSetInitialConcentration():
            start = times(number(species.getInitialConcentration()), size if amount else ONE)
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        converting = Name(self._name(factor, place)) if factor else ONE
        self._declare(species, "species", start, size=ONE if amount else size, factor=converting)

    def _target(self, identifier: str, place: str) -> Quantity:
        if (name := self._name(identifier, place)) not in self.quantities:
            raise InputError(f"{place} sets the reaction '{name}'; set a species or a parameter")
        return self.quantities[name]

    def _rules(self) -> None:
        begun = set()
        for each in self.model.getListOfInitialAssignments():
            place = f"the initial assignment to '{each.getSymbol()}'"
            if start := self.math(each, place, self.ids):
                if (target := self._target(each.getSymbol(), place)).name in begun:
                    raise InputError(f"{place} is given twice; remove one")
                begun.add(target.name)
                self.quantities[target.name] = replace(target, start=start)
        for rule in self.model.getListOfRules():
            place = f"the rule for '{rule.getVariable()}'"
            if rule.isAlgebraic() or not (value := self.math(rule, place, self.ids)):
                continue
            target = self._target(rule.getVariable(), place)
            if target.formula or target.rate or (rule.isAssignment() and target.name in begun):
                raise InputError(f"{place} is not the only one that gives it a value; remove one")
            ruled = (
                replace(target, rate=value) if rule.isRate() else replace(target, formula=value, start=None)
            )
            self.quantities[target.name] = replace(ruled, constant=False)

    def _reaction(self, reaction: Any) -> Reaction:
        name, law = self._name(reaction.getId(), "a reaction"), reaction.getKineticLaw()
        place = f"the reaction '{name}'"
        if reaction.isSetFast() and reaction.getFast():
            raise untranslatable(place, 'a fast reaction (fast="true")', "give it a large, finite rate")
        rate = self.math(law, place, ChainMap(self._locals(name, law), self.ids))
        if rate is None:
            raise InputError(f"{place} has no kinetic law, so its rate is undefined; give it one")
        changes: dict[str, Expr] = {}
        for join, references in ((sub, reaction.getListOfReactants()), (add, reaction.getListOfProducts())):
            for reference in references:
                species = self._reactant(reference.getSpecies(), place)
                if species is not None:
                    changes[species] = join(changes.get(species, ZERO), self._count(reference, place))
        changes = {species: net for species, net in changes.items() if net != ZERO}
        return Reaction(
            name=name,
            rate=rate,
            changes=changes,
            reversible=reaction.getReversible(),
            remarks=_remarks(reaction),
        )

    def _locals(self, reaction: str, law: Any) -> dict[str, Expr]:
        found: dict[str, Expr] = {}
        for each in () if law is None else map(law.getParameter, range(law.getNumParameters())):
            if not ID.fullmatch(each.getId()) or each.getId() in found:
                raise InputError(f"a parameter of '{reaction}' has a malformed or repeated id; correct it")
            name = self.fresh(f"{reaction}_{each.getId()}")
            start = number(each.getValue()) if each.isSetValue() else None
            self.quantities[name] = Quantity(name=name, kind="parameter", start=start, remarks=_remarks(each))
            found[each.getId()] = Name(name)
        return found

    def _reactant(self, identifier: str, place: str) -> str | None:
        """Its name, if reactions change it."""
        if (species := self.model.getSpecies(identifier)) is None:
            raise InputError(f"{place} names {identifier[:80]!r}, which is not a species; define it")
        if species.getBoundaryCondition():
            return None
        quantity = self._target(identifier, place)
        if quantity.constant or quantity.formula or quantity.rate:
            raise InputError(
                f"{place} changes '{identifier}', which is constant or has a rule; "
                'give that species boundaryCondition="true"'
            )
        return quantity.name

    def _count(self, reference: Any, place: str) -> Expr:
        count = self.math(reference.getStoichiometryMath(), place, self.ids)
        if count is None and reference.isSetId() and self.model.getLevel() >= 3:
            return self.ids[reference.getId()]
        if (count := count or _stoichiometry(reference)) is None:
            raise InputError(f"{place} gives no stoichiometry for '{reference.getSpecies()}'; give one")
        return count

    def _events(self) -> Iterator[Event]:
        if self.model.getNumEvents() > MAX_EVENTS:
            raise InputError(
                f"it has more than the limit of {MAX_EVENTS:,} events; use an 'input' for a series"
            )
        for position, event in enumerate(self.model.getListOfEvents()):
            name = event.getId() if ID.fullmatch(event.getId()) else f"event_{position + 1}"
            place = f"the event '{name}'"
            trigger = self.math(event.getTrigger(), place, self.ids)
            if trigger and (settings := self._settings(event, place)):
                yield Event(
                    name=name,
                    trigger=truth(trigger),
                    settings=tuple(settings.values()),
                    delay=self.math(event.getDelay(), place, self.ids),
                    priority=self.math(event.getPriority(), place, self.ids),
                    persistent=event.getTrigger().getPersistent(),
                    true_before=event.getTrigger().getInitialValue(),
                    values_at_trigger=event.getUseValuesFromTriggerTime(),
                    remarks=_remarks(event)._replace(name=event.getName()[:LONGEST_NAME] or event.getId()),
                )

    def _settings(self, event: Any, place: str) -> Mapping[str, Setting]:
        settings: dict[str, Setting] = {}
        for each in event.getListOfEventAssignments():
            if value := self.math(each, place, self.ids):
                target = self._target(each.getVariable(), place)
                if target.formula or target.name in settings:
                    raise InputError(f"{place} sets '{target.name}' twice, or against its rule; remove one")
                settings[target.name] = Setting(target.name, value)
        return settings


def _named_references(model: Any) -> Iterator[Any]:
    """From Level 3, the id of a reactant or a product stands for its stoichiometry."""
    for reaction in model.getListOfReactions() if model.getLevel() >= 3 else ():
        references = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        yield from (each for each in references if each.isSetId())


def _named_parts(model: Any) -> list[Any]:
    parts = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
    return [*parts, *model.getListOfReactions(), *_named_references(model)]


def _stoichiometry(reference: Any) -> Expr | None:
    if math.isnan(value := reference.getStoichiometry()):
        return None
    return over(number(value), number(reference.getDenominator()))


def _remarks(part: Any) -> Remarks:
    name = part.getName()[:LONGEST_NAME]
    says_more = name.replace(" ", "_") != part.getId()
    return Remarks(name if says_more else "", " ".join(_paragraphs(part)))


def _paragraphs(part: Any) -> list[str]:
    """The words of its notes, which are XHTML."""
    markup = re.sub(
        r"<(head|style|script)\b[^<>]*(?<!/)>.*?(</\1>|\Z)", "", part.getNotesString(), flags=re.DOTALL
    )
    blocks = re.split(r"</(?:p|div|h\d|li|tr|pre)>", markup)
    words = (" ".join(html.unescape(re.sub(r"<[^<>]*>", " ", block)).split()) for block in blocks)
    whole = "\n".join(filter(None, words))
    return (whole if len(whole) <= LONGEST_NOTES else whole[:LONGEST_NOTES] + " ...").splitlines()
