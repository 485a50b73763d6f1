"""The document: states are species in a compartment of size 1, flows are reactions, and lets are rules."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import cast
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from kermack.exchange.export.mathml import CLOCK, math_element
from kermack.exchange.export.scalars import Warn, changing_parameters, scalar_model
from kermack.exchange.formulas import Budget, FreshNames, substituted
from kermack.exchange.sbml.time_span import NAMESPACE, SECONDS_IN_A_DAY
from kermack.expressions.printing import to_text
from kermack.expressions.simplify import add
from kermack.expressions.tree import TIME, ZERO, Expr, Name, Number, call, names
from kermack.model.model import Definition, Event, Flow, Model
from kermack.support.units import DAYS

_LISTS = (
    *("UnitDefinitions", "Compartments", "Species", "Parameters", "InitialAssignments", "Rules"),
    *("Constraints", "Reactions", "Events"),
)


def sbml_text(model: Model, warn: Warn) -> str:
    root = _Writer(scalar_model(model, warn), warn).document()
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


class _Writer:
    def __init__(self, model: Model, warn: Warn) -> None:
        self.model, self._warn, self._budget = model, warn, Budget()
        parts: list[Definition | Flow] = [
            *model.state_parts,
            *model.parameter_parts,
            *model.lets,
            *model.flow_parts,
        ]
        kept = {part.name for part in parts if _identifier(part.name) == part.name}
        self._fresh = FreshNames(kept)
        self.ids = {p.name: p.name if p.name in kept else self._fresh(_identifier(p.name)) for p in parts}
        self._lists = {name: Element(f"listOf{name}") for name in _LISTS}
        self._states = {state.name for state in model.state_parts}
        self._time = {TIME.name: add(CLOCK, model.start)}

    def document(self) -> Element:
        model, unit = self.model, self.model.unit.removesuffix("s")
        root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2")
        own = SubElement(root, "model", id=self._fresh(_identifier(Path(model.source).stem)))
        own.attrib |= _named(model.title) | {
            "timeUnits": unit,
            "substanceUnits": "item",
            "extentUnits": "item",
        }
        self._annotate(own)
        units = SubElement(self._add("UnitDefinitions", "unitDefinition", id=unit), "listOfUnits")
        seconds = repr(float(DAYS[model.unit] * SECONDS_IN_A_DAY))
        SubElement(units, "unit", kind="second", exponent="1", scale="0", multiplier=seconds)
        self._quantities()
        for equation in model.equations:
            self._math(self._add("Rules", "rateRule", variable=self.ids[equation.state.name]), equation.rate)
        for constraint in model.constraints:
            self._math(self._add("Rules", "algebraicRule"), constraint.residual)
        for flow in model.flow_parts:
            self._reaction(flow)
        acting = [event for event in model.events if not event.stops]
        for position, event in enumerate(acting):
            self._event(event, priority=len(acting) - position if len(acting) > 1 else None)
        for event in (event for event in model.events if event.stops):
            self._math(self._add("Constraints", "constraint"), call("not", event.condition), condition=True)
        own.extend(each for each in self._lists.values() if len(each))
        return root

    def _add(self, kind: str, tag: str, **attributes: str) -> Element:
        return SubElement(self._lists[kind], tag, attributes)

    def _math(self, owner: Element, expr: Expr, *, condition: bool = False) -> None:
        timed = self._budget.spend(substituted(expr, self._time), "this model, with its strata written out,")
        owner.append(math_element(timed, self.ids, condition=condition))

    def _about(self, part: Definition | Flow) -> dict[str, str]:
        identifier = self.ids[part.name]
        words = [part.name if identifier != part.name else "", part.description]
        return {"id": identifier} | _named(": ".join(filter(None, words)))

    def _annotate(self, own: Element) -> None:
        model = self.model
        if model.end is None:
            return
        ends = {"start": model.start, "end": model.end}
        written = {
            key: self.ids[end.name] if isinstance(end, Name) else to_text(end) for key, end in ends.items()
        }
        if model.origin and model.start == ZERO:
            written["origin"] = model.origin.isoformat()
        if model.start != ZERO:
            self._warn(
                f"SBML's time starts at 0, so in other programs it is the time since {written['start']}"
            )
        SubElement(SubElement(own, "annotation"), "span", written, xmlns=NAMESPACE)

    def _quantities(self) -> None:
        model, place = self.model, self._fresh("population")
        self._add("Compartments", "compartment", id=place, spatialDimensions="3", size="1", constant="true")
        flags = {"hasOnlySubstanceUnits": "true", "boundaryCondition": "false", "constant": "false"}
        for state in model.state_parts:
            species = self._add("Species", "species", **self._about(state), compartment=place, **flags)
            self._start(species, "initialAmount", state)
        assigned, following = changing_parameters(model)
        ruled = following | {let.name for let in model.lets}
        for part in (*model.parameter_parts, *model.lets):
            constant = "false" if part.name in assigned or part.name in ruled else "true"
            parameter = self._add("Parameters", "parameter", **self._about(part), constant=constant)
            if part.name in ruled:
                rule = self._add("Rules", "assignmentRule", variable=self.ids[part.name])
                self._math(rule, cast(Expr, part.value))
            else:
                self._start(parameter, "value", part)

    def _start(self, element: Element, attribute: str, part: Definition) -> None:
        if isinstance(part.value, Number):
            element.set(attribute, repr(float(part.value.value)))
        else:
            assignment = self._add("InitialAssignments", "initialAssignment", symbol=self.ids[part.name])
            self._math(assignment, cast(Expr, part.value))

    def _reaction(self, flow: Flow) -> None:
        reaction = self._add("Reactions", "reaction", **self._about(flow), reversible="false")
        for side, end in (("listOfReactants", flow.source), ("listOfProducts", flow.target)):
            self._species(reaction, side, [end.name] if end else [], stoichiometry="1", constant="true")
        read = (names(flow.rate) & self._states) - names(*filter(None, (flow.source, flow.target)))
        self._species(reaction, "listOfModifiers", sorted(read))
        self._math(SubElement(reaction, "kineticLaw"), flow.rate)

    def _species(self, reaction: Element, side: str, species: Iterable[str], **attributes: str) -> None:
        tag, references = "speciesReference" if attributes else "modifierSpeciesReference", Element(side)
        references.extend([Element(tag, {"species": self.ids[name], **attributes}) for name in species])
        if len(references):
            reaction.append(references)

    def _event(self, event: Event, priority: int | None) -> None:
        about = {"id": self._fresh("event"), **_named(event.description)}
        own = self._add("Events", "event", **about, useValuesFromTriggerTime="false")
        trigger = SubElement(own, "trigger", initialValue="false", persistent="true")
        self._math(trigger, event.condition, condition=True)
        if priority:
            self._math(SubElement(own, "priority"), Number(float(priority)))
        if event.delay:
            self._math(SubElement(own, "delay"), event.delay)
        assignments = SubElement(own, "listOfEventAssignments")
        for each in event.assignments:
            self._math(
                SubElement(assignments, "eventAssignment", variable=self.ids[each.target.name]), each.value
            )


def _named(words: str) -> dict[str, str]:
    return {"name": "".join(filter(str.isprintable, words))} if words else {}


def _identifier(name: str) -> str:
    """`S_child` for `S[child]`, and `beta` for `β`."""
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        return name
    spelled = "".join(map(_spelled, unicodedata.normalize("NFKD", name.replace("->", "to"))))
    joined = "_".join(re.findall(r"[A-Za-z0-9]+", spelled)) or "x"
    return f"_{joined}" if joined[0].isdigit() else joined


def _spelled(character: str) -> str:
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        word = greek[2].lower().replace("lamda", "lambda")
        return word.title() if greek[1] == "CAPITAL" else word
    return "" if unicodedata.combining(character) else character
