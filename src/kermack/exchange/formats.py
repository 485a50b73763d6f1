"""Telling a model's file by its format. A plain model imports no translator."""

from __future__ import annotations

import re
from pathlib import Path

from kermack.exchange.model_file import ModelFile
from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING

_XML = re.compile(r"[\s\ufeff]*<[?!A-Za-z]")


def is_xml(text: str) -> bool:
    return bool(_XML.match(text))


def translated(path: Path, text: str) -> ModelFile | None:
    """None, unless the file is SBML or a PEtab problem."""
    try:
        if path.suffix.lower() in (".yaml", ".yml"):
            with IMPORTING:
                from kermack.exchange.petab.problem import translate_petab

            return translate_petab(path, text)
        if is_xml(text):
            with IMPORTING:
                from kermack.exchange.sbml.translate import translate_sbml

            return translate_sbml(path, text)
    except RecursionError:
        raise InputError(
            "its formulas or definitions are nested hundreds deep; write them more directly"
        ) from None
    return None
