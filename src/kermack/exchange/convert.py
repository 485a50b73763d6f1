"""Between `.epi` text and SBML."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kermack.exchange.export.writer import sbml_text
from kermack.model.model import Model
from kermack.support.errors import InputError, listing
from kermack.support.files import replacing
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd

FORMATS = {".epi": "epi", ".xml": "sbml", ".sbml": "sbml"}


@dataclass(frozen=True, eq=False, repr=False)
class Conversion(Result):
    """What `convert` wrote.

    Attributes
    ----------
    text : str
        The model in its new format.
    format : {"epi", "sbml"}
        That format.
    file : str or None
        Where it was saved.
    warnings : list of str
        What the new format could not hold, or holds otherwise.

    Examples
    --------
    >>> import kermack as km
    >>> km.convert("sir").format
    'sbml'
    """

    text: str
    format: str
    file: str | None
    warnings: list[str]

    def _sections(self) -> list[Table | str]:
        return [self.text.rstrip("\n") if self.file is None else f"wrote {self.file}"]

    def _fields(self) -> dict[str, Any]:
        return {"format": self.format, "file": self.file, "text": self.text}

    def to_pandas(self) -> pd.DataFrame:
        with IMPORTING:
            import pandas as pd

        return pd.DataFrame({"format": [self.format], "file": [self.file]})


def convert(model: Model, output: str | os.PathLike[str] | None = None) -> Conversion:
    """Write a model as SBML, or an SBML file or a PEtab problem as a model's text.

    Parameters
    ----------
    model : Model, str or path
        A model, its file, or the name of a built-in one.
    output : str or path, optional
        The file to write: `.xml` or `.sbml` for SBML, and `.epi` for text. Without it, nothing is saved.

    Returns
    -------
    Conversion
        The new text, with warnings about what it could not hold.

    Examples
    --------
    >>> import kermack as km
    >>> '<reaction id="infection"' in km.convert("sir").text
    True
    """
    wanted = "epi" if model.imported else "sbml"
    suffixes = [suffix for suffix, name in FORMATS.items() if name == wanted]
    if not isinstance(output, str | os.PathLike | None):
        raise InputError(f"output is the name of a file, not {type(output).__name__}")
    file = None if output is None else os.path.expanduser(output)
    if file is not None and Path(file).suffix.lower() not in suffixes:
        raise InputError(
            f"'{model.source}' converts to {'text' if model.imported else 'SBML'}, so the output's name must "
            f"end in {listing(suffixes).replace(', ', ' or ')}"
        )
    if file is not None and os.path.realpath(file) == os.path.realpath(model.source):
        raise InputError(f"the output '{file}' would overwrite an input; choose another name")
    warnings: list[str] = []
    text = _as_text(model, warnings) if model.imported else _as_sbml(model, warnings)
    if file is not None:
        with replacing(file) as draft:
            draft.write_text(text, encoding="utf-8")
    return Conversion(text, wanted, file, warnings)


def _as_text(model: Model, warnings: list[str]) -> str:
    assert model.imported
    if model.imported.not_jumps:
        warnings.append(f"solve the text with a deterministic method only: {model.imported.not_jumps}")
    if model.imported.estimation:
        warnings.append("the text has the problem's model and 'observe' lines, but not its measurements")
    return model.text


def _as_sbml(model: Model, warnings: list[str]) -> str:
    try:
        return sbml_text(model, warnings.append)
    except InputError as error:
        raise InputError(f"cannot write {model.source} as SBML: {error}") from None
