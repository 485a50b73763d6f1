"""Text to libsbml's document. libsbml is given nothing that could make it read a file or overflow its
stack."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

from kermack.exchange.refusal import untranslatable
from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING

MAX_NESTING = 500  # elements inside one another
MAX_OPERANDS = 5_000  # along one path through a formula, since libsbml nests the terms of a sum
MAX_FORMULA = 10_000  # characters of a formula in Level 1, which are text
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
# libsbml's numbers for faults in annotations and notes, which change no result.
_HARMLESS = frozenset([*range(10401, 10405), *range(10801, 10806), *range(99401, 99410), 10308, 10309])


def library() -> Any:
    try:
        with IMPORTING:
            import libsbml
    except ImportError:
        raise InputError("reading SBML needs an extra: pip install 'kermack[sbml]'") from None
    return libsbml


def read_document(text: str) -> Any:
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    packages = _Scan(text).packages
    document = library().readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    if "fbc" in packages:
        raise untranslatable("the model", "flux balance (the package fbc)", "use a tool such as COBRApy")
    for package, required in packages.items():
        if required and package != "comp":
            raise untranslatable("the model", f"the package {package}", "export it as core SBML")
    check_errors(document)
    if document.getModel() is None:
        raise InputError("this SBML file has no <model>; export the model again")
    return document


def check_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        if (error.isError() or error.isFatal()) and error.getErrorId() not in _HARMLESS:
            detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
            place = f"line {error.getLine()} is" if error.getLine() else "this is"
            raise InputError(
                f"{place} not valid SBML ({error.getShortMessage()}): {detail[:400].rstrip('.')}; "
                "correct it, or export the model again"
            )


class _Scan:
    """One pass by a parser that does not recurse. `packages` says of each whether it is required."""

    def __init__(self, text: str) -> None:
        self.packages: dict[str, bool] = {}
        self._open: list[list[int]] = []  # for each element: its children so far, and their most operands
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(
                f"line {error.lineno} is not well-formed XML ({expat.ErrorString(error.code)}); "
                "if the file was cut short, fetch it again"
            ) from None

    def _refuse(self, fault: str) -> InputError:
        return InputError(f"line {self._parser.CurrentLineNumber} {fault}")

    def _doctype(self, name: str, *_: object) -> None:
        if name.lower() == "html":
            raise InputError("this is a web page, and not SBML; download the model's own .xml file")
        raise self._refuse(
            "has a <!DOCTYPE>, whose entities could name other files; SBML needs none: remove it"
        )

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        space, _, tag = name.rpartition(" ")
        if not self._open and tag != "sbml":
            raise InputError(f"this is XML, but <{tag[:40]}> and not <sbml>; export the model as SBML")
        if len(self._open) == 1 or tag.startswith("listOf"):
            self._note_package(space, required=False)
        for key, value in () if self._open else attributes.items():
            if key.endswith(" required"):
                self._note_package(key.partition(" ")[0], required=value.strip() in ("true", "1"))
        if len(attributes.get("formula", "")) > MAX_FORMULA:
            raise self._refuse(f"has a formula longer than the limit of {MAX_FORMULA:,} characters; split it")
        if len(self._open) >= MAX_NESTING:
            raise self._refuse(f"is nested more than {MAX_NESTING} deep, which is the limit; flatten it")
        self._open.append([0, 0])

    def _note_package(self, space: str, *, required: bool) -> None:
        package = _PACKAGE.fullmatch(space)
        if required or package:
            name = package[1] if package else space[:80]
            self.packages[name] = required or self.packages.get(name, False)

    def _end(self, name: str) -> None:
        children, operands = self._open.pop()
        operands += children if name.endswith((" apply", " piecewise")) else 0
        if operands > MAX_OPERANDS:
            raise self._refuse(
                f"ends a formula with more than the limit of {MAX_OPERANDS:,} operands; split it"
            )
        if self._open:
            parent = self._open[-1]
            parent[:] = parent[0] + 1, max(parent[1], operands)
