"""One semantic case of the SBML test suite, judged by the suite's own tolerances."""

import csv
import re
import warnings
from typing import NamedTuple

import libsbml
import numpy as np

import kermack as km

RIGHT, REFUSED, FAILED, WRONG = "right", "refused", "failed with an error", "wrong"


class Verdict(NamedTuple):
    file: str
    outcome: str
    reason: str = ""


def judge(path):
    case = path.parent / path.parent.name
    with open(f"{case}-settings.txt", encoding="utf-8") as lines:
        settings = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    try:
        with warnings.catch_warnings(action="ignore", category=km.KermackWarning):
            found = _solved(km.load(path), path, settings)
    except km.KermackError as error:
        outcome = REFUSED if isinstance(error, km.InputError) else FAILED
        return Verdict(path.name, outcome, str(error).replace(str(path), "").strip(": "))
    with open(f"{case}-results.csv", encoding="utf-8") as lines:
        expected = np.array([row for row in csv.reader(lines) if row][1:], dtype=float)[:, 1:]
    tolerances = {"atol": float(settings["absolute"]), "rtol": float(settings["relative"])}
    if found.shape != expected.shape:
        return Verdict(path.name, WRONG, "the run ended early")
    close = np.isclose(found, expected, equal_nan=True, **tolerances)
    if close.all():
        return Verdict(path.name, RIGHT)
    row, column = np.argwhere(~close)[0]
    name = _listed(settings["variables"])[column]
    return Verdict(
        path.name, WRONG, f"{name} is {found[row, column]} in row {row}, not {expected[row, column]}"
    )


def _listed(text):
    return re.findall(r"\w+", text)


def _solved(model, path, settings):
    start, duration = float(settings["start"]), float(settings["duration"])
    times = np.linspace(start, start + duration, int(settings["steps"]) + 1)
    document = libsbml.readSBMLFromFile(str(path))
    if document.getPlugin("comp") is not None:
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        document.convert(options)
    shown = [_shown(document.getModel(), name, settings) for name in _listed(settings["variables"])]
    run = km.run(model, at=times, show=shown, threads=1)
    return np.column_stack([run[each] for each in shown])


def _shown(model, name, settings):
    """An id means what it does in SBML's formulas, and the case may ask for the other measure."""
    species = model.getSpecies(name)
    if species is None:
        return name + "_" * (name in ("t", "pi", "in", "at", "to", "for", "and", "or", "not"))
    compartment = model.getCompartment(species.getCompartment())
    if compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize():
        return name
    if species.getHasOnlySubstanceUnits():
        return f"{name} / {compartment.getId()}" if name in _listed(settings["concentration"]) else name
    return f"{name} * {compartment.getId()}" if name in _listed(settings["amount"]) else name
