"""Small SBML files, from formulas in libsbml's own infix notation."""

import re

import pytest

libsbml = pytest.importorskip("libsbml")

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(str(formula))).partition("?>")[2]


def _flags(**flags):
    return " ".join(f'{name}="{str(value).lower()}"' for name, value in flags.items())


def compartment(name, size=1, constant=True):
    return "Compartments", f'<compartment id="{name}" size="{size}" {_flags(constant=constant)}/>'


def species(name, start, within="c", *, amount=False, boundary=False, more=""):
    flags = _flags(hasOnlySubstanceUnits=amount, boundaryCondition=boundary, constant=False)
    kind = "Amount" if amount else "Concentration"
    return "Species", f'<species id="{name}" compartment="{within}" initial{kind}="{start}" {flags} {more}/>'


def parameter(name, value=None, constant=False, more=""):
    given = "" if value is None else f'value="{value}"'
    return "Parameters", f'<parameter id="{name}" {given} {_flags(constant=constant)} {more}/>'


def function(name, formula):
    return "FunctionDefinitions", f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


def initially(name, formula):
    return "InitialAssignments", f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def rule(name, formula):
    return "Rules", f'<assignmentRule variable="{name}">{math(formula)}</assignmentRule>'


def rate(name, formula):
    return "Rules", f'<rateRule variable="{name}">{math(formula)}</rateRule>'


def algebraic(formula):
    return "Rules", f"<algebraicRule>{math(formula)}</algebraicRule>"


def reaction(name, equation, law, reversible=False, **local):
    """`equation` is as in 'S + I -> 2 I'."""
    lists = ""
    for tag, side in zip(("Reactants", "Products"), equation.split("->"), strict=True):
        references = (
            f'<speciesReference species="{each}" stoichiometry="{count or 1}" constant="true"/>'
            for count, each in re.findall(r"(\d*) *([A-Za-z]\w*)", side)
        )
        lists += f"<listOf{tag}>{''.join(references)}</listOf{tag}>"
    own = "".join(f'<localParameter id="{key}" value="{value}"/>' for key, value in local.items())
    law = f"<kineticLaw>{math(law)}<listOfLocalParameters>{own}</listOfLocalParameters></kineticLaw>"
    return "Reactions", f'<reaction id="{name}" {_flags(reversible=reversible)}>{lists}{law}</reaction>'


def event(trigger, settings, *, delay=None, priority=None, persistent=True, before=False, at_trigger=False):
    parts = [f"<trigger {_flags(persistent=persistent, initialValue=before)}>{math(trigger)}</trigger>"]
    timing = {"priority": priority, "delay": delay}
    parts += [f"<{tag}>{math(value)}</{tag}>" for tag, value in timing.items() if value is not None]
    own = "".join(f'<eventAssignment variable="{x}">{math(v)}</eventAssignment>' for x, v in settings.items())
    parts.append(f"<listOfEventAssignments>{own}</listOfEventAssignments>")
    return "Events", f"<event {_flags(useValuesFromTriggerTime=at_trigger)}>{''.join(parts)}</event>"


def body(*parts):
    kinds = dict.fromkeys(kind for kind, _ in parts)
    return "".join(f"<listOf{k}>{''.join(x for kind, x in parts if kind == k)}</listOf{k}>" for k in kinds)


def document(*parts, header="", first="", last="", after=""):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" {header}>\n'
        f'<model id="m">{first}{body(*parts)}{last}</model>{after}</sbml>\n'
    )


SIR = (
    compartment("c"),
    *(species(name, start) for name, start in {"S": 990, "I": 10, "R": 0}.items()),
    parameter("beta", 0.5, constant=True),
    parameter("N", constant=True),
    initially("N", "S + I + R"),
    reaction("infection", "S + I -> 2 I", "c * beta * S * I / N"),
    reaction("recovery", "I -> R", "c * k * I", k=0.2),
)
